"""A digest of a model or a function, so that stored results are continued only by the work that made them."""

import dataclasses
import functools
import hashlib
import numbers
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .model import Model

LIBRARIES = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _is_library(function: types.FunctionType) -> bool:
    module = function.__module__ or ""
    if module.split(".")[0] == __package__:
        return not module.startswith(f"{__package__}.models")
    return function.__code__.co_filename.startswith(LIBRARIES)


def _parts(value: Any) -> tuple[Any, ...]:
    """What a value is made of. File names, line numbers and addresses are left out."""
    if isinstance(value, Model):
        definition, variant = value._economy.definition, value._economy.variant
        leaves = [(leaf.block, leaf.inputs, leaf.outputs) for leaf in variant.system.leaves]
        inputs = {name: shock.input for name, shock in variant.shocks.items()}
        return (
            leaves,
            variant.system.unknowns,
            variant.system.targets,
            inputs,
            definition.steady_state,
            value.parameters,
        )
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        if _is_library(value):
            return value.__module__, value.__qualname__
        used = {name: value.__globals__[name] for name in _names_in(value.__code__) if name in value.__globals__}
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, used
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names, value.co_varnames
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, Mapping):
        return tuple(sorted(value.items(), key=lambda item: repr(item[0])))
    if isinstance(value, list | tuple):
        return tuple(value)
    if isinstance(value, set | frozenset):
        return tuple(sorted(map(repr, value)))
    if isinstance(value, np.ndarray):
        return value.shape, value.tolist() if value.dtype == object else value.tobytes()
    if hasattr(value, "to_numpy") and hasattr(value, "axes"):
        return value.to_numpy(), [list(map(str, axis)) for axis in value.axes]
    if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc) or hasattr(value, "py_func"):
        return (value.__name__,)
    if dataclasses.is_dataclass(value):
        return tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    public = {name: each for name, each in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
    call = type(value).__call__ if callable(value) else None
    return type(value).__name__, public, call if isinstance(call, types.FunctionType) else None


def fingerprint(value: Any) -> str:
    digest, open_values = hashlib.sha256(), set()

    def visit(item: Any) -> None:
        if isinstance(item, numbers.Real):
            digest.update(repr(float(item)).encode() + b";")
        elif item is None or isinstance(item, str | bytes | range):
            digest.update(repr(item).encode() + b";")
        elif id(item) not in open_values:
            open_values.add(id(item))
            digest.update(b"(")
            for part in _parts(item):
                visit(part)
            digest.update(b")")
            open_values.remove(id(item))

    visit(value)
    return digest.hexdigest()
