"""Picking some pieces of a surface file, and saying so where all were taken in a way that may surprise."""

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from fnmatch import fnmatchcase
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.record import Indices
from calcyte.geometry.surfaces.nesting import OUTSIDE, Nesting, depths
from calcyte.geometry.surfaces.reading import read_surface
from calcyte.geometry.surfaces.shells import Shell, location, split_into_shells
from calcyte.parallel import warn

_LISTED = 8  # pieces or names in a message


@dataclass(frozen=True)
class Pieces:
    """Some of the closed pieces in a surface file, to give to `from_surfaces` in place of the whole file.

    `name` is that of an object or group in the file, or a list of them, and `*` stands for any text. `depth` is how
    many other pieces lie around a piece, or a list of such counts: 0 picks the outermost. `min_volume` and `max_volume`
    limit what a piece encloses, in µm³. `largest` keeps that many. Each picks from what those before it have left.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    name: str | Sequence[str] | None = None
    depth: int | Sequence[int] | None = None
    min_volume: float | None = None
    max_volume: float | None = None
    largest: int | None = None

    def __post_init__(self) -> None:
        def whole(value: object, least: int) -> bool:
            return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least

        def volume(value: object) -> bool:
            return isinstance(_cubic_microns(value), Real) and _cubic_microns(value) >= 0

        for field, fits, wanted in [
            ("name", all(isinstance(name, str) for name in arguments.as_list(self.name)), "a name, or a list of them"),
            ("depth", all(whole(depth, 0) for depth in arguments.as_list(self.depth)), "0, 1, 2 or a list of such"),
            ("min_volume", volume(self.min_volume), "a volume in µm³"),
            ("max_volume", volume(self.max_volume), "a volume in µm³"),
            ("largest", whole(self.largest, 1), "how many pieces to keep, 1 or more"),
        ]:
            if getattr(self, field) is not None and not fits:
                raise GeometryError(f"{field} is {getattr(self, field)!r}. Give {wanted}.")
        if not isinstance(self.path, str | os.PathLike):
            raise GeometryError(f"path is {self.path!r}. Give the name of a surface file.")


def read_shells(region: str, source: Pieces | str | os.PathLike[str], scale: float, cap: bool) -> list[Shell]:
    """The closed pieces that a file, or a choice from it, gives to a region."""
    choice = source if isinstance(source, Pieces) else Pieces(source)
    file = Path(choice.path).expanduser()
    try:
        vertices, triangles, objects = read_surface(file)
        if choice.name is not None:  # before anything else, since the file's other objects may be open
            objects = _named(objects, arguments.as_list(choice.name))
            rows = np.unique(np.concatenate(list(objects.values())))
            triangles, objects = triangles[rows], {name: np.searchsorted(rows, own) for name, own in objects.items()}
        shells = split_into_shells(region, vertices * scale, triangles, objects, cap=cap)
        shells = [replace(shell, file=os.fspath(choice.path)) for shell in shells]
        return _picked(shells, choice) if choice is source else shells
    except OSError as error:
        raise GeometryError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    except GeometryError as error:
        raise GeometryError(f"{file}: {error}") from None


def _named(objects: dict[str, Indices], patterns: list[str]) -> dict[str, Indices]:
    found: dict[str, Indices] = {}
    for pattern in patterns or [""]:
        wanted = normalize("NFC", pattern)  # an accent can be spelled in two ways
        names = [name for name in objects if normalize("NFC", name) == wanted]
        names = names or [name for name in objects if fnmatchcase(normalize("NFC", name), wanted)]
        if not names:
            mend = f"Choose from {_some(list(map(repr, objects)))}" if objects else "It has no names: use depth or size"
            raise GeometryError(f"Nothing in it is called {pattern!r}. {mend}.")
        found |= {name: objects[name] for name in names}
    return found


def _picked(shells: list[Shell], choice: Pieces) -> list[Shell]:
    shells = kept = sorted(shells, key=lambda shell: -shell.volume)
    if choice.depth is not None:
        wanted = arguments.as_list(choice.depth)
        kept = [shell for shell, depth in zip(shells, depths(shells), strict=True) if depth in wanted]
    least = _cubic_microns(choice.min_volume or 0)
    most = np.inf if choice.max_volume is None else _cubic_microns(choice.max_volume)
    kept = [shell for shell in kept if least <= shell.volume <= most][: choice.largest]
    if not kept:
        listed = [f"{_describe(shell)} at depth {depth}" for shell, depth in zip(shells, depths(shells), strict=True)]
        raise GeometryError(f"No piece is of that depth and size. Choose from {_some(listed)}.")
    # One who picks by size alone may not know that a piece lies within another.
    sizes = (choice.min_volume, choice.max_volume, choice.largest)
    blind = choice.name is None and choice.depth is None and sizes != (None, None, None)
    nested = depths(kept) if blind else [0] * len(kept)
    return [replace(shell, picked=not depth) for shell, depth in zip(kept, nested, strict=True)]


def warn_of_surprises(nesting: Nesting) -> None:
    """Tell of cavities, of several cells and of several kinds of object, unless the user picked those pieces."""
    unpicked = {index: shell for index, shell in enumerate(nesting.shells) if shell.file and not shell.picked}
    for region in dict.fromkeys(shell.name for shell in unpicked.values()):
        own = {index: shell for index, shell in unpicked.items() if shell.name == region}
        cavities = [index for index in own if nesting.region_inside(index) != region]
        outermost = [shell for index, shell in own.items() if nesting.parents[index] == OUTSIDE]
        if cavities:
            warn(MPI.COMM_SELF, _of_cavities(nesting, cavities))
        for file in dict.fromkeys(shell.file for shell in own.values()):
            apart = [shell for shell in outermost if shell.file == file]
            solid = [shell for index, shell in own.items() if shell.file == file and index not in cavities]
            kinds = {re.sub(r"[\W\d_]", "", shell.label).lower(): shell for shell in reversed(solid)}
            if len(apart) > 1:
                warn(
                    MPI.COMM_SELF,
                    f"{region!r} is in {len(apart)} separate pieces: {_some(list(map(_describe, apart)))}. To keep "
                    f"only the largest, give geometry.Pieces({file!r}, largest=1). To keep all, leave out largest.",
                )
            elif len(kinds) > 1:
                warn(
                    MPI.COMM_SELF,
                    f"Objects of different names all became {region!r}: {_some(list(map(_describe, solid)))}. To keep "
                    f"one, give geometry.Pieces({file!r}, name={solid[0].label!r}). To keep all, leave out name.",
                )


def _of_cavities(nesting: Nesting, cavities: list[int]) -> str:
    first, around = nesting.shells[cavities[0]], nesting.shells[nesting.parents[cavities[0]]]
    filling = nesting.region_inside(cavities[0])
    fate = f"filled with {filling!r}" if filling else "left empty, and its wall counts as outer membrane"
    if first.file == around.file:
        mend = f"give {first.name!r} only geometry.Pieces({first.file!r}, depth=0), and another region depth=1"
    else:
        mend = "give it to a region of its own"
    return (
        f"{first.name!r} has pieces within others: {_some([_describe(nesting.shells[index]) for index in cavities])}. "
        f"Such a piece is taken as a cavity, which is {fate}. If it is an organelle, {mend}. "
        f"If it is a cavity, say so with geometry.Pieces({first.file!r})."
    )


def _describe(shell: Shell) -> str:
    called = repr(shell.label) if shell.label else "one"
    return f"{called} of {shell.volume:.3g} µm³ around {location(shell.bounds.mean(axis=0))}"


def _some(things: list[str]) -> str:
    return "; ".join(things[:_LISTED]) + f"; and {len(things) - _LISTED} more" * (len(things) > _LISTED)


def _cubic_microns(value: Any) -> Any:
    """A Pint volume as a number. Anything else stays as it is."""
    return value.m_as("um**3") if hasattr(value, "m_as") and value.check("[length]**3") else value
