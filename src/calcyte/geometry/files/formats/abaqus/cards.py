"""The syntax of an Abaqus input file: keyword lines, each with its lines of data."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import text


@dataclass(frozen=True)
class Card:
    line: int
    keyword: str
    options: dict[str, str]
    data: list[str] = field(default_factory=list)
    data_lines: list[int] = field(default_factory=list)
    source: str = ""
    """The included file that it stands in, if any."""

    def error(self, message: str, line: int | None = None) -> GeometryError:
        source = f" of {self.source}" if self.source else ""
        return GeometryError(f"Line {line or self.line}{source}, *{self.keyword}: {message}")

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


def read_cards(path: Path) -> list[Card]:
    """The cards of a file and of those that it includes."""
    cards: list[Card] = []
    _read_into(cards, (path,))
    return cards


def _read_into(cards: list[Card], chain: tuple[Path, ...]) -> None:
    """Read the last file of a chain of inclusions. Its first lines may be data of the card before."""
    source = chain[-1].name if len(chain) > 1 else ""
    options_go_on = False
    for number, line in enumerate(text.lines(text.read_bytes(chain[-1])), 1):
        if not line or line.startswith("**"):
            continue
        if line.startswith("*"):
            keyword, _, options = line[1:].partition(",")
            cards.append(Card(number, " ".join(keyword.upper().split()), {}, source=source))
        elif options_go_on and line[0].isalpha():
            options = line
        else:
            options_go_on = False
            if cards:
                if cards[-1].source != source and not cards[-1].data:
                    cards[-1] = replace(cards[-1], line=number, source=source)
                cards[-1].data.append(line)
                cards[-1].data_lines.append(number)
            continue
        for option in _split(options):
            key, _, value = option.partition("=")
            cards[-1].options[key.strip().upper()] = value.strip()
        options_go_on = line.endswith(",")
        if "INPUT" in cards[-1].options and cards[-1].keyword in ("INCLUDE", "NODE", "ELEMENT"):
            _include(cards, chain)


def _include(cards: list[Card], chain: tuple[Path, ...]) -> None:
    card = cards.pop() if cards[-1].keyword == "INCLUDE" else cards[-1]
    path = chain[0].parent / card.option("INPUT").replace("\\", "/")
    if not path.is_file():
        raise card.error(f"there is no file {path}. Copy it along with this one.")
    if any(path.samefile(outer) for outer in chain):
        raise card.error(f"{path.name} includes itself. Remove this line.")
    del card.options["INPUT"]
    _read_into(cards, (*chain, path))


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
