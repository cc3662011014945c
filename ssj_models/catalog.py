"""Find a model by its name or file, and a calibration for it."""

import importlib
import os
import pkgutil
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from . import models
from .errors import InputError, ModelError, known_name, unknown_name
from .io.calibration import read_calibration, shipped
from .io.files import PathLike
from .model import Model


def available() -> list[str]:
    """The names of the built-in models.

    >>> "fiscal_news" in sm.available()
    True
    """
    return sorted(module.name for module in pkgutil.iter_modules(models.__path__) if not module.name.startswith("_"))


def _from_file(reference: str) -> Model:
    file, variable = (reference, "model") if reference.endswith(".py") else reference.rsplit(":", 1)
    if not os.path.isfile(file):
        raise InputError(f"Cannot read {file}: there is no such file.")
    folder = str(Path(file).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # as when the file is run, it can import its neighbours
    try:
        names = runpy.run_path(file, run_name=f"ssj_user_{Path(file).stem}")
    except ModelError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"Running {where} fails with {type(error).__name__}: {error}") from error
    if variable in names and not isinstance(names[variable], Model):
        raise InputError(f"In {file}, {variable} is a {type(names[variable]).__name__}. It must be an sm.Model.")
    found = {name: value for name, value in names.items() if isinstance(value, Model)}
    return found[known_name(f"model in {file}:", variable, found)]


def calibrated(model: Model, calibration: PathLike, seen: tuple[Path, ...] = ()) -> Model:
    named = shipped(model.name)
    path = named.get(calibration) if isinstance(calibration, str) else None
    if path is None and not Path(calibration).suffix and not os.path.exists(calibration):
        raise unknown_name(f"calibration of {model.name}:", os.fspath(calibration), named)
    file = read_calibration(path or calibration)
    if file.model not in ("", model.name):
        raise InputError(f"{file.path} is a calibration of {file.model!r}, not of {model.name!r}.")
    if file.path.resolve() in seen:
        raise InputError(f"{file.path} is its own base.")
    if file.base:
        base = file.path.parent / file.base if Path(file.base).suffix else file.base
        model = calibrated(model, base, (*seen, file.path.resolve()))
    return model._with_calibration(file)


def load(model: "str | Model", calibration: PathLike | None = None, /, **overrides: Any) -> Model:
    """A built-in model by name, or a user's as "file.py:variable"; then a calibration, then single values.

    `calibration` is the name of a shipped one, or the path of a TOML file with the values that differ.

    >>> model = sm.load("fiscal_news", "benchmark", kappa=2.0)
    """
    calibration = overrides.pop("calibration", calibration)
    if isinstance(model, Model):
        found = model
    elif (reference := str(model)).endswith(".py") or ".py:" in reference:
        found = _from_file(reference)
    else:
        found = importlib.import_module(f"{models.__name__}.{known_name('model', model, available())}").model
    return (found if calibration is None else calibrated(found, calibration)).replace(**overrides)
