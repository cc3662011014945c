"""Nonlinear perfect-foresight paths: continuation in the size of the shock, and the choice of the horizon."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Paths, resized
from ..errors import ConvergenceError, InputError
from .equilibrium import Equilibrium, periods_to_fade
from .forecast import Forecast, Start
from .iteration import Iteration
from .nonlinear import Nonlinear, Trial

MAX_HORIZON, MAX_HORIZON_WITH_HOUSEHOLDS = 200_000, 6000
SMALLEST_STEP = 1 / 64


@dataclass(frozen=True)
class Path:
    """A solved transition."""

    equilibrium: Equilibrium
    forecast: Forecast
    forcing: Paths
    remainder: Paths  # of each variable, up to the horizon

    def deviations(self, periods: int) -> Paths:
        """From the final steady state."""
        linear = self.forecast.linear_response(self.equilibrium, periods)
        forced = self.equilibrium.paths(self.forcing, periods) if self.forcing else dict.fromkeys(linear, 0.0)
        return {
            name: linear[name] + forced[name] + resized(np.append(self.remainder[name], 0), periods) for name in linear
        }


def _continue(model: Nonlinear, iteration: Iteration, guess: Array | None) -> Trial:
    """Try the whole shock, and failing that, walk up to it."""
    if guess is not None:
        with contextlib.suppress(ConvergenceError):
            return iteration.solve(model, resized(guess, model.horizon), iteration.tolerance)
    reached, stride = 0.0, 1.0
    forcing = slope = np.zeros((model.horizon, len(model.sizes)))
    if model.start:  # unlike a shock, a start adds a forcing of first order
        model.share = 1e-4
        slope = -model.at(forcing).residual / model.share
    while True:
        model.share = min(reached + stride, 1.0)
        stride, tolerance = model.share - reached, iteration.tolerance if model.share == 1 else 1e-8
        try:
            trial = iteration.solve(model, forcing + stride * slope, tolerance)
        except ConvergenceError as error:
            if (stride := stride / 2) >= SMALLEST_STEP:
                continue
            raise ConvergenceError(
                f"No nonlinear path was found in {iteration.count} iterations. The search got to {reached:.0%} of "
                f"the shock. Beyond, {str(error).rstrip('.')}. A shock this large may have no equilibrium path."
            ) from None
        if model.share == 1:
            return trial
        slope, forcing, reached, stride = (trial.forcing - forcing) / stride, trial.forcing, model.share, 1.5 * stride


def _first_horizon(
    equilibrium: Equilibrium, forecast: Forecast, start: Start | None, periods: int, level: float
) -> int:
    """Where the square of the linear response, seen from the last period reported, has faded."""
    first, foresight, linear = max(periods, forecast.length), equilibrium.foresight, equilibrium.linear
    dates = np.arange(first + min(periods_to_fade(foresight, level), 4000) + 1)
    paths = np.abs(list(forecast.linear_response(equilibrium, len(dates)).values()))
    peaks = paths.max(axis=1, keepdims=True)
    envelope = np.maximum.accumulate((paths / (peaks + 1e-9 * peaks.max() + 1e-300)).max(axis=0)[::-1])[::-1] ** 2
    if start:
        envelope = np.maximum(envelope, equilibrium.persistence ** (2 * dates))
    faded = envelope[first:] * foresight ** (dates[first:] - periods) < level
    needed = first + int(np.argmax(faded) if faded.any() else len(faded))
    # Households outside the loop of unknowns look ahead too, and no root of the model shows it.
    needed += max((operator.matrix.reach for operator in linear.operators), default=0) * (not linear.system.unknowns)
    return needed + (needed - periods) // 4 + 10 + 2 * int(linear.layout.shifts.max())


def _horizon_error(model: Nonlinear, forcing: Array, periods: int, floor: float) -> float:
    """The effect that the last stretch of the nonlinearity has on the periods reported. What follows has less."""
    if not forcing.any():
        return 0.0
    last = forcing * (np.arange(model.horizon) >= model.horizon - (model.horizon - periods) // 5)[:, None]
    effect, whole = (model.equilibrium.paths(model.by_row(part), periods) for part in (last, forcing))
    moved = model.movement({name: path + model.shocked[name][:periods] for name, path in whole.items()})
    return model.movement(effect) / max(moved, floor)


@np.errstate(all="ignore")
def solve_transition(
    equilibrium: Equilibrium,
    forecast: Forecast,
    start: Start | None,
    periods: int,
    ranges: Mapping[str, tuple[float, float]],
    report: Callable[[str], None],
) -> Path:
    populations = [agents.population for agents in equilibrium.linear.system.agents]
    iteration = Iteration(max([1e-12, *(population.tolerance for population in populations)]), report)
    level = float(np.clip(1e3 * iteration.tolerance, 1e-8, 1e-6))
    horizon, guess = _first_horizon(equilibrium, forecast, start, periods, 10 * level), None
    longest = MAX_HORIZON_WITH_HOUSEHOLDS if populations else MAX_HORIZON
    if max(periods, forecast.length) > longest // 2:
        raise InputError(f"In this model, a nonlinear path and its news may span at most {longest // 2:,} periods.")
    while True:
        model = Nonlinear(equilibrium, forecast, start, ranges, min(horizon, longest))
        trial = _continue(model, iteration, guess)
        if (error := _horizon_error(model, trial.forcing, periods, 1e4 * iteration.tolerance)) <= level:
            break
        if horizon >= longest:
            raise ConvergenceError(f"After {longest:,} periods, the horizon still moves the path by {error:.1g}.")
        horizon, guess = periods + 2 * (horizon - periods), trial.forcing
    if len(trial.levels) < len(equilibrium.linear.names):
        trial = model.at(trial.forcing, ginis=True)
    return Path(equilibrium, forecast, model.by_row(trial.forcing), trial.remainder)
