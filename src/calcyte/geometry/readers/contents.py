"""What a mesh file holds, in its own numbering and units, whatever its format."""

from dataclasses import dataclass, field

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.record import Floats, Indices


@dataclass(frozen=True)
class Label:
    """How a file calls a set of elements: by a number, a name, or both."""

    number: int | None = None
    name: str | None = None

    def __str__(self) -> str:
        return self.name or str(self.number)

    def describe(self) -> str:
        return " ".join(repr(part) for part in (self.number, self.name) if part is not None)


@dataclass(frozen=True)
class Block:
    """Simplices of one dimension and order."""

    dim: int
    nodes: Indices
    """One row of node numbers an element, corners first."""
    members: dict[Label, Indices] = field(default_factory=dict)
    """The rows that carry each label."""


@dataclass(frozen=True)
class Contents:
    node_numbers: Indices
    coordinates: Floats
    """Shape (nodes, 3)."""
    blocks: list[Block]


def positions(wanted: Indices, numbers: Indices, noun: str) -> Indices:
    """Where each wanted number stands in `numbers`, which may have gaps and be in any order."""
    order = np.argsort(numbers, kind="stable")
    ordered = numbers[order]
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise GeometryError(f"There are two {noun}s numbered {twice[0]}. Renumber the mesh and export it again.")
    if len(missing := wanted[~np.isin(wanted, ordered)]):
        raise GeometryError(f"The {noun} {missing[0]} is used but never defined. Export the mesh again.")
    return order[np.searchsorted(ordered, wanted)]
