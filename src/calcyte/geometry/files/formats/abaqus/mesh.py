"""Abaqus input files, as CUBIT, Gmsh and Abaqus/CAE write them.

Element sets of cells are regions. Element sets of facets, and *SURFACE cards, are facet tags.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Block, Contents, Label, positions
from calcyte.geometry.files.formats.abaqus.assembly import Instance, instances
from calcyte.geometry.files.formats.abaqus.cards import Card, read_cards
from calcyte.geometry.files.joining import welded
from calcyte.geometry.record import Floats, Indices
from calcyte.parallel import warn

# Element type, less the letters for its formulation: dimension, nodes
_SIMPLICES = {
    "D?C3D4": (3, 4),
    "D?C3D10": (3, 10),
    "(CP[SE]|D?C2D|S|DS|STRI|R3D|M3D|SFM3D)3": (2, 3),
    "(CP[SE]|D?C2D|DS|M3D|SFM3D)6|STRI65": (2, 6),
    "(T[23]D|DC1D|R2D)2|B[23]1": (1, 2),
    "(T[23]D|DC1D)3": (1, 3),
}
_FACES = {
    3: {"S1": [0, 1, 2], "S2": [0, 1, 3], "S3": [1, 2, 3], "S4": [0, 2, 3]},
    2: {"S1": [0, 1], "S2": [1, 2], "S3": [0, 2]},
}
# Passing over one of these would give a mesh other than the one that Abaqus sees.
_INDIRECT = {"INCLUDE", "SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
_ADVICE = "Export one flat mesh, with all its nodes and elements written out."
_GMSH_PIECE = re.compile(r"(Volume|Surface|Line)\d+")
_STRIDE = 10**10  # between the numbers of two instances; those of Abaqus have nine digits at most


class _Sets:
    """Element numbers by set. Abaqus ignores case in names, and adds to a set that is defined again."""

    def __init__(self, parts: list[Instance]) -> None:
        self.numbers: dict[str, Indices] = {}
        self.spelling: dict[str, str] = {}
        self.internal: set[str] = set()
        self.offsets = {part.name.upper(): index * _STRIDE for index, part in enumerate(parts)}
        self.several = len(parts) > 1

    def add(self, card: Card, numbers: Indices, instance: str) -> None:
        name = self.qualified(card.option("ELSET"), instance)
        key = name.upper()
        self.spelling.setdefault(key, name)
        self.numbers[key] = np.concatenate([self.numbers.get(key, numbers[:0]), numbers])
        if "INTERNAL" in card.options:  # made by Abaqus/CAE for its own use
            self.internal.add(key)

    def offset(self, card: Card, instance: str) -> int:
        """What is added to the numbers in a card, which may name the instance that they belong to."""
        name = card.option("INSTANCE") if "INSTANCE" in card.options else instance
        if self.several and name.upper() not in self.offsets:
            raise card.error(f"its numbers belong to no instance. Give INSTANCE=, one of {', '.join(self.offsets)}.")
        return self.offsets.get(name.upper(), 0)

    def resolve(self, card: Card, words: list[str], instance: str) -> Indices:
        """Each word is an element's number or a set's name, perhaps after the name of the instance."""
        plain = np.array([int(word) for word in words if _is_number(word)], dtype=np.int64)
        parts: list[Indices] = [plain + self.offset(card, instance) if len(plain) else plain]
        scope = card.option("INSTANCE") if "INSTANCE" in card.options else instance
        for word in (word for word in words if not _is_number(word)):
            owner, _, rest = word.upper().partition(".")
            keys = [self.qualified(word, scope).upper(), word.upper(), "" if self.several else rest]
            if key := next((key for key in keys if key in self.numbers), None):
                parts.append(self.numbers[key])
            elif owner in self.offsets and _is_number(rest):
                parts.append(np.array([int(rest) + self.offsets[owner]]))
            else:
                raise card.error(f"{word!r} is neither an element's number nor a set defined above.")
        return np.concatenate(parts)

    def qualified(self, name: str, instance: str) -> str:
        return f"{instance}.{name}" if instance and self.several else name


def parse(path: Path) -> Contents:
    cards = read_cards(path)
    _check_explicit(cards)
    parts, shared = instances(cards)
    sets = _Sets(parts)
    scoped = [(card, part) for part in parts for card in part.cards] + [(card, Instance("", [])) for card in shared]
    nodes: list[Floats] = []
    elements: list[tuple[int, Indices]] = []  # dimension, and rows of an element's number and its nodes
    for card, part in scoped:
        if card.keyword == "NODE" and card.data and part in parts:  # the assembly's own are reference points
            table = _nodes(card)
            nodes.append(np.column_stack([table[:, 0] + sets.offset(card, part.name), part.placed(table[:, 1:])]))
        elif card.keyword == "ELEMENT" and card.data:
            dim, rows = _elements(card)
            elements.append((dim, rows + sets.offset(card, part.name)))
            if "ELSET" in card.options:
                sets.add(card, elements[-1][1][:, 0], part.name)
        elif card.keyword == "ELSET" and "GENERATE" in card.options:
            sets.add(card, _generate(card, cards) + sets.offset(card, part.name), part.name)
        elif card.keyword == "ELSET":
            sets.add(card, sets.resolve(card, [word for row in card.words() for word in row], part.name), part.name)
    if not nodes or not elements:
        raise GeometryError(f"It has no {'*ELEMENT' if nodes else '*NODE'} data. {_ADVICE}")

    blocks = [Block(dim, rows[:, 1:], members) for (dim, rows), members in _members(elements, sets, parts)]
    for card, part in scoped:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            blocks += _surface(card, sets, elements, part.name)
    table = np.concatenate(nodes)
    contents = Contents(table[:, 0].astype(np.int64), table[:, 1:], blocks)
    if sets.several:
        contents, count = welded(contents)
        warn(
            MPI.COMM_SELF,
            f"The {len(parts)} parts of {path.name} are joined at the {count} nodes where they coincide, and nowhere "
            "else. Check with `calcyte inspect` that they touch where they should.",
        )
    return contents


def _members(
    elements: list[tuple[int, Indices]], sets: _Sets, parts: list[Instance]
) -> Iterator[tuple[tuple[int, Indices], dict[Label, Indices]]]:
    """Each table of elements with its labels.

    With several instances, an element in no set takes the name of its instance.
    """
    defined = np.concatenate([rows[:, 0] for _, rows in elements])
    positions(np.concatenate([defined[:0], *sets.numbers.values()]), defined, "element")
    named = {sets.spelling[key]: numbers for key, numbers in sets.numbers.items() if key not in sets.internal}
    # Gmsh writes a set for each piece of its model, and then its physical groups, which are what the user named.
    pieces = set(filter(_GMSH_PIECE.fullmatch, named))
    grouped = np.concatenate([defined[:0], *(numbers for name, numbers in named.items() if name not in pieces)])
    labels = {name: Label(None, name, name in pieces and bool(np.isin(named[name], grouped).all())) for name in named}
    for dim, rows in elements:
        members = {labels[name]: _rows_in(rows, numbers) for name, numbers in named.items()}
        if sets.several:
            label, taken = Label(name=parts[rows[0, 0] // _STRIDE].name), np.concatenate([[], *members.values()])
            members[label] = np.union1d(members.get(label, []), np.setdiff1d(range(len(rows)), taken)).astype(np.int64)
        yield (dim, rows), members


def _check_explicit(cards: list[Card]) -> None:
    for card in cards:
        if card.keyword in ("ELSET", "SURFACE", "PART", "INSTANCE") and {"INPUT", "LIBRARY"} & set(card.options):
            raise card.error(f"its data are in another file. {_ADVICE}")
        if card.keyword in _INDIRECT and (card.data or card.options):
            raise card.error(f"this keyword is not supported. {_ADVICE}")
        if card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R":
            raise card.error("its coordinates are not Cartesian. Export them as x, y, z.")


def _nodes(card: Card) -> Floats:
    """Rows of a number and x, y, z. A plane mesh may leave out z."""
    width = 3 if card.data[0].rstrip(", \t").count(",") == 2 else 4
    return np.pad(card.table(width, np.float64), ((0, 0), (0, 4 - width)))


def _elements(card: Card) -> tuple[int, Indices]:
    dim, width = _simplex(card)
    rows = card.table(1 + width, np.int64)
    middle_before_end = (dim, width) == (1, 3)  # the one type that does not list its corners first
    return dim, rows[:, [0, 1, 3, 2]] if middle_before_end else rows


def _simplex(card: Card) -> tuple[int, int]:
    kind = card.option("TYPE").upper()
    for pattern, simplex in _SIMPLICES.items():
        if re.fullmatch(f"({pattern})[A-Z]*", kind):
            return simplex
    raise card.error(f"type {kind} is not supported. Mesh with tetrahedra (C3D4) or triangles (CPS3).")


def _generate(card: Card, cards: list[Card]) -> Indices:
    most = sum(len(other.data) for other in cards if other.keyword == "ELEMENT")
    numbers: list[int] = []
    for line, words in zip(card.data_lines, card.words(), strict=True):
        if len(words) not in (2, 3) or not all(_is_number(word) and int(word) for word in words):
            raise card.error("GENERATE needs a first number, a last number and perhaps a step.", line)
        first, last, *step = map(int, words)
        if not 0 < len(span := range(first, last + 1, *step)) <= most:
            raise card.error(f"the file has no elements {first} to {last}. Correct the range.", line)
        numbers += span
    return np.array(numbers, dtype=np.int64)


def _surface(card: Card, sets: _Sets, elements: list[tuple[int, Indices]], instance: str) -> list[Block]:
    """Each line of data names elements and one of their faces, or elements that are facets themselves."""
    label, top = Label(name=sets.qualified(card.option("NAME"), instance)), max(dim for dim, _ in elements)
    by_face: dict[str, list[str]] = {}
    for words in filter(None, card.words()):
        by_face.setdefault("".join(words[1:]).upper(), []).append(words[0])
    blocks = []
    for face, members in by_face.items():
        numbers = sets.resolve(card, members, instance)
        for dim, rows in elements:
            nodes = rows[_rows_in(rows, numbers), 1:]
            if dim == top and len(nodes):
                if face not in _FACES.get(dim, {}):
                    raise card.error(f"{face!r} is not a face of a cell. Name one, S1 to S{dim + 1}, on each line.")
                nodes = nodes[:, _FACES[dim][face]]
            blocks.append(Block(min(dim, top - 1), nodes, {label: np.arange(len(nodes))}))
    return blocks


def _rows_in(rows: Indices, numbers: Indices) -> Indices:
    return np.flatnonzero(np.isin(rows[:, 0], numbers))


def _is_number(word: str) -> bool:
    return word.isdecimal() and len(word) < 19  # so that it fits 64 bits
