"""Import `sequence-jacobian` without its three seconds of compiling and of loading what it seldom uses."""

import importlib
import sys
from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any


class Deferred:
    """Stands in for an object that is built when first used. numba, too, sees through it, by `_numba_type_`."""

    def __init__(self, build: Callable[[], Any], module: str, name: str) -> None:
        self._build, self.__module__, self.__name__ = build, module, name

    @cached_property
    def _real(self) -> Any:
        return self._build()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._real(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __reduce__(self) -> str:
        return self.__name__


def _deferred_decorator(name: str) -> Callable[..., Any]:
    def decorator(*args: Any, **options: Any) -> Any:
        def defer(function: Callable[..., Any], *signatures: Any) -> Deferred:
            def build() -> Any:
                return getattr(importlib.import_module("numba"), name)(*signatures, **options)(function)

            return Deferred(build, function.__module__, function.__name__)

        return defer(args[0]) if args and callable(args[0]) else lambda function: defer(function, *args)

    return decorator


def _stand_in(name: str, **members: Any) -> ModuleType:
    def forward(attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(name), attribute)

    module = ModuleType(name)
    vars(module).update(members, __getattr__=forward)
    return module


def import_quickly() -> ModuleType:
    """The package itself, with its kernels compiled on first call. If it is imported already, it stays as it is."""
    if "sequence_jacobian" in sys.modules:
        return sys.modules["sequence_jacobian"]
    norm = Deferred(lambda: importlib.import_module("scipy.stats").norm, "scipy.stats", "norm")
    decorators = {name: _deferred_decorator(name) for name in ("njit", "vectorize", "guvectorize")}
    stand_ins = [_stand_in("numba", **decorators), _stand_in("scipy.stats", norm=norm), _stand_in("scipy.optimize")]
    displaced = {module.__name__: sys.modules.get(module.__name__) for module in stand_ins}
    sys.modules.update({module.__name__: module for module in stand_ins})
    try:
        return importlib.import_module("sequence_jacobian")
    finally:
        for name, module in displaced.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module
