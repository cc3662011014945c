"""Find the mode, then sample with emcee's ensemble (Foreman-Mackey et al., 2013).

The walkers mostly make differential-evolution moves (ter Braak, 2006). The rest are independent draws from a Student
distribution that is fitted during the warm-up, and then held fixed. The run goes in stretches, each seeded by its
position, so one that was killed goes on exactly as it would have.
"""

import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..analysis.likelihood import log_likelihood, observations_for
from ..arrays import Array
from ..errors import InputError, ModelError, Names, optional, whole_number
from ..fingerprint import fingerprint
from ..io.files import PathLike, check_writable
from ..model import Model
from ..parameters import scalars
from ..priors import Prior
from ..progress import progress_bar
from ..threads import one_thread
from ..workers import Lost, count_workers, mapping
from .chains import Chains, read_chains
from .density import Density, resolved_priors
from .mode import Heights, climb, highest_peak, scatter_around
from .posterior import Posterior

STRETCH = 5  # draws
SECONDS_BETWEEN_CHECKPOINTS = 5.0
MAX_NUMBERS = 200_000_000
TAILS = 8  # degrees of freedom


def _independent_move(points: Array) -> Any:
    mean, covariance = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
    root = np.linalg.cholesky((covariance + 1e-8 * np.diag(covariance.diagonal() + 1e-12)) * (TAILS - 2) / TAILS)

    def log_density(x: Array) -> Array:
        return -(TAILS + len(mean)) / 2 * np.log1p((np.linalg.solve(root, (x - mean).T) ** 2).sum(axis=0) / TAILS)

    def propose(current: Array, random: Any) -> tuple[Array, Array]:
        stretch = np.sqrt(TAILS / random.chisquare(TAILS, (len(current), 1)))
        proposed = mean + stretch * random.standard_normal(current.shape) @ root.T
        return proposed, log_density(current) - log_density(proposed)

    return optional("emcee", "estimation").moves.MHMove(propose)


