"""Tables of numbers that grow row by row, and their CSV files, in which every digit is kept."""

import csv
import io
from array import array
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from calcyte.errors import OutputError
from calcyte.output.storage.files import replace_text, sync, writing


class Sheet:
    def __init__(self, columns: Sequence[str]) -> None:
        self._columns = columns
        self._numbers = array("d")
        self._written = 0  # rows

    def __len__(self) -> int:
        return len(self._numbers) // len(self._columns)

    def add(self, rows: np.ndarray) -> None:
        self._numbers.frombytes(rows.tobytes())

    def table(self, first: int = 0) -> np.ndarray:
        return np.frombuffer(self._numbers).reshape(-1, len(self._columns))[first:].copy()

    def start(self, path: Path) -> None:
        line = io.StringIO()
        # A spreadsheet would run a name that starts like a formula.
        names = (f"'{name}" if name.lstrip()[0] in "=+-@" else name for name in self._columns)
        csv.writer(line, lineterminator="\n").writerow(names)
        replace_text(path, line.getvalue())

    def append_to(self, path: Path, durable: bool) -> None:
        with writing(path), path.open("a", encoding="utf-8") as file:
            file.writelines(",".join(map(repr, row.tolist())) + "\n" for row in self.table(self._written))
            if durable:
                sync(file)
        self._written = len(self)

    def read_back(self, path: Path, count: int | None = None) -> None:
        """Read the first rows of a file, or all whole ones: a run that was killed may have left half a row."""
        try:
            with path.open("rb") as file:
                file.readline()
                for number, line in enumerate(islice(file, count), start=2):
                    if line.endswith(b"\n"):
                        self._numbers.extend(self._parse(line, number))
        except (OSError, ValueError) as error:
            raise OutputError(f"{path} is missing or was changed: {error}. Restore it.") from error
        if count is not None and len(self) < count:
            raise OutputError(f"{path} has {len(self)} rows, but had {count} at the checkpoint. Restore it.")
        self._written = len(self)

    def trim(self, path: Path) -> None:
        """Drop the rows of the file that come after ours. The run is about to write them again."""
        with writing(path), path.open("r+b") as file:
            file.truncate(sum(map(len, islice(file, len(self) + 1))))

    def _parse(self, line: bytes, number: int) -> list[float]:
        if len(cells := line.split(b",")) != len(self._columns):
            raise ValueError(f"line {number} has {len(cells)} cells, not {len(self._columns)}")
        return list(map(float, cells))
