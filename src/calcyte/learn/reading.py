"""Recordings from CSV files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from calcyte.errors import ModelError
from calcyte.learn.recordings import Recording, checked, recording_of
from calcyte.learn.senses import CALCIUM, VOLTAGE, Sense
from calcyte.parallel import warn_once
from calcyte.spreadsheets import Sheet, read_sheet, split_heading

# Headers, in lower case and without spaces, signs or a unit.
_NAMES = {
    "t": ("t", "time"),
    "ca": ("ca", "calcium", "ca2", "u"),
    "v": ("v", "vm", "voltage", "potential", "membranevoltage", "membranepotential", "vcmd", "commandvoltage"),
    "p": ("p", "po", "popen", "open", "openprobability"),
    "sweep": ("sweep", "signal", "recording", "trial"),
}
_UNITS = {
    "t": {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "min": 60},
    "ca": {"": 1, "um": 1, "umol/l": 1, "nm": 1e-3, "nmol/l": 1e-3, "mm": 1e3, "mmol/l": 1e3, "m": 1e6},
    "v": {"": 1, "mv": 1, "millivolts": 1, "v": 1e3, "volts": 1e3},
    "p": {"": 1, "1": 1, "-": 1, "%": 0.01},
}


def _split(heading: str, role: str) -> tuple[str, str]:
    """A unit may follow without brackets, as in `ca_uM`. Voltage keeps to its own, for the m of `V_m` is not molar."""
    roles = ["v"] if role == "v" else ["t", "ca", "p"]
    return split_heading(heading, [unit for one in roles for unit in _UNITS[one] if unit not in ("", "1", "-")])


def read_csv(path: str | Path, *, columns: Mapping[str, str] | None = None) -> list[Recording]:
    """The recordings in a file with columns for time, calcium or voltage, open probability, and perhaps the sweep.

    A header may give a unit, as in `Time (ms)`. Without one, numbers are in s, µM and mV.
    Of a file with both calcium and voltage, calcium is read, unless `columns` names the voltage.

    Args:
        columns: The file's own headers for any of "t", "ca" or "v", "p" and "sweep", if they are unusual.
    """
    path, names, columns = Path(path), dict(_NAMES), columns or {}
    for role, title in columns.items():
        if role not in names:
            raise ModelError(f"`columns` has the keys 't', 'ca', 'v', 'p' and 'sweep', not {role!r}.")
        names[role] = (_split(str(title), role)[0],)
    if "ca" in columns and "v" in columns:
        raise ModelError("`columns` names both 'ca' and 'v', but a gate senses one of the two. Leave the other out.")
    senses = [one for one in (CALCIUM, VOLTAGE) if one.key in columns] or [CALCIUM, VOLTAGE]

    def candidates(headings: list[str]) -> dict[str, list[int]]:
        """The columns that could have each role. A role with none is left out."""
        at = {role: [k for k, one in enumerate(headings) if _split(one, role)[0] in names[role]] for role in names}
        return {role: found for role, found in at.items() if found}

    def is_header(cells: list[str]) -> bool:
        found = candidates(cells)
        return found.keys() >= {"t", "p", *columns} and any(one.key in found for one in senses)

    roles = [["t"], [one.key for one in senses], ["p"], *[["sweep"]] * ("sweep" in columns)]
    try:
        sheet = read_sheet(
            path,
            is_header=is_header,
            wanted=", ".join(" or ".join(repr(names[role][0]) for role in either) for either in roles),
            advice="Add them, or name yours: columns={'t': ..., 'ca': ..., 'p': ...}, with 'v' for a voltage.",
        )
        found = candidates(sheet.headings)
        sense = next(one for one in senses if one.key in found)
        unread = found.pop("v" if sense is CALCIUM else "ca", [])
        for k in unread if len(senses) > 1 else ():
            if len({cell for _, cells in sheet.rows for cell in cells[k : k + 1] if cell}) > 1:
                warn_once(
                    f"{path} has calcium and a voltage that varies, and calcium is read. Choose one with "
                    f"columns={{'ca': {sheet.headings[found['ca'][0]]!r}}} or columns={{'v': {sheet.headings[k]!r}}}."
                )
        return _recordings(sheet, found, sense)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _recordings(sheet: Sheet, candidates: dict[str, list[int]], sense: Sense) -> list[Recording]:
    column, factors = {}, []
    for role, found in candidates.items():
        if len(found) > 1:
            headings = [sheet.headings[k] for k in found]
            raise ModelError(f"Row {sheet.header_number}: {headings} could each be {role!r}. Rename all but one.")
        column[role] = found[0]
        if role in _UNITS:
            factors.append(_factor(sheet, found[0], role))
    sheet.check_filled(column.values())
    values = sheet.numbers([column[role] for role in ("t", sense.key, "p")], factors, percent=[column["p"]])
    sweeps: dict[str, list[int]] = {}
    for k, (_, cells) in enumerate(sheet.rows):
        sweeps.setdefault(cells[column["sweep"]].casefold() if "sweep" in column else "", []).append(k)
    return [_recording(sense, values[rows], [sheet.rows[k][0] for k in rows]) for rows in sweeps.values()]


def _factor(sheet: Sheet, column: int, role: str) -> float:
    """What converts a column from the unit in its heading."""
    heading, units = sheet.headings[column], _UNITS[role]
    unit = _split(heading, role)[1].lower()
    if unit in ("open", "t"):  # P(open) and u(t) name no unit
        return 1
    if unit not in units:
        raise ModelError(
            f"Row {sheet.header_number}: the unit in {heading!r} is unknown. Convert the column "
            f"to one of {', '.join(filter(None, units))}."
            + f" If it is the voltage, pass columns={{'v': {heading!r}}}."
            * (role == "ca" and unit in _UNITS["v"])
        )
    return units[unit]


def _recording(sense: Sense, values: np.ndarray, row_numbers: list[int]) -> Recording:
    if len(values) < 2:
        raise ModelError(f"Row {row_numbers[0]} is the only one of its sweep. A recording needs two or more.")
    return recording_of(sense, *checked(sense, *values.T, place=lambda k: f"Row {row_numbers[k]}"))
