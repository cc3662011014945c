"""Read a table as people save it: CSV, TSV or xlsx, with title rows, any separator and any decimal mark."""

import csv
import io
import math
import numbers
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, ModelWarning
from .files import PathLike, decoded, read_bytes

MAX_ROWS = 1_000_000
HEADER_WITHIN = 200
MISSING = {
    "",
    ".",
    "..",
    "...",
    "-",
    "--",
    "–",
    "—",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "#nv",
    "nan",
    "null",
    "none",
    "\\n",
}


@dataclass(frozen=True)
class Sheet:
    source: str
    header: list[str]
    rows: list[list[Any]]  # as long as the header
    lines: list[int]
    separator: str

    def column(self, position: int) -> list[Any]:
        return [row[position] for row in self.rows]

    def where(self, row: int, position: int) -> str:
        return f"{self.source}, line {self.lines[row]}, column {self.header[position] or position + 1}"

    def only(self, kept: Sequence[int]) -> "Sheet":
        return Sheet(
            self.source, self.header, [self.rows[k] for k in kept], [self.lines[k] for k in kept], self.separator
        )


def cleaned(cell: Any) -> Any:
    """Without the padding, invisible marks and quoting that spreadsheets and web pages add."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    text = cell.strip()
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", text)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'").strip()


def is_missing(cell: Any) -> bool:
    return cell.lower() in MISSING if isinstance(cell, str) else cell != cell


def _spelling(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.lstrip("# ").lower())


def find_column(header: Sequence[str], name: str, source: str, taken: Sequence[str] = ()) -> int | None:
    """An exact name wins over another letter case. Columns that are exactly one of `taken` belong to others."""
    found = [k for k, title in enumerate(header) if title == name]
    found = found or [k for k, title in enumerate(header) if _spelling(title) == _spelling(name) and title not in taken]
    if len(found) > 1:
        raise InputError(f"{source} has {len(found)} columns that could be {name}. Rename or remove all but one.")
    return found[0] if found else None


def _workbook_tables(raw: bytes, path: PathLike) -> Iterator[tuple[str, list[list[Any]]]]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 1_000_000_000:
            raise InputError(f"{path} unpacks to more than the limit of 1 GB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            books = [openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)]
        for values, formulas in zip(*(book.worksheets for book in books), strict=True):
            # A formula that was never calculated has no value, and must not pass for a blank.
            pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True)
            yield "", [[f if v is None else v for v, f in zip(*pair, strict=True)] for pair in pairs]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None


def _text_tables(text: str) -> Iterator[tuple[str, list[list[Any]]]]:
    for separator in (",", ";", "\t", "|"):
        if separator in text or separator == ",":
            try:
                yield separator, list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
            except csv.Error:
                continue
    yield " ", [line.split() for line in text.splitlines()]


def read_sheet(path: PathLike, score: Callable[[list[str]], int]) -> Sheet:
    """The table below the row that `score` likes best as a header, under any separator or on any worksheet."""
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in the old xls format. Save it as xlsx or CSV.")
    if raw.count(b"\n") > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
    tables = _workbook_tables(raw, path) if raw.startswith(b"PK\x03\x04") else _text_tables(decoded(raw, path))
    candidates = [
        (score(header := [str(cleaned(cell)) for cell in row]), separator, rows, line, header)
        for separator, rows in tables
        for line, row in enumerate(rows[:HEADER_WITHIN])
        if any(row)
    ]
    if not candidates:
        raise InputError(f"{path} is empty.")
    # A title may mention every name, too, but it has no numbers right below it.
    _, separator, rows, line, header = max(candidates, key=lambda c: (c[0], c[1] != " ", _has_numbers(c[2], c[3] + 1)))
    body = [[cleaned(cell) for cell in row] for row in rows[line + 1 :]]
    for number, row in enumerate(body, line + 2):
        if any(cell != "" for cell in row[len(header) :]) and _has_numbers([row[len(header) :]], 0):
            raise InputError(
                f"{path}, line {number} has {len(row)} values for {len(header)} columns. "
                "If it has decimal commas, quote them or separate the columns with semicolons."
            )
    named = max(position for position, title in enumerate(header) if title) + 1 if any(header) else 0
    if short := [k for k, row in enumerate(body, line + 2) if 1 < len(row) < named and _has_numbers([row], 0)]:
        message = f"{path}, line {short[0]} has fewer values than the header. The last ones count as missing."
        warnings.warn(message, ModelWarning, stacklevel=2)
    kept = [(number, row) for number, row in enumerate(body, line + 2) if [str(cell) for cell in row] != header]
    padded = [(row + [""] * len(header))[: len(header)] for _, row in kept]
    return Sheet(str(path), header, padded, [number for number, _ in kept], separator)


def looks_numeric(cell: Any) -> bool:
    return isinstance(cell, numbers.Real) or bool(
        re.fullmatch(r"[-+−(]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?\)? ?%?", str(cell))
    )


def _has_numbers(rows: list[list[Any]], line: int) -> bool:
    return any(looks_numeric(cleaned(cell)) for row in rows[line : line + 1] for cell in row)


def _decimal_mark(sheet: Sheet, positions: Sequence[int]) -> str:
    """The mark that some number proves. Something like 1,234 proves nothing."""
    proofs, doubtful = {}, None
    for position in positions:
        for row, cell in enumerate(sheet.column(position)):
            marks = re.findall("[.,]", cell) if isinstance(cell, str) and looks_numeric(cell) else []
            if len(marks) == 1 and re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful = (row, position) if marks == [","] else doubtful
            elif marks:
                grouping = len(marks) > 1 and len(set(marks)) == 1
                proofs[{".": ",", ",": "."}[marks[-1]] if grouping else marks[-1]] = row, position
    if len(proofs) > 1:
        raise InputError(
            f"{sheet.where(*proofs[','])} has a decimal comma, but line {sheet.lines[proofs['.'][0]]} a point."
        )
    if doubtful and list(proofs) != [","] and (proofs or sheet.separator != ";"):
        cell = sheet.rows[doubtful[0]][doubtful[1]]
        if not proofs or sheet.separator == ";":
            raise InputError(f"{sheet.where(*doubtful)}: is the comma in {cell} decimal? Write numbers like 1234.5.")
    return next(iter(proofs), "," if doubtful else ".")


def read_numbers(sheet: Sheet, positions: Sequence[int]) -> list[list[float]]:
    """By column, with NaN for what is missing."""
    mark = _decimal_mark(sheet, positions)
    plain = str.maketrans(
        {mark: ".", ",."[mark == ","]: None, " ": None, "'": None, "−": "-", "(": "-", ")": None, "%": None}
    )

    def number(row: int, position: int) -> float:
        cell = sheet.rows[row][position]
        if is_missing(cell):
            return math.nan
        try:
            value = float(cell.translate(plain)) / (100 if "%" in cell else 1) if isinstance(cell, str) else float(cell)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value) or isinstance(cell, bool) or not looks_numeric(cell):
            raise InputError(f"{sheet.where(row, position)}: {cell!r} is not a number. Leave a missing value blank.")
        return value

    return [[number(row, position) for row in range(len(sheet.rows))] for position in positions]
