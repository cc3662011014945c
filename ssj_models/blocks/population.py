"""What the engine asks of any block of many households: cohorts, households on a grid, or a user's `@het` block."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array, Paths, Values
from ..errors import InputError
from .operators import Finite, Recursive


@dataclass(frozen=True)
class Stationary:
    """A population in its steady state."""

    inputs: dict[str, Any]
    aggregates: dict[str, float]
    internals: dict[str, Any]


@dataclass
class Effort:
    """Lasts for one search for a steady state, so that results never depend on what was solved before."""

    accuracy: float = 0.0  # the relative error that will do; zero asks for the best
    rough: bool = False  # a coarser grid will do
    warm: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CrossSection:
    """Everyone in one period. The arrays broadcast against `mass`."""

    mass: Array
    values: dict[str, Array]
    labels: dict[str, Array]


@dataclass(frozen=True)
class Simulation:
    """Aggregates in levels, and for each period that was asked for, its cross-section and the state it leaves."""

    aggregates: Paths
    sections: Sequence[CrossSection] = ()
    states: Sequence[Any] = ()


class Population(ABC):
    """All names are the block's own, before any `remap`."""

    name: str
    tolerance = 1e-12
    """The relative error of its steady state."""
    has_rough_mode = False

    @abstractmethod
    def stationary(self, inputs: Values, effort: Effort) -> Stationary: ...

    @abstractmethod
    def linearise(
        self, steady: Stationary, inputs: Sequence[str], outputs: Sequence[str], care: int = 1
    ) -> Finite | Recursive:
        """The Jacobian. Any horizon used on the way is `care` times its usual length."""

    @abstractmethod
    def simulate(
        self, steady: Stationary, paths: Paths, start: Any = None, keep: int = 0, warm: dict[str, Any] | None = None
    ) -> Simulation:
        """Follow inputs in levels, after which `steady` is expected. The first `keep` periods are kept in full."""

    @abstractmethod
    def cross_section(self, steady: Stationary) -> CrossSection: ...

    @abstractmethod
    def state(self, steady: Stationary, scaled: dict[str, float]) -> Any:
        """A `start` for `simulate`: the steady state, with the holdings behind some of `stocks` multiplied."""

    @property
    @abstractmethod
    def stocks(self) -> Sequence[str]:
        """The outputs that add up assets."""

    def check_start(self, steady: Stationary, other: Stationary) -> None:
        """Refuse to start from another steady state whose households do not fit this one's."""
        shapes = [self.cross_section(each).mass.shape for each in (other, steady)]
        grids = [name for name, value in steady.internals.items() if name.endswith("_grid")]
        grids += [name for name in steady.inputs if name.endswith("_grid")]
        ours, theirs = steady.inputs | steady.internals, other.inputs | other.internals
        if shapes[0] != shapes[1] or any((ours[name] != theirs[name]).any() for name in self.asset_grids(grids)):
            raise InputError(f"Block {self.name!r} cannot start from a steady state with other ages, states or grids.")

    def asset_grids(self, grids: list[str]) -> list[str]:
        return [name for name in grids if name.removesuffix("_grid").upper() in self.stocks]

    def budget_errors(self, steady: Stationary, jacobian: "dict[str, dict[str, Array]]") -> float | None:
        """The worst violation of the budget identity over all columns, where the block knows its budget."""
        return None

    def cautions(self, steady: Stationary) -> list[str]:
        return []

    def welfare(self, old: Stationary, new: Stationary, paths: Paths, start: Any, births: int) -> dict[str, Array]:
        """Columns `born`, `type` and `welfare`: the gain of each cohort, as a share of its remaining consumption."""
        raise InputError(f"Block {self.name!r} has no cohorts, so there is no welfare by cohort.")
