"""The model along a path: nonlinear up to a horizon, and linear from there to infinity.

What the nonlinearity adds to the targets acts as a forcing of the linear model, whose exact inverse gives the
unknowns. A path is an equilibrium when the forcing that it implies is the forcing that it came from. The terminal
condition is then exact to first order, and the error of the horizon is of second order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Paths
from ..errors import ConvergenceError
from ..population.interface import Scenario
from .agents import Agents
from .equations import Equations
from .equilibrium import Equilibrium
from .forecast import Forecast, Start


@dataclass(frozen=True)
class Trial:
    """The forcing and the residual are by (period, target), relative to the size of each target's terms."""

    forcing: Array
    residual: Array
    levels: Paths
    remainder: Paths  # nonlinear less linear deviations

    @property
    def error(self) -> float:
        return float(abs(self.residual).max(initial=0))


class Nonlinear:
    def __init__(
        self,
        equilibrium: Equilibrium,
        forecast: Forecast,
        start: Start | None,
        ranges: Mapping[str, tuple[float, float]],
        horizon: int,
    ) -> None:
        self.equilibrium, self.start, self.ranges, self.horizon = equilibrium, start, ranges, horizon
        self.linear, self.system, self.steady = equilibrium.linear, equilibrium.linear.system, equilibrium.linear.steady
        self.rest = Start.at(self.steady, self.linear.names)
        self.sizes = np.array([self.steady.yardstick(name) for name in self.system.targets])
        self.shocked = forecast.linear_response(equilibrium, horizon)
        self.share = 1.0  # of the shock, and of the start's distance from the steady state
        self._used = {name for leaf in self.system.leaves for name in leaf.inputs.values()} | set(self.system.targets)
        self._warm: dict[Agents, dict[str, Any]] = {agents: {} for agents in self.system.agents}
        # A steady state on a grid is not exact, so it drifts a little. Beside a tiny shock that would show.
        self._drift: Paths = {}
        if self.movement(self.shocked) < 1e-3:
            values = self.steady.values
            levels = {name: np.full(horizon, values[name]) for name in self.system.moving}
            for agents in (each for each in self.system.agents if each.population.on_grid and each.moving):
                found = self._simulate(agents, levels, self.rest, ginis=True)
                self._drift |= {name: path - values[name] for name, path in found.items()}

    def movement(self, paths: Paths) -> float:
        """The largest deviation, relative to the size of its variable."""
        return max(abs(path).max() / self.steady.yardstick(name) for name, path in paths.items())

    def by_row(self, forcing: Array) -> Paths:
        return dict(zip(self.system.unknowns, (forcing * self.sizes).T, strict=True))

    def allow(self, error: float) -> None:
        """Households who iterate may stop at this relative error."""
        for warm in self._warm.values():
            warm["accuracy"] = error

    def _simulate(self, agents: Agents, levels: Paths, start: Start, ginis: bool) -> Paths:
        population, leaf = agents.population, agents.leaf
        # Sorting for a Gini is slow, and can wait for the last pass unless a block needs it.
        outputs = [
            own for own, name in leaf.outputs.items() if ginis or own not in population.ginis or name in self._used
        ]
        paths = {own: levels[leaf.inputs[own]] for own in agents.moving}
        scenario = Scenario(paths, self.horizon, start.states[agents], outputs, warm=self._warm[agents])
        found = population.simulate(self.steady.populations[agents].stationary, scenario).aggregates
        return {leaf.outputs[own]: path - self._drift.get(leaf.outputs[own], 0) for own, path in found.items()}

    def _extrapolate(self, agents: Agents, levels: Paths, near: Paths) -> Paths:
        operator = agents.linearise(self.steady.populations[agents], 1)
        changes = {name: levels[name] - near[name] for name in operator.inputs}
        operator.propagate(changes)
        return {name: near[name] + changes[name] for name in operator.outputs if name in near}

    def at(self, forcing: Array, near: Trial | None = None, ginis: bool = False) -> Trial:
        """With `near`, households are not solved again, but moved from that trial by their Jacobians."""
        system, values = self.system, self.steady.values
        free = {name: self.share * self.shocked[name] for name in [*system.exogenous, *system.unknowns]}
        if forcing.any():
            forced = self.equilibrium.paths(self.by_row(forcing), self.horizon)
            free |= {name: free[name] + forced[name] for name in system.unknowns}
        levels = self._defined({name: values[name] + path for name, path in free.items()})
        start = self.rest.towards(self.start, self.share) if self.start else self.rest
        for block in (each for each in system.blocks if each.moving):
            if isinstance(block, Equations):
                found = block.simulate(values, levels, start.history, self.horizon)
            elif near:
                found = self._extrapolate(block, levels, near.levels)
            else:
                found = self._simulate(block, levels, start, ginis)
            levels |= self._defined(found)
        linear = self.linear.propagate(free)
        remainder = {name: path - values[name] - linear.get(name, 0) for name, path in levels.items()}
        added = np.array([remainder[name] for name in system.targets]).reshape(-1, self.horizon)
        return Trial(forcing, forcing + added.T / self.sizes, levels, remainder)

    def _defined(self, levels: Paths) -> Paths:
        for name, path in levels.items():
            lowest, highest = self.ranges.get(name, (-1e300, 1e300))
            if not lowest <= path.min() <= path.max() <= highest:
                t = int(np.argmin((lowest <= path) & (path <= highest)))
                raise ConvergenceError(f"{self.system.describe(name)} is {path[t]:.3g} in period {t}")
        return levels

    def worst(self, trial: Trial) -> str:
        t, row = np.unravel_index(abs(trial.residual).argmax(), trial.residual.shape)
        equation, size = self.system.describe(self.system.targets[row]), trial.residual[t, row] * self.sizes[row]
        return f"the equation {equation} has the residual {size:.3g} in period {t}"
