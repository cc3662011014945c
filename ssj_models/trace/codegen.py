"""Compile a graph to a straight-line Python function that works on numbers and arrays alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import COMPARISONS, LOGIC, Node, ancestors

INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**"}


def _where(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def _chain(outer: Any, inner: Any) -> Any:
    return _where(inner == 0, inner, outer * inner)


def _size(value: Any) -> Any:
    # A variable whose steady state is zero, such as a log deviation, moves on the scale of a percent.
    return _where(abs(value) < 1e-11, 0.01, abs(value))


def _finite(value: Any) -> Any:
    return _where(np.isfinite(value), value, 0.0)


def _differenced(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A fourth-order difference, for the rare function that cannot be traced. NaN where it is not smooth."""

    def slope(x: Any) -> Any:
        step = 2e-4 * _where(abs(x) > 1e-8, abs(x), 1.0)
        far_left, left, here, right, far_right = (function(x + k * step) for k in range(-2, 3))
        estimate = (8 * (right - left) - (far_right - far_left)) / (12 * step)
        roughness = abs(far_left - 4 * left + 6 * here - 4 * right + far_right)
        return _where(roughness > 1e-7 * abs(estimate) * step + 1e-13 * abs(here), np.nan, estimate)

    return slope


def operation(node: Node) -> Callable[..., Any]:
    """The function that computes a node from its arguments."""
    if node.op in ("opaque", "slope", "curvature"):
        function = node.data
        for _ in range(("opaque", "slope", "curvature").index(node.op)):
            function = _differenced(function)
        return function
    own: dict[str, Any] = {"where": _where, "chain": _chain, "size": _size, "finite": _finite, "absolute": abs}
    return own.get(node.op) or getattr(np, node.op)


def compile_graph(roots: Sequence[Node], steady: bool = False) -> Callable[..., tuple[Any, ...]]:
    """A function of (values, series) that returns the roots.

    `values[name]` is a steady-state value. `series(name, shift)` gives a moving variable, and
    `series(name, shift, path)` shifts the path of an expression. With `steady`, only `values` is read.
    The generated text holds numbered temporaries alone: names and numbers enter through the namespace.
    """
    namespace: dict[str, Any] = {"number": np.float64}
    lines = ["def run(values, series=None):"]
    for node in ancestors(roots):
        own, data, args = f"v{node.index}", f"d{node.index}", [f"v{arg.index}" for arg in node.args]
        if node.op == "constant":
            namespace[own] = np.float64(node.data)
            continue
        if node.op == "steady" or (steady and node.op == "series"):
            namespace[data], text = node.data if node.op == "steady" else node.data[0], f"number(values[{data}])"
        elif node.op in ("series", "lag"):
            namespace[data], text = node.data, args[0] if steady else f"series(*{data}, {''.join(args)})"
        elif node.op in INFIX:
            text = f"{args[0]} {INFIX[node.op]} {args[1]}"
        elif node.op in COMPARISONS + LOGIC:
            namespace[data], text = operation(node), f"1.0 * {data}({', '.join(args)})"
        else:
            namespace[data], text = operation(node), f"{data}({', '.join(args)})"
        lines.append(f"    {own} = {text}")
    lines.append(f"    return ({''.join(f'v{root.index}, ' for root in roots)})")
    exec("\n".join(lines), namespace)
    return namespace["run"]
