"""Calibration files: parameters in TOML, with their meanings, sources and ranges."""

import dataclasses
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..declarations import Parameter
from ..errors import InputError, known_name, unknown_name, whole_number
from .files import PathLike, read_text

FORMAT = 1
TEXT_KEYS = ("model", "description", "base")
TABLES = ("parameters",)


@dataclass(frozen=True)
class CalibrationFile:
    path: Path
    parameters: dict[str, Parameter]
    model: str = ""
    description: str = ""
    base: str = ""


def shipped(model: str) -> dict[str, Path]:
    """The calibrations of a built-in model. A wheel holds them inside the package, a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = (package if (package / "calibration").is_dir() else package.parent) / "calibration" / model
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_toml(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. A line should look like `beta = 0.99`, with text in quotes."
        ) from None
    if not content:
        raise InputError(f"{path} is empty.")
    version = whole_number(f"`format` in {path}", content.pop("format", 1), 1, 1_000_000)
    if version > newest:
        raise InputError(f"{path} has {kind} format {version!r}, and this release reads up to {newest}. Upgrade it.")
    return content


def record(kind: Any, entry: Any, where: str) -> Any:
    """A dataclass from a TOML table with its fields."""
    if not isinstance(entry, dict):
        raise InputError(f"{where} must be a table, but is {entry!r}.")
    fields = dataclasses.fields(kind)
    for key in entry:
        known_name(f"key of {where}:", key, (field.name for field in fields))
    for field in fields:
        if field.name not in entry and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{where} needs `{field.name}`.")
    return kind(**entry)


def read_calibration(path: PathLike) -> CalibrationFile:
    content = read_toml(path, "calibration", FORMAT)
    texts = {key: str(content.pop(key)) for key in TEXT_KEYS if key in content}
    tables = {key: content.pop(key, {}) for key in TABLES}
    for key, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"In {path}, `{key}` must be a table: write [{key}] on a line of its own.")
    # What is left are parameters written without the heading [parameters].
    for key, entry in content.items():
        if isinstance(entry, dict) and "value" not in entry:
            raise unknown_name(f"section of {path}:", key, TABLES)
        if key in tables["parameters"]:
            raise InputError(f"{path} gives {key} twice.")
    parameters = {
        name: record(Parameter, entry, f"{name} in {path}") if isinstance(entry, dict) else Parameter(entry)
        for name, entry in (content | tables["parameters"]).items()
    }
    return CalibrationFile(Path(path), parameters, **texts)
