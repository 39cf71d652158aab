"""Recordings from CSV files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calcyte.errors import ModelError
from calcyte.learn.recordings import Recording, checked
from calcyte.spreadsheets import Sheet, read_sheet, split_heading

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
_SUFFIXES = [unit for table in _UNITS.values() for unit in table if unit not in ("", "1", "-")]  # as in `ca_uM`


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
        names[role] = (split_heading(str(title), _SUFFIXES)[0],)
    needed = [role for role in names if role in _UNITS or role in (columns or ())]

    def candidates(headings: list[str]) -> dict[str, list[int]]:
        """The columns that could have each role. A role with none is left out."""
        given = [split_heading(heading, _SUFFIXES)[0] for heading in headings]
        return {role: at for role in names if (at := [k for k, name in enumerate(given) if name in names[role]])}

    try:
        sheet = read_sheet(
            path,
            is_header=lambda cells: candidates(cells).keys() >= set(needed),
            wanted=", ".join(repr(names[role][0]) for role in needed),
            advice="Add them, or name yours: columns={'t': ..., 'ca': ..., 'p': ...}.",
        )
        return _recordings(sheet, candidates(sheet.headings))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _recordings(sheet: Sheet, candidates: dict[str, list[int]]) -> list[Recording]:
    column, factors = {}, []
    for role, found in candidates.items():
        if len(found) > 1:
            headings = [sheet.headings[k] for k in found]
            raise ModelError(f"Row {sheet.header_number}: {headings} could each be {role!r}. Rename all but one.")
        column[role] = found[0]
        if role in _UNITS:
            factors.append(_factor(sheet, found[0], _UNITS[role]))
    sheet.check_filled(column.values())
    values = sheet.numbers([column[role] for role in _UNITS], factors, percent=[column["p"]])
    sweeps: dict[str, list[int]] = {}
    for k, (_, cells) in enumerate(sheet.rows):
        sweeps.setdefault(cells[column["sweep"]].casefold() if "sweep" in column else "", []).append(k)
    return [_recording(values[rows], [sheet.rows[k][0] for k in rows]) for rows in sweeps.values()]


def _factor(sheet: Sheet, column: int, units: Mapping[str, float]) -> float:
    """What converts a column from the unit in its heading."""
    heading = sheet.headings[column]
    unit = split_heading(heading, _SUFFIXES)[1].lower()
    if unit in ("open", "t"):  # P(open) and u(t) name no unit
        return 1
    if unit not in units:
        raise ModelError(
            f"Row {sheet.header_number}: the unit in {heading!r} is unknown. Convert the column "
            f"to one of {', '.join(filter(None, units))}."
        )
    return units[unit]


def _recording(values: np.ndarray, row_numbers: list[int]) -> Recording:
    if len(values) < 2:
        raise ModelError(f"Row {row_numbers[0]} is the only one of its sweep. A recording needs two or more.")
    return Recording(*checked(*values.T, place=lambda k: f"Row {row_numbers[k]}"))
