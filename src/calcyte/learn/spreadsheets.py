"""Recordings from CSV files, as spreadsheets and people save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from calcyte.errors import ModelError
from calcyte.learn.recordings import Recording, checked

type Rows = list[tuple[int, list[str]]]  # each with its number in the file

# Headers, in lower case and without spaces, signs or a unit.
_NAMES = {
    "t": ("t", "time"),
    "ca": ("ca", "calcium", "ca2", "u"),
    "p": ("p", "po", "popen", "open", "openprobability"),
    "sweep": ("sweep", "signal", "recording", "trial"),
}
_UNITS = {
    "t": {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60},
    "ca": {"": 1, "um": 1, "umol/l": 1, "nm": 1e-3, "nmol/l": 1e-3, "mm": 1e3, "mmol/l": 1e3, "m": 1e6},
    "p": {"": 1, "1": 1, "-": 1, "%": 0.01},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_csv(path: str | Path, *, columns: Mapping[str, str] | None = None) -> list[Recording]:
    """The recordings in a file with columns for time, calcium and open probability, and perhaps the sweep.

    A header may give a unit, as in `Time (ms)`. Without one, numbers are in s and µM.

    Args:
        columns: The file's own headers for any of "t", "ca", "p" and "sweep", if they are unusual.
    """
    path, names = Path(path), dict(_NAMES)
    for role, title in (columns or {}).items():
        if role not in names:
            raise ModelError(f"`columns` has the keys 't', 'ca', 'p' and 'sweep', not {role!r}.")
        names[role] = (_header(str(title))[0],)
    try:
        return _recordings(*_table(_text(path), names, {"t", "ca", "p", *(columns or ())}))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


@dataclass(frozen=True)
class _Column:
    role: str
    index: int
    title: str
    factor: float


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"{error.strerror}. Check the path.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("This is a workbook. Save its sheet as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ModelError(f"Its {encoding.upper()} text is cut short or damaged. Save it again.") from None
        # All that we read is ASCII or µ, which the code pages of Windows and the Mac agree on.
        text = data.decode("latin-1")
    if "\0" in text:
        raise ModelError("This is not text, or is UTF-16 with no byte-order mark. Save it as CSV in UTF-8.")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def _header(cell: str) -> tuple[str, str]:
    """The name and the unit in `Time (ms)`, `[Ca2+] / nM`, `ca_uM` or `P %`."""
    cell = cell.strip().lower().replace("\N{GREEK SMALL LETTER MU}", "u")
    known = "|".join(unit for table in _UNITS.values() for unit in table if unit not in ("", "1", "-"))
    found = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", cell) or re.fullmatch(rf"(.+?)[\s_/]+({known})", cell)
    name, unit = found.groups() if found else (cell, "")
    return re.sub(r"[\W_]", "", name), "" if unit in ("open", "t") else unit.strip()  # P(open) and u(t) name no unit


def _table(text: str, names: Mapping[str, tuple[str, ...]], needed: set[str]) -> tuple[dict[str, _Column], int, Rows]:
    """The columns, the header's width, and the rows below it. The separator is the one that reveals a header."""
    for separator in ",;\t| ":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        try:
            for number, cells in rows:
                if cells and _NUMBER.fullmatch(cells[0]):
                    continue
                titles = [_header(cell)[0] for cell in cells]
                found = {role: [k for k, title in enumerate(titles) if title in names[role]] for role in names}
                if all(found[role] for role in needed):
                    columns = {role: _column(role, at, cells, number) for role, at in found.items() if at}
                    return columns, len(cells), [(n, row) for n, row in rows if any(row) and row[0][:1] != "#"]
        except csv.Error as error:
            raise ModelError(f"Row {reader.line_num} is not CSV ({error}). Look for an unclosed quote.") from None
    raise ModelError(
        f"No row has headers for {', '.join(repr(names[role][0]) for role in names if role in needed)}; the file "
        f"starts with {text.strip()[:60]!r}. Add them, or name yours: columns={{'t': ..., 'ca': ..., 'p': ...}}."
    )


def _column(role: str, indices: list[int], cells: list[str], number: int) -> _Column:
    if len(indices) > 1:
        raise ModelError(f"Row {number}: {[cells[k] for k in indices]} could each be {role!r}. Rename all but one.")
    title = cells[indices[0]]
    unit = _header(title)[1]
    if role in _UNITS and unit not in _UNITS[role]:
        raise ModelError(
            f"Row {number}: the unit in {title!r} is unknown. Convert the column "
            f"to one of {', '.join(filter(None, _UNITS[role]))}."
        )
    return _Column(role, indices[0], title, _UNITS[role][unit] if role in _UNITS else 1)


def _recordings(columns: dict[str, _Column], width: int, rows: Rows) -> list[Recording]:
    if not rows:
        raise ModelError("There are no rows below the header. Export the data too.")
    sweeps: dict[str, Rows] = {}
    for number, cells in rows:
        if any(cells[width:]):
            raise ModelError(
                f"Row {number} has more cells than the header. If its decimals are commas, separate with semicolons."
            )
        for column in columns.values():
            if column.index >= len(cells) or not cells[column.index]:
                raise ModelError(f"Row {number} has no value for {column.title!r}. Fill it in, or delete the row.")
        sweeps.setdefault(cells[columns["sweep"].index].casefold() if "sweep" in columns else "", []).append(
            (number, cells)
        )
    measured = [columns[role] for role in ("t", "ca", "p")]
    _check_decimals([(number, cells[column.index]) for number, cells in rows for column in measured])
    return [_recording(sweep, measured) for sweep in sweeps.values()]


def _recording(rows: Rows, columns: list[_Column]) -> Recording:
    values = [[_number(cells[column.index], number, column) for column in columns] for number, cells in rows]
    if len(rows) < 2:
        raise ModelError(f"Row {rows[0][0]} is the only one of its sweep. A recording needs two or more.")
    return Recording(*checked(*zip(*values, strict=True), place=lambda k: f"Row {rows[k][0]}"))


def _check_decimals(cells: list[tuple[int, str]]) -> None:
    """1,250 may be a thousand and more. It is a decimal only if the file's other numbers say so."""
    marked = {mark: [(n, cell) for n, cell in cells if mark in cell and _NUMBER.fullmatch(cell)] for mark in ".,"}
    if all(marked.values()):
        number, cell = min(marked.values(), key=len)[0]
        raise ModelError(
            f"Row {number}: {cell!r} has another decimal mark than the other numbers. "
            "Use one mark, and no thousands separator."
        )
    if marked[","] and all(_GROUPED.fullmatch(cell) for _, cell in marked[","]):
        number, cell = marked[","][0]
        raise ModelError(f"Row {number}: the comma in {cell!r} may mark decimals or thousands. Use a decimal point.")


def _number(cell: str, row: int, column: _Column) -> float:
    if cell.lower().lstrip("+-") in ("nan", "inf"):
        return math.nan
    percent = cell.endswith("%") and column.role == "p"
    digits = cell.removesuffix("%").strip() if percent else cell
    if not _NUMBER.fullmatch(digits):
        raise ModelError(
            f"Row {row}: {cell!r} under {column.title!r} is not a plain number. Mend it, or delete the row."
        )
    return float(digits.replace(",", ".")) * (0.01 if percent else column.factor)
