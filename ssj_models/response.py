"""The paths of all variables after a shock."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array, Paths
from .errors import ConvergenceError, known_name
from .io.files import PathLike, check_writable
from .io.tables import TABLE_SUFFIXES, write_table
from .plots import PICTURE_SUFFIXES, Chart, Line, Panel
from .presentation import Presentation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Names = str | Iterable[str] | None


@dataclass(frozen=True)
class Experiment:
    title: str
    shocked: Sequence[str] = ()  # the variables to show first
    landings: Sequence[int] = ()  # the periods in which something announced earlier happens


class Response(Mapping[str, Array]):
    """Deviations from the steady state in levels, by variable, from the announcement in period 0.

    >>> response = sm.load("rbc_tax").solve().irf("z", periods=20)
    >>> response["y"].shape
    (20,)
    """

    def __init__(self, paths: Paths, presentation: Presentation, experiment: Experiment) -> None:
        self._paths = {name: path for name, path in paths.items() if "#" not in name}
        self._presentation, self._experiment = presentation, experiment
        self.periods: int = len(next(iter(paths.values())))
        if not np.isfinite(list(self._paths.values())).all():
            name = next(name for name, path in self._paths.items() if not np.isfinite(path).all())
            raise ConvergenceError(f"The response of {name} overflows. Try a smaller shock.")

    def __getitem__(self, name: str) -> Array:
        return self._paths[name if name in self._paths else known_name("variable", name, self._paths)].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        return f"<Response: {self._experiment.title}; {self.periods} periods>"

    def _repr_html_(self) -> str:
        frame = self.to_frame("percent", self._headline()).head(12)
        frame.columns = [f"{name} ({unit})" for name, unit in frame.attrs["units"].items()]
        return str(frame.to_html(float_format="{:.3f}".format))

    def _headline(self) -> list[str]:
        return self._presentation.headline(self._experiment.shocked)

    def _converted(self, units: str, variables: Names) -> tuple[Paths, dict[str, str]]:
        chosen = {name: self._presentation.unit(name, units) for name in self._presentation.choose(variables, self)}
        paths = {name: factor * self._paths[name] + 0.0 for name, (factor, _) in chosen.items()}
        return paths, {name: unit for name, (_, unit) in chosen.items()}

    def to_frame(self, units: str = "level", variables: Names = None) -> "pd.DataFrame":
        """One row a period. With `units="percent"`, `frame.attrs["units"]` says what each column is a percent of."""
        import pandas as pd

        paths, unit_names = self._converted(units, variables)
        frame = pd.DataFrame(paths).rename_axis("period")
        frame.attrs["units"] = unit_names
        return frame

    def plot(self, variables: Names = None, units: str = "percent") -> "Figure":
        """One panel a variable. `sm.plot` overlays several responses."""
        return overlay({"": self}, variables, units).draw()

    def save(self, path: PathLike, units: str | None = None, variables: Names = None) -> None:
        """Write .csv or .json (by default in levels), or .png, .svg or .pdf (by default in percent)."""
        if check_writable(path, TABLE_SUFFIXES + PICTURE_SUFFIXES).suffix.lower() in PICTURE_SUFFIXES:
            overlay({"": self}, variables, units or "percent").save(path)
            return
        paths, unit_names = self._converted(units or "level", variables)
        write_table(path, {"period": range(self.periods), **paths}, title=self._experiment.title, units=unit_names)


def overlay(responses: Mapping[str, Response], variables: Names, units: str) -> Chart:
    """By default, the first response's leading variables that all responses have."""
    first = next(iter(responses.values()))
    shared = [name for name in first if all(name in response for response in responses.values())]
    leading = dict.fromkeys([*first._experiment.shocked, *first._presentation.variables])
    default = [name for name in leading if name in shared][: len(first._headline())] or first._headline()
    every = dict.fromkeys(name for response in responses.values() for name in response)
    panels = []
    for name in default if variables is None else first._presentation.choose(variables, every):
        having = {label: response for label, response in responses.items() if name in response}
        # One axis cannot carry two units.
        agree = len({response._presentation.unit(name, units)[1] for response in having.values()}) == 1
        lines = []
        for label, response in having.items():
            factor, unit = response._presentation.unit(name, units if agree else "level")
            lines.append(Line(label, np.arange(response.periods), factor * response[name]))
        panels.append(Panel(next(iter(having.values()))._presentation.label(name), unit, lines))
    titles = {response._experiment.title for response in responses.values()}
    marks = sorted({period for response in responses.values() for period in response._experiment.landings})
    x_label = f"{first._presentation.period.capitalize()}s"
    return Chart(panels, titles.pop() if len(titles) == 1 else "", x_label, marks)
