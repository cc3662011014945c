"""Find a steady state, and verify every equation at it."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, Values
from ..declarations import Guess
from ..errors import ConvergenceError, ModelWarning, SteadyStateError
from ..population.interface import Effort
from ..roots import Attempt, Coordinates, Newton, attempts
from .agents import REMEMBERED, Agents, Settled
from .equations import Equations
from .system import System

TOLERANCE = 1e-9
"""The largest residual accepted, relative to its equation's terms. The search itself aims a thousand times lower."""


@dataclass(eq=False)
class Steady:
    values: dict[str, Any]
    sizes: dict[str, float] = field(default_factory=dict)
    populations: dict[Agents, Settled] = field(default_factory=dict)

    def add(self, agents: Agents, settled: Settled) -> None:
        self.populations[agents] = settled
        for own, name in agents.leaf.outputs.items():
            self.values[name] = settled.stationary.aggregates[own]
            self.sizes[name] = abs(self.values[name]) or 1.0

    def yardstick(self, name: str) -> float:
        """The size of a variable's terms, or failing that its own, or one."""
        return self.sizes.get(name) or (level if (level := abs(self.values[name])) > 1e-11 else 1.0)

    def error(self, name: str) -> float:
        value = abs(self.values[name])
        return (value / self.sizes[name] if value else 0.0) if value < math.inf else math.inf


def as_guess(value: Any) -> Guess:
    """A guess from a number, or from a bracket as `sequence-jacobian` writes it: (low, high) or (low, start, high)."""
    if isinstance(value, Guess):
        return value
    if isinstance(value, tuple | list):
        return Guess(value[1] if len(value) == 3 else (value[0] + value[-1]) / 2, value[0], value[-1])
    return Guess(float(value))


def accepted_error(system: System) -> float:
    return max([TOLERANCE, *(1e3 * agents.population.tolerance for agents in system.agents)])


class Search:
    """Evaluates the DAG at trial values of the free names."""

    def __init__(self, system: System, known: Values, guesses: Mapping[str, Guess], conditions: Sequence[str]) -> None:
        self.system, self.known, self.guesses = system, dict(known), dict(guesses)
        self.equations = [*system.targets, *conditions]
        self.efforts = {agents: Effort() for agents in system.agents}
        self.failure: Exception | None = None
        self.accepted = accepted_error(system)

    def evaluate(self, free: Values, recall: bool = False) -> Steady:
        steady = Steady({**self.known, **free})
        for block in self.system.blocks:
            if isinstance(block, Equations):
                block.settle(steady.values, steady.sizes)
                continue
            for name in block.leaf.inputs.values():
                if not isinstance(steady.values[name], str) and not np.isfinite(steady.values[name]).all():
                    raise SteadyStateError(f"{self.system.describe(name)} is not finite.")
            settled = block.recall(steady.values) if recall else None
            steady.add(block, settled or block.settle(steady.values, self.efforts[block]))
        return steady

    def residuals(self, point: Array) -> tuple[Array, Array]:
        try:
            steady = self.evaluate(dict(zip(self.guesses, point, strict=True)))
        except (SteadyStateError, ConvergenceError) as error:
            self.failure = error
            return np.full(len(self.equations), np.nan), np.ones(len(self.equations))
        residuals, sizes = np.array([(steady.values[name], steady.sizes[name]) for name in self.equations]).T
        # Far from the root, households need not be solved to the last digit.
        for effort in self.efforts.values():
            wanted = 1e-2 * abs(residuals / sizes).max() ** 2
            effort.accuracy = min(effort.accuracy, wanted) if wanted > 1e-11 else 0.0
        return residuals, sizes

    def recalled(self) -> Steady | None:
        """An earlier root that still holds, and gives every population the very same inputs."""
        for root in self.system.roots:
            steady = Steady({**self.known, **root})
            for block in self.system.blocks if root.keys() == self.guesses.keys() else ():
                if isinstance(block, Equations):
                    block.settle(steady.values, steady.sizes)
                elif settled := block.recall(steady.values):
                    steady.add(block, settled)
                else:
                    break
            else:
                if steady.populations and max(map(steady.error, self.equations)) <= 1e-3 * self.accepted:
                    return steady
        return None

    def _set_effort(self, rough: bool, accuracy: float) -> None:
        for effort in self.efforts.values():
            effort.rough, effort.accuracy = rough, accuracy

    def _is_trivial(self, point: Array, guess: Array) -> bool:
        """Whether an unknown has collapsed onto the edge of its domain, like the root k = 0 of a growth model."""
        collapsed = abs(point) < 1e-9 * np.minimum(abs(guess), 1)
        beyond = np.where(collapsed, -1e-7 * np.sign(guess), point)
        if not collapsed.any():
            return False
        populations = self.evaluate(dict(zip(self.guesses, point, strict=True))).populations.values()
        starved = any(max(map(abs, each.stationary.aggregates.values())) < 1e-12 for each in populations)
        return starved or not np.isfinite(self.residuals(beyond)[0]).all()

    def _attempts(self, guess: Array, coordinates: Coordinates) -> Iterator[Attempt]:
        costly = bool(self.system.agents)
        newton = Newton(self.residuals, coordinates, 1e-3 * self.accepted, costly, costly and all(coordinates.bounded))
        if any(agents.population.has_rough_mode for agents in self.system.agents):
            self._set_effort(rough=True, accuracy=0.0)
            tries = itertools.islice(attempts(dataclasses.replace(newton, tolerance=1e-3), guess), 2)
            rough = next((attempt for attempt in tries if attempt.error <= 1e-3), None)
            self._set_effort(rough=False, accuracy=1e-4)
            if rough:
                yield newton.solve(rough.point, rough.jacobian)
            self._set_effort(rough=False, accuracy=0.0)
        yield from attempts(newton, guess)

    def solve(self) -> Steady:
        guess, lower, upper = np.array([dataclasses.astuple(each) for each in self.guesses.values()], float).T
        for name, each in self.guesses.items():
            if not each.lower < each.value < each.upper:
                raise SteadyStateError(f"The guess {name} = {each.value} is not within ({each.lower}, {each.upper}).")
        best, iterations, trivial = Attempt(guess, np.inf, 0), 0, ""
        for attempt in self._attempts(guess, Coordinates(lower, upper)):
            iterations += attempt.iterations
            if attempt.error > self.accepted:
                best = attempt if attempt.error < best.error else best
            elif self._is_trivial(attempt.point, guess):
                trivial = f" Only a trivial one, at {self._show(attempt.point)}, turned up."
            else:
                self._set_effort(rough=False, accuracy=0.0)
                root = dict(zip(self.guesses, attempt.point.tolist(), strict=True))
                steady = self.evaluate(root)
                if max(map(steady.error, self.equations)) <= self.accepted:
                    self.system.roots = [root, *self.system.roots][:REMEMBERED]
                    return steady
        raise SteadyStateError(f"No steady state found in {iterations} iterations.{trivial} {self._diagnose(best)}")

    def _show(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.guesses, point, strict=True))

    def _diagnose(self, best: Attempt) -> str:
        where = f"At the {'best point' if best.error < np.inf else 'guess'} ({self._show(best.point)})"
        last_failure = f" Nearby: {self.failure}" if self.failure else ""
        try:
            steady = self.evaluate(dict(zip(self.guesses, best.point, strict=True)))
        except (SteadyStateError, ConvergenceError) as error:
            return f"{where}: {error}"
        fault = first_fault(self.system, steady, self.equations, 0.0)
        return f"{where}, {fault}.{last_failure} Try other guesses, or check that these parameters allow one."


