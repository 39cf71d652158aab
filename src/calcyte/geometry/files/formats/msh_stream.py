"""The sections of a Gmsh file and the numbers in them, which follow one order in ASCII and in binary."""

import re
from collections.abc import Iterator

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers

_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r)")


def sections(data: bytes) -> Iterator[tuple[str, bytes, int]]:
    """The name, the body and the offset of each section."""
    position = 0
    while start := _START.search(data, position):
        name, end_mark = start[1].decode(), b"$End" + start[1]
        end = data.find(end_mark, start.end())
        if end < 0:
            raise GeometryError(f"It ends inside its ${name} section, so it is cut short. Copy or export it again.")
        yield name, data[start.end() : end], start.end()
        position = end + len(end_mark)


class Stream:
    """Hands out a section's numbers in turn. Anything amiss is a ValueError."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.binary = binary
        self._body = body
        self._numbers = np.empty(0) if binary else numbers.parse(body)
        self._position = 0

    def ints(self, count: int) -> np.ndarray:
        return numbers.whole(self.take(count, "<i4"))

    def sizes(self, count: int) -> np.ndarray:
        return numbers.whole(self.take(count, "<i8"))

    def floats(self, count: int) -> np.ndarray:
        return self.take(count, "<f8")

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def count_line(self) -> int:
        """The count that opens a section of version 2, which is text even in a binary file."""
        if not self.binary:
            return self.size()
        self._position = self._body.index(b"\n") + 1
        return int(self._body[: self._position])

    def rest(self) -> np.ndarray:
        """All the integers that are left."""
        if self.binary:
            return self.ints((len(self._body) - self._position) // 4)
        return self.ints(len(self._numbers) - self._position)

    def ahead(self) -> np.ndarray:
        """What is left, without taking it: numbers, or in a binary file bytes."""
        return (np.frombuffer(self._body, np.uint8) if self.binary else self._numbers)[self._position :]

    def take(self, count: int, dtype: str | np.dtype) -> np.ndarray:
        width, end = (np.dtype(dtype).itemsize, len(self._body)) if self.binary else (1, len(self._numbers))
        start, stop = self._position, self._position + int(count) * width
        if not start <= stop <= end:
            raise ValueError("it holds fewer numbers than it announces")
        self._position = stop
        return np.frombuffer(self._body, dtype, count, start) if self.binary else self._numbers[start:stop]

    def finish(self) -> None:
        if self._body[self._position :].strip() if self.binary else self._position < len(self._numbers):
            raise ValueError("it holds more numbers than it announces")
