"""A simple block inside a model: its steady state, exact derivatives and nonlinear paths."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, Paths, Values, shifted
from ..errors import InputError, ModelError, SteadyStateError
from ..peer.structure import Leaf, call_with_constants, function_of
from ..trace.codegen import compile_graph
from ..trace.graph import ancestors
from ..trace.symbols import Recording, Traced

MAX_SHIFT = 400

Term = tuple[str, str, int]
"""(output, input, shift): the output at t depends on the input at t + shift."""


class Compiled:
    """The code of one trace, under the model's names."""

    def __init__(self, leaf: Leaf, recording: Recording) -> None:
        self.plain, self.graph = recording.plain, recording.graph
        nodes = {leaf.outputs[own]: node for own, node in recording.outputs.items()}
        if equalities := [name for name, node in nodes.items() if node.moves and node.op == "equal"]:
            raise InputError(f"{equalities[0]} is a comparison. Write an equation as left - right, not left == right.")
        self.names = dict(leaf.inputs)
        # An expression that is lagged becomes a variable, under its own name if it is an output.
        for node, own in recording.lagged.items():
            hidden = f"{next(iter(leaf.outputs.values()))}{own}"
            self.names[own] = next((name for name in nodes if nodes[name] is node), hidden)
            nodes[self.names[own]] = node
        self.nodes = dict(sorted(nodes.items(), key=lambda item: item[1].index))
        self.steady = compile_graph([*self.nodes.values(), *self.graph.sizes(self.nodes.values())], steady=True)

    @functools.cached_property
    def terms(self) -> tuple[Term, ...]:
        gradients = zip(self.nodes, self.graph.gradients(self.nodes.values()), strict=True)
        terms = tuple((name, self.names[own], shift) for name, gradient in gradients for own, shift in gradient)
        for output, name, shift in terms:
            if abs(shift) > MAX_SHIFT:
                raise InputError(f"{output} depends on {name}({shift:+}). Leads and lags end at {MAX_SHIFT} periods.")
        return terms

    @functools.cached_property
    def slopes(self) -> Callable[..., tuple[Any, ...]]:
        """The value of each term, and then of each term without cancellation."""
        gradients = [self.graph.gradients(self.nodes.values(), absolute) for absolute in (False, True)]
        return compile_graph([node for half in gradients for row in half for node in row.values()], steady=True)

    @functools.cached_property
    def kinks(self) -> Callable[..., tuple[Any, ...]] | None:
        """The two sides of every comparison of moving variables, in turn."""
        switches = [node for node in ancestors(self.nodes.values()) if node.moves and "less" in node.op]
        return compile_graph([side for node in switches for side in node.args], steady=True) if switches else None

    @functools.cached_property
    def paths(self) -> Callable[..., tuple[Any, ...]]:
        return compile_graph(list(self.nodes.values()))


@dataclass(frozen=True)
class Slopes:
    """The Jacobian of a simple block."""

    terms: tuple[Term, ...]
    values: tuple[float, ...]
    magnitudes: tuple[float, ...]  # the values, had nothing cancelled

    def propagate(self, paths: Paths) -> None:
        """Add the outputs' deviations to `paths`, in which what is missing does not move."""
        for (output, name, shift), slope in zip(self.terms, self.values, strict=True):
            if name in paths and slope:
                paths[output] = paths.get(output, 0) + slope * shifted(paths[name], shift)


class Equations:
    def __init__(self, leaf: Leaf, moving: Collection[str]) -> None:
        self.leaf, self.function = leaf, function_of(leaf.block)
        self.moving = [own for own, name in leaf.inputs.items() if name in moving]
        self._traced = Traced(self.function, self.moving, functools.partial(Compiled, leaf))
        self._remapped = any(own != name for own, name in leaf.inputs.items())

    def _own(self, values: Values) -> Values:
        return {own: values[name] for own, name in self.leaf.inputs.items()} if self._remapped else values

    def compiled(self, values: Values) -> Compiled:
        return self._traced.at(self._own(values))

    def settle(self, values: dict[str, Any], sizes: dict[str, float]) -> None:
        """Add the outputs' steady-state values, and the sizes of their terms."""
        own = self._own(values)
        if self.moving:
            compiled = self._traced.at(own)
            results = compiled.steady(own)
            values.update(zip(compiled.nodes, results, strict=False))
            sizes.update(zip(compiled.nodes, results[len(compiled.nodes) :], strict=True))
            return
        try:
            constants = call_with_constants(self.function, {name: own[name] for name in self.function.inputs})
        except ModelError:
            raise
        except Exception as error:
            raise SteadyStateError(f"Block {self.leaf.name!r} fails with {type(error).__name__}: {error}") from error
        for name, value in constants.items():
            values[self.leaf.outputs[name]], sizes[self.leaf.outputs[name]] = value, 1.0

    def linearise(self, values: Values) -> Slopes:
        own = self._own(values)
        compiled = self._traced.at(own)
        sides = compiled.kinks(own) if compiled.kinks else ()
        for left, right in zip(sides[::2], sides[1::2], strict=True):
            if abs(left - right) <= 1e-11 * max(abs(left), abs(right), 1e-2):
                raise SteadyStateError(
                    f"Block {self.leaf.name!r} has a kink exactly at the steady state, where it compares {left:.6g} "
                    f"with {right:.6g}, so it has no derivative. Move the bound or the steady state a little."
                )
        results, count = compiled.slopes(own), len(compiled.terms)
        if not sum(results[count:]) < np.inf:
            output, name, _ = compiled.terms[int(np.argmin(np.isfinite(results[count:])))]
            raise SteadyStateError(
                f"In block {self.leaf.name!r}, {output} has no finite derivative in {name} at the steady state "
                f"{name} = {values[name]:.6g}."
            )
        return Slopes(compiled.terms, results[:count], results[count:])

    def simulate(self, values: Values, paths: Paths, history: Mapping[str, Array], periods: int) -> Paths:
        """The outputs' paths in levels. Each history ends in period -1, and its first value goes back for ever."""
        compiled = self.compiled(values)

        def series(own: str, shift: int, path: Array | None = None) -> Array:
            name = compiled.names[own]
            path = paths[name] if path is None else path
            if shift >= 0:
                return np.concatenate([path[shift:], np.full(min(shift, periods), values[name])]) if shift else path
            past = history[name][np.maximum(np.arange(shift, 0), -len(history[name]))]
            return np.concatenate([past, path])[:periods]

        found = zip(compiled.nodes, compiled.paths(self._own(values), series), strict=True)
        return {name: path if np.ndim(path) else np.full(periods, path) for name, path in found}