def first_fault(system: System, steady: Steady, equations: Sequence[str], accepted: float) -> str:
    for name in steady.sizes:
        value = steady.values[name]
        if not (math.isfinite(value) if isinstance(value, float) else np.isfinite(value).all()):
            return f"{system.describe(name)} is {value}"
    worst = max(equations, key=steady.error, default=None)
    if worst is None or steady.error(worst) <= accepted:
        return ""
    return (
        f"the equation {system.describe(worst)} has the residual {steady.values[worst]:.3g}, "
        f"or {steady.error(worst):.2g} of its terms"
    )


def _with_inner_guesses(system: System, known: Values, guesses: Mapping[str, Guess]) -> dict[str, Guess]:
    """Add the unknowns of solved blocks that the user left out, each solved first by itself where that works."""
    missing = {name: as_guess(each) for name, each in system.inner_guesses.items() if name not in {**known, **guesses}}
    complete = {**guesses, **missing}
    for unknowns, targets in system.loops if not system.agents else ():
        if own := {name: complete[name] for name in unknowns if name in missing}:
            search = Search(system, {**known, **{name: each.value for name, each in complete.items()}}, own, ())
            search.equations = targets
            start, lower, upper = np.array([dataclasses.astuple(each) for each in own.values()], float).T
            found = Newton(search.residuals, Coordinates(lower, upper), 1e-12).solve(start)
            if found.error < TOLERANCE:
                complete |= {name: Guess(value) for name, value in zip(own, found.point, strict=True)}
    # A bracket says where to start. It may not hold the root at other parameters, so it is no bound.
    return {name: Guess(each.value) if name in missing else each for name, each in complete.items()}


def find_steady_state(
    system: System, known: Values, guesses: Mapping[str, Guess], conditions: Sequence[str] = ()
) -> Steady:
    """Solve for `guesses` so that all targets and `conditions` are zero. With nothing to solve for, just verify."""
    with np.errstate(all="ignore"):
        search = Search(system, known, _with_inner_guesses(system, known, guesses), conditions)
        steady = (search.recalled() or search.solve()) if search.guesses else search.evaluate({}, recall=True)
    if fault := first_fault(system, steady, search.equations, search.accepted):
        raise SteadyStateError(
            f"The steady state does not hold: {fault}. "
            "Check the steady-state function against the blocks, and that these parameters allow a steady state."
        )
    for agents, settled in steady.populations.items():
        agents.remember(settled)
        for grid, mass in agents.population.mass_at_top(settled.stationary).items():
            if mass > 1e-3:
                message = f"In block {agents.leaf.name!r}, {mass:.2%} of households are at the top of {grid}. Raise it."
                warnings.warn(message, ModelWarning, stacklevel=2)
    return steady
