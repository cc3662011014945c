"""The exact Gaussian likelihood of a stationary sample, from the model's autocovariances."""

import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..economy import Economy
from ..errors import ConvergenceError, InputError, ModelWarning, Names, known_names
from ..io.data import Observations, read_observations

MAX_MISSING_TIMES_SIZE = 50_000_000


def observations_for(economy: Economy, data: Any, observables: Names) -> Observations:
    if observables is None and not economy.inference.observables:
        raise InputError(
            "This model declares no observables. Name the variables that the data measure in `observables`."
        )
    chosen = economy.inference.observables if observables is None else observables
    if not (names := known_names("observable", chosen, economy.variant.variables)):
        raise InputError("Name at least one observable.")
    found = read_observations(data, names)
    if found.period and economy.period in ("month", "quarter", "year") and found.period != economy.period:
        raise InputError(f"The data have one row a {found.period}, but the model's period is a {economy.period}.")
    return found


def observed_autocovariances(economy: Economy, names: list[str], lags: int) -> Array:
    """With the measurement errors."""
    innovations, errors = economy.innovations(), economy.measurement_errors(names)
    if len(exact := [name for name, error in zip(names, errors, strict=True) if not error]) > len(innovations):
        raise InputError(
            f"{len(exact)} observables ({', '.join(exact)}) are measured without error, but only {len(innovations)} "
            f"shocks are switched on, so the likelihood is singular. Drop an observable, give a shock an sd_, "
            f"or set a measurement error such as error_{exact[-1]}."
        )
    autocovariances = economy.unique().autocovariances(innovations, names, lags)
    autocovariances[0] += np.diag(errors**2)
    return autocovariances


def deviations(economy: Economy, data: Observations) -> Array:
    return data.values - [economy.steady.values[name] for name in data.names]


def warn_of_scale(economy: Economy, data: Observations, sd: Array) -> None:
    gaps = deviations(economy, data)
    seen, gaps = np.isfinite(gaps).sum(axis=0), np.nan_to_num(gaps)
    mean, spread = gaps.sum(axis=0) / seen, np.sqrt((gaps**2).sum(axis=0) / seen)
    for k in np.flatnonzero((spread > 10 * sd) | ((spread < sd / 50) & (seen > 20))):
        name, steady = data.names[k], economy.steady.values[data.names[k]]
        warnings.warn(
            f"The data on {name} are far from the model's scale: they average {steady + mean[k]:.4g} and lie "
            f"{spread[k]:.3g} from the steady state, {steady:.4g}. The model's standard deviation is {sd[k]:.3g}. "
            "Data must be levels in the model's units, not percent or deviations.",
            ModelWarning,
            stacklevel=4,
        )


def singular(names: list[str]) -> ConvergenceError:
    return ConvergenceError(
        f"The likelihood is singular: in the model, some combination of {', '.join(names)} and their past does not "
        "move. Drop an observable, or give one a measurement error."
    )


def log_likelihood(economy: Economy, data: Observations, warn: bool = True) -> float:
    """Missing values are integrated out, which keeps the Toeplitz structure of the full sample.

    With P the block of the inverse covariance among the missing, the determinant gains det P, and the quadratic
    form is at its minimum over them.
    """
    from .schur import whiten

    autocovariances = observed_autocovariances(economy, data.names, len(data.values))
    sd = np.sqrt(np.maximum(autocovariances[0].diagonal(), 0))
    if not sd.min() > 1e-12 * sd.max():
        raise singular(data.names)
    if warn:
        warn_of_scale(economy, data, sd)
    standardised = (deviations(economy, data) / sd).ravel()
    missing = np.flatnonzero(np.isnan(standardised))
    if len(missing) * len(standardised) > MAX_MISSING_TIMES_SIZE:
        raise InputError(f"{len(missing):,} of {len(standardised):,} values are missing, too many. Shorten the sample.")
    right = np.zeros((1 + len(missing), len(standardised)))
    right[0] = standardised
    right[0, missing], right[np.arange(1, len(right)), missing] = 0, 1
    autocorrelations = autocovariances / np.outer(sd, sd)
    autocorrelations[abs(autocorrelations) < 1e-30] = 0  # subnormal numbers are slow
    if np.isnan(log_root := whiten(autocorrelations, right)):
        raise singular(data.names)
    residual = right[0]
    if len(missing):
        basis, triangle = np.linalg.qr(right[1:].T)
        residual = residual - basis @ (basis.T @ residual)
        log_root += np.log(abs(triangle.diagonal())).sum()
    counts = len(data.values) - np.bincount(missing % len(sd), minlength=len(sd))
    return float(-log_root - counts @ np.log(np.sqrt(2 * np.pi) * sd) - residual @ residual / 2)
