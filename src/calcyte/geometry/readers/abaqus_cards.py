"""The syntax of an Abaqus input file: keyword lines, each with its lines of data."""

import re
from dataclasses import dataclass, field

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.readers import text


@dataclass(frozen=True)
class Card:
    line: int
    keyword: str
    options: dict[str, str]
    data: list[str] = field(default_factory=list)
    data_lines: list[int] = field(default_factory=list)

    def error(self, message: str, line: int | None = None) -> GeometryError:
        return GeometryError(f"Line {line or self.line}, *{self.keyword}: {message}")

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.error(f"it needs {name}=.")
        return text.name(self.options[name])

    def words(self) -> list[list[str]]:
        return [[text.name(word) for word in _split(line)] for line in self.data]

    def table(self, width: int, dtype: type) -> np.ndarray:
        """The data as rows of `width` numbers. A row goes on in the next line after a last comma."""
        rows, lines, unfinished = [], [], ""
        for line, data in zip(self.data_lines, self.data, strict=True):
            row, unfinished = unfinished + data, ""
            if row.endswith(",") and row.count(",") < width and line != self.data_lines[-1]:
                unfinished = row
                continue
            rows.append(row.rstrip(", \t").replace("D", "E").replace("d", "e"))  # Fortran's 1.0D-3
            lines.append(line)
        if (table := _numbers(rows, width, dtype)) is not None:
            return table
        line, row = next(pair for pair in zip(lines, rows, strict=True) if _numbers([pair[1]], width, dtype) is None)
        raise self.error(f"expected {width} numbers with commas between them, but found {row[:80]!r}.", line)


def read_cards(data: bytes) -> list[Card]:
    cards: list[Card] = []
    options_go_on = False
    for number, line in enumerate(text.lines(data), 1):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            keyword, _, options = line[1:].partition(",")
            cards.append(Card(number, " ".join(keyword.upper().split()), {}))
        elif options_go_on and line[0].isalpha():
            options = line
        else:
            options_go_on = False
            if cards:
                cards[-1].data.append(line)
                cards[-1].data_lines.append(number)
            continue
        for option in _split(options):
            key, _, value = option.partition("=")
            cards[-1].options[key.strip().upper()] = value.strip()
        options_go_on = line.endswith(",")
    return cards


def _split(line: str) -> list[str]:
    """Cut at the commas that are outside quotes."""
    return [word.strip() for word in re.findall(r'(?:"[^"]*"|[^,])+', line) if word.strip()]


def _numbers(rows: list[str], width: int, dtype: type) -> np.ndarray | None:
    if not all(rows):
        return None
    try:
        table: np.ndarray = np.loadtxt(rows, dtype=dtype, delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width else None
