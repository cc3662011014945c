"""Sequence-space macroeconomics: what a tax change, a spending plan or the news of one does, and to whom."""

from .catalog import available, load
from .declarations import Calibrated, Guess, Parameter, Shock, Variable
from .errors import (
    ConvergenceError,
    DeterminacyError,
    InputError,
    ModelError,
    ModelWarning,
    SingularModelError,
    SteadyStateError,
)
from .model import Model
from .parameters import Parameters
from .peer.structure import simple, solved
from .plotting import plot
from .response import Response
from .solution import Solution
from .trace.symbols import Series

__all__ = [
    "Calibrated",
    "ConvergenceError",
    "DeterminacyError",
    "Guess",
    "InputError",
    "Model",
    "ModelError",
    "ModelWarning",
    "Parameter",
    "Parameters",
    "Response",
    "Series",
    "Shock",
    "SingularModelError",
    "Solution",
    "SteadyStateError",
    "Variable",
    "available",
    "load",
    "plot",
    "simple",
    "solved",
]
