"""Rows of words in a text file, with errors that give the line."""

from collections.abc import Callable, Iterator

from numpy.typing import ArrayLike

from calcyte.errors import GeometryError
from calcyte.geometry.files import text

# The vertices, the vertices of each face, and the faces of each object that has a name
type Polygons = tuple[ArrayLike, list[list[int]], dict[str, list[int]]]


def cut_short(where: str) -> GeometryError:
    return GeometryError(f"The file is cut short: it ends {where}. Copy or export it again.")


class Rows:
    """Each row is handed out once. Blank lines and comments are passed over."""

    def __init__(self, data: bytes) -> None:
        self.line = 0
        self._lines = iter(text.lines(data))

    def __iter__(self) -> Iterator[list[str]]:
        for line in self._lines:
            self.line += 1
            if words := line.partition("#")[0].split():
                yield words

    def take(self, awaited: str) -> list[str]:
        for words in self:
            return words
        raise cut_short(f"at line {self.line}, before {awaited}")

    def finish(self) -> None:
        if any(self):
            raise self.error("there are more rows than the header announces")

    def numbers[T](self, words: list[str], kind: Callable[[str], T], count: int) -> list[T]:
        """The first `count` words as numbers. Colours and normals may follow them."""
        try:
            if 0 <= count <= len(words):
                return [kind(word) for word in words[:count]]
        except ValueError:
            pass
        raise self.error(f"expected {count} {'whole ' * (kind is int)}numbers and found {' '.join(words)[:60]!r}")

    def error(self, problem: str) -> GeometryError:
        return GeometryError(f"Line {self.line}: {problem}. The file is cut short or damaged; export it again.")
