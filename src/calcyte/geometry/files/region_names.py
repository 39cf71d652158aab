"""From a file's labels and the user's `regions` to exactly one named region a cell."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.files.contents import Label
from calcyte.geometry.partition.slices import anywhere
from calcyte.geometry.record import Indices

type RegionMap = Mapping[str, int | str | Sequence[int | str]]

_FREE = -1


def name_regions(
    members: dict[Label, Indices], count: int, wanted: RegionMap | None, comm: MPI.Comm
) -> tuple[tuple[str, ...], Indices]:
    """The names of the regions, and each of this rank's `count` cells' position among them.

    A file's sets may overlap, as one of all cells does. Those in `wanted` take their cells first.
    """
    if wanted is not None and not isinstance(wanted, Mapping):
        raise GeometryError(f"regions is {wanted!r}. Give a dict such as {{'cytosol': 1, 'er': [2, 3]}}.")
    members = _with_unlabelled(members, count, comm)
    names: list[str] = []
    cell_regions = np.full(count, _FREE, dtype=np.int32)

    def assign(name: str, cells: Indices) -> None:
        if (other := comm.allreduce(int(cell_regions[cells].max(initial=_FREE)), MPI.MAX)) != _FREE:
            raise GeometryError(
                f"{names[other]!r} and {name!r} share cells, but a cell can be in one region only. "
                f"With regions={{...}}, choose sets that do not overlap from {_listed(members)}."
            )
        if name in names:
            raise GeometryError(f"Two regions would be called {name!r}. Rename or join them with regions={{...}}.")
        cell_regions[cells] = len(names)
        names.append(name)

    for name, keys in (wanted or {}).items():
        labels = [_find(key, members) for key in arguments.as_list(keys)]
        if not labels:
            raise GeometryError(f"regions gives {name!r} an empty list. Choose from {_listed(members)}.")
        assign(arguments.region_name(name), np.concatenate([members[label] for label in labels]))
    free = cell_regions == _FREE
    for label, cells in members.items():
        if anywhere(comm, free[cells]) and not label.on_request:
            assign(str(label), cells[free[cells]])
    return tuple(names), cell_regions


def _with_unlabelled(members: dict[Label, Indices], count: int, comm: MPI.Comm) -> dict[Label, Indices]:
    """Cells with no label get the number 0, as in Gmsh."""
    unlabelled = np.ones(count, dtype=bool)
    for label, cells in members.items():
        unlabelled[cells] &= label.on_request
    if not anywhere(comm, unlabelled):
        return members
    unlabelled[members.get(Label(0), [])] = True
    return members | {Label(0): np.flatnonzero(unlabelled)}


def _find(key: object, members: dict[Label, Indices]) -> Label:
    is_number = isinstance(key, Integral) and not isinstance(key, bool)
    found = [label for label in members if key == (label.number if is_number else str(label))]
    if not found and (is_number or isinstance(key, str)):  # 2 for "2", or "2" for 2
        found = [label for label in members if str(key) == str(label.name if label.number is None else label.number)]
    if not found:
        raise GeometryError(f"It has no region {key!r}. Choose from {_listed(members)}.")
    if len(found) > 1:
        raise GeometryError(f"Several regions are called {key!r}. Choose by number from {_listed(members)}.")
    return found[0]


def _listed(members: dict[Label, Indices]) -> str:
    return ", ".join(label.describe() for label in members)
