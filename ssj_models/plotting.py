"""One call that plots any result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .analysis.moments import Moments
from .errors import InputError, Names
from .io.files import PathLike
from .plots.chart import Picture
from .plots.tables import picture_of_table
from .response import Response, overlay

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def picture_of(result: Any, variables: Names = None, units: str = "percent") -> Picture:
    result = result.densities() if hasattr(result, "densities") else result
    result = result.to_frame(units) if isinstance(result, Moments) else result
    if hasattr(result, "attrs") and hasattr(result, "columns"):
        return picture_of_table(result, variables)
    if isinstance(result, Response):
        result = {"": result}
    elif isinstance(result, Sequence) and all(isinstance(each, Response) for each in result):
        result = {f"{k + 1}. {each._experiment.title}": each for k, each in enumerate(result)}
    if isinstance(result, Mapping) and result and all(isinstance(each, Response) for each in result.values()):
        return overlay(result, variables, units)
    raise InputError(
        f"Cannot plot {type(result).__name__}. Give a response, responses by their labels, or one of our tables."
    )


def plot(result: Any, variables: Names = None, units: str = "percent", out: PathLike | None = None) -> "Figure | None":
    """Plot a response, several overlaid, or any table that the package returns.

    Returns the figure, or with `out` writes it to that file instead. A table keeps its own units.

    >>> solution = sm.load("fiscal_news").solve()
    >>> figure = sm.plot({"News": solution.irf("gy", news=3), "Surprise": solution.irf("gy")})
    """
    return picture_of(result, variables, units).plot(out)