def _stretch(density: Density, heights: Heights, chains: Chains, start: Array, count: int) -> tuple[Array, Array]:
    emcee, done, (walkers, size) = optional("emcee", "estimation"), len(chains.draws), start.shape
    moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.DEMove(gamma0=0.8 / np.sqrt(size)), 0.2)]
    if (learnt := min(done, chains.warmup)) >= 4 * STRETCH:
        moves.append((_independent_move(density.point(chains.draws[learnt // 2 : learnt].reshape(-1, size))), 0.3))
    seed = np.random.SeedSequence([chains.settings["seed"], done])
    state = emcee.State(start, random_state=np.random.RandomState(np.random.MT19937(seed)).get_state())
    sampler = emcee.EnsembleSampler(walkers, size, heights, moves=moves, vectorize=True)
    sampler.run_mcmc(state, count, thin_by=chains.settings["thin"], skip_initial_state_check=True)
    draws = density.values(sampler.get_chain())
    return draws, sampler.get_log_prob() - density.log_jacobian(draws)


def _sample(
    density: Density,
    heights: Heights,
    chains: Chains,
    start: Array,
    total: int,
    save: Callable[[Chains], None],
    bar: Any,
) -> Chains:
    began = saved = time.monotonic()
    earlier = chains.seconds
    try:
        while (done := len(chains.draws)) < total:
            draws, found = _stretch(density, heights, chains, start, min(STRETCH - done % STRETCH, total - done))
            if len(chains.draws) + len(draws) <= chains.warmup // 2:
                _rescue_stragglers(draws[-1], found[-1] + density.log_jacobian(draws[-1]), found[-1])
            more: dict[str, Any] = {
                "draws": np.concatenate([chains.draws, draws]),
                "heights": np.concatenate([chains.heights, found]),
            }
            chains = dataclasses.replace(chains, seconds=earlier + time.monotonic() - began, **more)
            start = density.point(draws[-1])
            bar.update(len(draws))
            if not done or time.monotonic() - saved > SECONDS_BETWEEN_CHECKPOINTS:
                save(chains)
                saved = time.monotonic()
    finally:
        if len(chains.draws):
            save(chains)
    return chains


def _rescue_stragglers(draws: Array, heights: Array, stored_heights: Array) -> None:
    """Early in the warm-up, a walker that is stuck far below the rest joins one of the best."""
    lower, upper = np.percentile(heights, [25, 75])
    stuck = np.flatnonzero(heights < lower - 4 * (upper - lower) - 5)
    best = np.argsort(-heights)[: len(stuck)]
    draws[stuck], stored_heights[stuck] = draws[best], stored_heights[best]


@one_thread()
def estimate(
    model: Model,
    data: Any,
    priors: Mapping[str, Prior] | None = None,
    observables: Names = None,
    *,
    draws: int = 600,
    warmup: int = 300,
    thin: int = 10,
    walkers: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of the parameters that have priors. Warns if the chains have not converged.

    data: a DataFrame or a file, in the levels of the model's variables.
    priors, observables: by default, those of the calibration.
    draws, warmup: how many each walker keeps, and discards first. A draw takes `thin` steps.
    walkers: by default a little over twice the number of parameters, and at least 16.
    out: a NetCDF file that is kept up to date. The same call goes on from it, and one with more `draws` extends it.
    workers: processes, by default one a core. The draws do not depend on it.

    >>> model, priors = sm.load("rbc_tax"), {"rho_z": sm.Prior("beta", mean=0.7, sd=0.2)}
    >>> data = model.solve().simulate(80)
    >>> posterior = sm.estimate(model, data, priors, ["y"], draws=150, warmup=30, thin=2, workers=1)
    >>> posterior.converged
    True
    """
    optional("emcee", "estimation"), optional("arviz", "estimation")
    observed = observations_for(model._economy, data, observables)
    density = Density(model, observed, resolved_priors(model, priors, observed))
    size = len(density.priors)
    walkers = whole_number("walkers", walkers or max(16, 2 * size + 8), max(4, 2 * size), 10_000)
    total = whole_number("draws", draws, 4, 10**7) + whole_number("warmup", warmup, 0, 10**7)
    if total * walkers * size > MAX_NUMBERS:
        raise InputError(f"Draws times walkers times parameters may be at most {MAX_NUMBERS:,}. Raise `thin` instead.")
    settings: dict[str, Any] = {"walkers": walkers, "warmup": int(warmup), "thin": whole_number("thin", thin, 1, 10**6)}
    settings |= {"seed": whole_number("seed", seed, 0, 2**53), "observables": observed.names}
    settings |= {"model": fingerprint(model), "data": fingerprint(observed.values)}
    settings["priors"] = fingerprint(list(density.priors.items()))
    chains = _earlier_run(out, settings)
    try:
        log_likelihood(density.at(density.values(density.start()))._economy, observed)
    except ModelError as error:
        error.args = (f"At the starting values: {error}",)
        raise

    with mapping(density, count_workers(workers)) as evaluate:

        def posterior_at(points: Array) -> Array:
            found = evaluate(list(density.values(points)))
            if any(isinstance(each, Lost) for each in found):
                raise ModelError("A worker process ended while it computed a likelihood. Try workers=1 to see why.")
            return np.array(found)

        def heights(points: Array) -> Array:
            return posterior_at(points) + density.log_jacobian(density.values(points))

        if chains is None:
            began, random = time.monotonic(), np.random.default_rng(seed)
            with progress_bar("Finding the mode", " rounds", progress) as bar:
                peak = highest_peak(lambda points: (bar.update(), heights(points))[1], density.start(), random)
                mode = density.values(climb(posterior_at, peak)[0]).tolist()
            start = scatter_around(heights, peak, walkers, random)
            empty = np.zeros((0, walkers, size)), np.zeros((0, walkers))
            fixed = {name: value for name, value in scalars(model.parameters).items() if name not in density.priors}
            chains = Chains(model.name, fixed, density.priors, mode, settings, time.monotonic() - began, *empty)
        else:
            start = density.point(chains.draws[-1])
        with progress_bar("Sampling", " draws", progress, total, len(chains.draws)) as bar:
            chains = _sample(density, heights, chains, start, total, lambda each: each.write(out) if out else None, bar)
    return Posterior(chains, density.model)


def _earlier_run(out: PathLike | None, settings: dict[str, Any]) -> Chains | None:
    if out is None or not os.path.exists(check_writable(out, [".nc"])):
        return None
    chains = read_chains(out)
    if different := [name for name, value in settings.items() if chains.settings.get(name) != value]:
        raise InputError(f"{out} holds a run that differs in its {' and '.join(different)}. Choose another file.")
    return chains
