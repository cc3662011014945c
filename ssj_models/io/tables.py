"""Write columns as CSV or JSON, without importing pandas."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from .files import PathLike, check_writable, write_text

TABLE_SUFFIXES = (".csv", ".json")


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return None if isinstance(value, float) and math.isnan(value) else value


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_table(path: PathLike, columns: Mapping[str, Iterable[Any]], **notes: Any) -> None:
    """CSV has a header and the rows. JSON has one list for each column under "data", beside the `notes`."""
    data = {str(name): [_plain(value) for value in column] for name, column in columns.items()}
    if check_writable(path, TABLE_SUFFIXES).suffix.lower() == ".json":
        data = {name: [str(x) if x in (math.inf, -math.inf) else x for x in column] for name, column in data.items()}
        write_text(path, json.dumps({**notes, "data": data}, default=str) + "\n")
        return
    text = io.StringIO()
    rows = [list(data), *zip(*data.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue())
