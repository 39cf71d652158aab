"""Finding the moment within a step at which the user's `until` turns true."""

from collections.abc import Callable

import numpy as np

_STRIDE = 0.02  # the part of its largest value by which a figure may move between two looks
_MOST_LOOKS = 32


class StopLocator:
    """`holds` is asked of rows, whose first entry is the time. `columns` marks the figures that tell of movement."""

    def __init__(self, holds: Callable[[np.ndarray], bool], columns: np.ndarray) -> None:
        self._holds, self._columns = holds, columns
        self._largest = np.zeros(columns.sum())

    def first_row(self, last: np.ndarray, end: np.ndarray, row_at: Callable[[float], np.ndarray]) -> np.ndarray | None:
        """The earliest row at which it holds, after the `last` one and up to that at the step's `end`."""
        before = last[0]
        for t in np.linspace(last[0], end[0], self._looks(last, row_at((last[0] + end[0]) / 2), end) + 1)[1:]:
            if self._holds(row := end if t == end[0] else row_at(t)):
                break
            before = t
        else:
            return None
        if self._holds(last):  # it has changed its mind, so it goes by a count or a clock and not by the row
            return end
        for _ in range(24):
            middle = row_at((before + row[0]) / 2)
            before, row = (before, middle) if self._holds(middle) else (middle[0], row)
        return row

    def _looks(self, *rows: np.ndarray) -> int:
        """Enough to see a figure pass through a window, or a peak that it reaches only between the ends."""
        figures = first, middle, last = np.nan_to_num(np.array(rows)[:, self._columns], posinf=0, neginf=0)
        self._largest = np.maximum(self._largest, abs(figures).max(axis=0))
        bend = abs(first - 2 * middle + last) / (self._largest + 1e-300)
        move = abs(last - first) / (self._largest + 1e-300)
        looks = np.maximum(move / _STRIDE, np.where(move < 2 * bend, np.sqrt(bend / 1e-4), 0))
        return int(np.clip(looks.max(initial=0), 1, _MOST_LOOKS))
