"""How a model's variables are labelled, and converted from levels to percent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from .arrays import Values
from .declarations import UNITS, Variable
from .errors import known_name, known_names

PANELS = 9


@dataclass(frozen=True)
class Presentation:
    variables: Mapping[str, Variable]
    steady: Values
    output: str
    period: str
    discount: float | None

    def label(self, name: str) -> str:
        return self.variables[name].label if name in self.variables else name

    def unit(self, name: str, units: str) -> tuple[float, str]:
        """The factor that converts a deviation in levels, and the name of the unit that results."""
        in_levels = known_name("units", units, ("level", "percent")) == "level" or name not in self.variables
        unit = "level" if in_levels else self.variables[name].unit
        base = {"quantity": self.steady[name], "output": self.steady.get(self.output, 0.0)}.get(unit, 1.0)
        # There is no percent of zero.
        return (1.0, UNITS["level"]) if unit == "level" or abs(base) < 1e-10 else (100 / abs(base), UNITS[unit])

    def choose(self, variables: str | Iterable[str] | None, every: Iterable[str]) -> list[str]:
        return list(self.variables) if variables is None else known_names("variable", variables, every)

    def headline(self, first: Iterable[str] = ()) -> list[str]:
        """The variables that fit a page: what was shocked, and then the first that the model declares."""
        return list(dict.fromkeys([*first, *self.variables]))[:PANELS]
