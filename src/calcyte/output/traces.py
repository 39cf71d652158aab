"""traces.csv: one row for each recorded time, with every digit kept."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calcyte.output.files import replace_text, writing


def start(path: Path, columns: Sequence[str]) -> None:
    line = io.StringIO()
    # A spreadsheet would run a name that starts like a formula.
    csv.writer(line, lineterminator="\n").writerow(f"'{name}" if name[0] in "=+-@" else name for name in columns)
    replace_text(path, line.getvalue())


def append(path: Path, rows: np.ndarray) -> None:
    with writing(path), path.open("a", encoding="utf-8") as file:
        file.writelines(",".join(map(repr, row)) + "\n" for row in rows.tolist())
