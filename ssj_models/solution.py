"""A model with a unique equilibrium, and the experiments that can be run on it."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .analysis import consumption, groups
from .arrays import Array, Paths
from .declarations import Shock
from .economy import Economy
from .errors import InputError, Names, finite_number, known_name, whole_number
from .response import Experiment, Response
from .solve.episodes import Course, Episode

if TYPE_CHECKING:
    import pandas as pd

MAX_PERIODS = 100_000
MAX_JACOBIAN_PERIODS = 5_000


def check_periods(periods: int) -> int:
    return whole_number("periods", periods, 1, MAX_PERIODS)


def innovation_path(size: float, news: int) -> Array:
    path = np.zeros(whole_number("news", news, 0, MAX_PERIODS) + 1)
    path[-1] = finite_number("size", size)
    return path


class Solution:
    """The result of `model.solve()`. Period 0 is the announcement, and results are deviations in levels.

    >>> solution = sm.load("fiscal_news").solve()
    >>> response = solution.irf("tau_k", size=0.01, news=3)
    """

    def __init__(self, economy: Economy) -> None:
        self._economy, self._equilibrium = economy, economy.unique()

    def __repr__(self) -> str:
        return f"<Solution of {self._economy.definition.name}; shocks: {', '.join(self._economy.variant.shocks)}>"

    @cached_property
    def steady_state(self) -> Any:
        """A `sequence-jacobian` SteadyStateDict of all variables and parameters."""
        return self._economy.steady_state_dict()

    def irf(self, shock: str, size: float = 0.01, news: int = 0, periods: int = 40) -> Response:
        """The linear response to an innovation that lands in period `news`, and then decays at `rho_<shock>`.

        `size` is in the units of the shock's input: 0.01 is one point of a tax rate, or 1% of a logarithm.
        """
        chosen, path = self._economy.shock(shock), innovation_path(size, news)
        episode = self._episode({chosen.input: path}, self._economy.persistence(chosen))
        return self._linear([episode], check_periods(periods), self._one_shock(chosen, size, int(news), periods))

    def respond(self, paths: Mapping[str, ArrayLike], periods: int = 40) -> Response:
        """The linear response to paths of the shocks' inputs, all announced in period 0 and zero after their end.

        >>> holiday = sm.load("rbc_tax").solve().respond({"tau": [0, 0, -0.05, -0.05]})
        """
        forcing = self._forcing(paths)
        return self._linear([self._episode(forcing)], check_periods(periods), self._announced(paths, forcing, periods))

    def jacobian(self, variable: str, shock: str, periods: int = 300) -> Array:
        """The equilibrium matrix: entry [t, s] is the effect on `variable` at t of the shock's input at s.

        It is the corner of the infinite matrix, so its last rows and columns are as exact as its first.
        """
        periods, index = whole_number("periods", periods, 1, MAX_JACOBIAN_PERIODS), self._equilibrium.linear.index
        row, name = index[known_name("variable", variable, index)], self._economy.shock(shock).input
        matrix, width = np.empty((periods, periods)), max(1, 50_000 // periods)
        for first in range(0, periods, width):
            last = min(first + width, periods)
            forcing = np.eye(last + 1, last - first, -first)[:, None]
            matrix[:, first:last] = self._equilibrium.solve([name], forcing, periods)[:, row]
        return matrix

    def profile(
        self, by: Names = None, variables: Names = None, quantiles: int = 5, block: str | None = None
    ) -> "pd.DataFrame":
        """Steady-state means of individual variables, one row a group, with its `mass`.

        `by` names fixed groups, such as "age" and "type", and at most one variable, such as "wealth", to rank by.

        >>> by_age = sm.load("olg", "annual").solve().profile(["age", "type"])
        """
        return groups.profile(self._economy, groups.Grouping(self._economy.steady, by, variables, quantiles, block))

    def lorenz(self, variables: Names = None, block: str | None = None) -> "pd.DataFrame":
        """Lorenz curves in the steady state: the share of each variable that the poorest share of people hold."""
        return groups.lorenz(self._economy, variables, block)

    def mpc(
        self,
        by: Names = None,
        periods: int = 12,
        quantiles: int = 5,
        transfer: str | None = None,
        block: str | None = None,
    ) -> "pd.DataFrame":
        """The share of a small windfall in period 0 that is spent, at steady-state prices.

        Without `by`, its path over time for all households. With `by`, as in `profile`, by group on impact.
        For a block that is not on our grids, `transfer` names an input that gives everyone one unit of income.

        >>> by_wealth = sm.load("krusell_smith").solve().mpc("wealth")
        """
        return consumption.mpc(self._economy, by, periods, quantiles, transfer, block)

    def _episode(self, forcing: Paths, persistence: float = 0.0, start: int = 0) -> Episode:
        return Episode(start, self._economy.steady, partial(self._equilibrium.paths, forcing, persistence=persistence))

    def _linear(self, episodes: list[Episode], periods: int, experiment: Experiment) -> Response:
        course = Course(self._economy.steady, episodes, periods, linear=True)
        return Response(episodes[0].deviations(periods), self._economy.presentation, experiment, course)

    def _forcing(self, paths: Mapping[str, ArrayLike]) -> Paths:
        if not hasattr(paths, "items") or len(paths.keys()) == 0:
            raise InputError(f'Give paths by shock, as in {{"z": [0, 0.01]}}, and not {paths!r}.')
        forcing: Paths = {}
        for name, given in paths.items():
            shock = self._economy.shock(name)
            try:
                path = np.array(given, dtype=float)
            except (TypeError, ValueError):
                path = np.array(np.nan)
            if path.ndim != 1 or not 0 < len(path) <= MAX_PERIODS or not np.isfinite(path).all():
                raise InputError(f"The path of {name} must be a list of 1 to {MAX_PERIODS:,} finite numbers.")
            if shock.input in forcing:
                raise InputError(f"Two paths were given for the input {shock.input}.")
            forcing[shock.input] = np.append(path, 0)
        return forcing

    def _one_shock(self, shock: Shock, size: float, news: int, periods: int) -> Experiment:
        unit = self._economy.period
        timing = f"announced {news} {unit}{'s' if news > 1 else ''} ahead" if news else "a surprise"
        title = f"{self._economy.definition.name}: {shock.label}, {size:+g}, {timing}"
        return Experiment(title, [shock.variable], [news] if 0 < news < periods else [])

    def _announced(self, paths: Mapping[str, Any], forcing: Paths, periods: int) -> Experiment:
        shocks = [self._economy.shock(name) for name, _ in paths.items()]
        starts = {int(np.argmax(path != 0)) for path in forcing.values()}
        title = f"{self._economy.definition.name}: announced paths of {', '.join(shock.name for shock in shocks)}"
        return Experiment(title, [shock.variable for shock in shocks], sorted(t for t in starts if 0 < t < periods))
