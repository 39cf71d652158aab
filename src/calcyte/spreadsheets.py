"""CSV files as spreadsheets and people save them: any encoding, separator and decimal mark, and units in headings.

An error names the row. The caller adds the name of the file.
"""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calcyte.errors import ModelError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """A header and the rows below it, without blank rows and comments. Columns are counted from 0."""

    header_number: int
    headings: list[str]
    rows: list[tuple[int, list[str]]]
    """Each row's number in the file, and its cells."""

    def check_filled(self, columns: Collection[int]) -> None:
        """Refuse a sheet with no rows, a row that is wider than the header, or a gap in one of these columns."""
        if not self.rows:
            raise ModelError("There are no rows below the header. Export the data too.")
        for number, cells in self.rows:
            if any(cells[len(self.headings) :]):
                raise ModelError(
                    f"Row {number} has more cells than the header. "
                    "If its decimals are commas, separate with semicolons."
                )
            for k in columns:
                if k >= len(cells) or not cells[k]:
                    raise ModelError(
                        f"Row {number} has no value for {self.headings[k]!r}. Fill it in, or delete the row."
                    )

    def numbers(self, columns: Sequence[int], factors: Sequence[float], percent: Collection[int] = ()) -> np.ndarray:
        """An array (row, column) of these columns, each times its factor. A cell of NaN or inf gives NaN.

        In the columns listed in `percent`, a cell such as `12 %` gives 0.12 whatever the factor.
        """
        self.check_filled(columns)
        _check_decimals([(number, cells[k]) for number, cells in self.rows for k in columns])
        scaled = list(zip(columns, factors, strict=True))
        return np.array(
            [
                [_number(cells[k], number, self.headings[k], factor, k in percent) for k, factor in scaled]
                for number, cells in self.rows
            ]
        )


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], wanted: str, advice: str = "Add them.") -> Sheet:
    """The table below the first row that `is_header` accepts. The separator is the one that reveals such a row.

    If there is none, the error says that the headings `wanted` are missing, and ends with `advice`.
    """
    text = _text(path)
    for separator in ",;\t| ":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        try:
            for number, cells in rows:
                if cells and not _NUMBER.fullmatch(cells[0]) and is_header(cells):
                    return Sheet(number, cells, [(n, row) for n, row in rows if any(row) and row[0][:1] != "#"])
        except csv.Error as error:
            raise ModelError(f"Row {reader.line_num} is not CSV ({error}). Look for an unclosed quote.") from None
    raise ModelError(f"No row has headers for {wanted}; the file starts with {text.strip()[:60]!r}. {advice}")


def split_heading(heading: str, units: Collection[str] = ()) -> tuple[str, str]:
    """The name and the unit in `Time (ms)`, `[Ca2+] / nM`, `ca_uM` or `P %`.

    The name is in lower case, without spaces or signs. The unit keeps its case, with u for µ, and is empty if
    there is none. Outside brackets, only one of `units` is taken for a unit.
    """
    heading = unicodedata.normalize("NFKC", heading).strip()
    heading = re.sub("\N{GREEK SMALL LETTER MU}", "u", heading, flags=re.IGNORECASE)
    found = re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", heading)
    if units and not found:
        found = re.fullmatch(rf"(.+?)[\s_/]+({'|'.join(map(re.escape, units))})", heading, re.IGNORECASE)
    name, unit = found.groups() if found else (heading, "")
    return re.sub(r"[\W_]", "", name.lower()), unit.strip()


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
        # Numbers and units are ASCII or µ, on which the code pages of Windows and the Mac agree.
        text = data.decode("latin-1")
    if "\0" in text:
        raise ModelError("This is not text, or is UTF-16 with no byte-order mark. Save it as CSV in UTF-8.")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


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


def _number(cell: str, row: int, heading: str, factor: float, percent: bool) -> float:
    if cell.lower().lstrip("+-") in ("nan", "inf"):
        return math.nan
    digits = cell
    if percent and cell.endswith("%"):
        digits, factor = cell[:-1].strip(), 0.01
    if not _NUMBER.fullmatch(digits):
        raise ModelError(f"Row {row}: {cell!r} under {heading!r} is not a plain number. Mend it, or delete the row.")
    return float(digits.replace(",", ".")) * factor
