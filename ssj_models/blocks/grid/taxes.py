"""A user's tax function, with its exact marginal rate."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, Values
from ...errors import InputError
from ...trace.codegen import compile_graph
from ...trace.signature import Function
from ...trace.symbols import Recording, Traced


def _with_marginal_rate(recording: Recording) -> Callable[..., tuple[Any, ...]]:
    (paid,) = recording.outputs.values()
    (gradient,) = recording.graph.gradients([paid])
    if any(shift for _, shift in gradient):
        raise InputError("A tax function cannot use leads or lags. Shift the variable in a simple block.")
    return compile_graph([paid, gradient.get(("income", 0), recording.graph.zero)])


class Schedule:
    def __init__(self, tax: Callable[..., Any]) -> None:
        self.tax, self._function = tax, Function(tax, tax.__name__, tuple(inspect.signature(tax).parameters), ("tax",))
        if "income" not in self._function.inputs:
            raise InputError(f"The tax function {tax.__name__!r} needs an argument named `income`.")
        self.inputs = [name for name in self._function.inputs if name != "income"]
        self._traces: dict[frozenset[str], Traced[Any]] = {}

    def __call__(self, income: Array, values: Values) -> tuple[Array, Array]:
        """The tax and the marginal rate. Arguments by (age, state) gain the axis of the grid."""
        series = {name: np.asarray(values[name]) for name in self.inputs}
        series = {name: x[..., None] for name, x in series.items() if x.ndim or x.dtype.kind == "c"} | {
            "income": income
        }
        if (key := frozenset(series)) not in self._traces:
            self._traces[key] = Traced(self._function, key, _with_marginal_rate)
        paid, marginal = self._traces[key].at(values)(values, lambda name, _: series[name])
        return np.broadcast_to(paid, income.shape), marginal
