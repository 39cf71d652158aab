"""A geometry with no space: only the sizes of its regions, and of the membranes between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.figures import pages
from calcyte.geometry.building import arguments
from calcyte.geometry.geometry import Geometry, Site
from calcyte.geometry.record import Indices
from calcyte.geometry.shapes.boxes import box

type _Place = tuple[frozenset[str | None], str | int | None]  # the two sides, and a tag


def well_mixed(
    volumes: Mapping[str, Any], areas: Mapping[Any, Any] | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Geometry:
    """Regions with one value for each species, so that a model is a system of ordinary differential equations.

    Args:
        volumes: Of each region by name, in µm³.
        areas: Of each membrane, in µm². The key `("cytosol", "er")` stands for that between two regions, and
            `"cytosol"` for a region's outer one. `("cytosol", None, "left")` is the part of it with a tag.
    """
    if not (isinstance(volumes, Mapping) and volumes and isinstance(areas, Mapping | None)):
        raise GeometryError("well_mixed takes dicts, as in well_mixed({'cytosol': 10}, areas={'cytosol': 22}).")
    sizes = {arguments.region_name(name): _size(f"The volume of {name!r}", one, 3) for name, one in volumes.items()}
    places: dict[_Place, float] = {}
    for key, area in (areas or {}).items():
        inside, outside, tag = (
            (*key, None, None)[:3] if isinstance(key, tuple) and 1 <= len(key) <= 3 else (key, *[None] * 2)
        )
        if inside not in sizes or outside not in (None, *sizes) or inside == outside:
            raise GeometryError(f"The area {key!r} must name one or two of the regions {', '.join(map(repr, sizes))}.")
        if (place := (frozenset([inside, outside]), tag)) in places:
            raise GeometryError(f"The area {key!r} is given twice. The order of its two regions does not count.")
        places[place] = _size(f"The area {key!r}", area, 2)
    return _build(sizes, places, 1, comm)


@dataclass(frozen=True, eq=False, repr=False)
class WellMixed(Geometry):
    """Its mesh is one interval. Every region and membrane is the same end of it, which counts by their size."""

    _volumes: dict[str, float] = field(default_factory=dict)
    _areas: dict[_Place, float] = field(default_factory=dict)
    _has_space = False

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(str(tag) for _, tag in self._areas if tag is not None))

    def cells(self, region: str) -> Indices:
        self.volume(region)
        return np.zeros(len(self._cell_regions), dtype=np.int32)

    def facets(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> Indices:
        self.area(inside, outside, tag)
        return self.cells(inside)

    def volume(self, region: str) -> float:
        if region not in self._volumes:
            raise GeometryError(f"The geometry has no region {region!r}. Give well_mixed a volume for it.")
        return self._volumes[region]

    def area(self, inside: str, outside: str | None = None, tag: str | int | None = None) -> float:
        if (place := (frozenset([inside, outside]), tag)) not in self._areas:
            key = (inside, outside, tag) if tag is not None else (inside, outside) if outside else inside
            raise GeometryError(f"The geometry has no such membrane. Give well_mixed areas={{{key!r}: its area}}.")
        return self._areas[place]

    def _solid(self, regions: Sequence[str]) -> Site:
        return Site(0, self.cells(regions[0]), sum(map(self.volume, regions)))

    def _sheet(self, inside: str, outside: str | None, tag: str | int | None) -> Site:
        return Site(0, self.cells(inside), self.area(inside, outside, tag))

    def _enclosed(self, inside: str, outside: str | None, tag: str | int | None) -> list[str]:
        return [inside]  # no current flows within it

    def plot(self, *arguments: Any, **options: Any) -> NoReturn:
        raise GeometryError("A well-mixed geometry has no shape to draw. Print it to see its volumes.")

    def _repr_html_(self) -> str:
        membranes = [
            (" and ".join(sorted(side or "the exterior" for side in sides)), "" if tag is None else tag, area)
            for (sides, tag), area in self._areas.items()
        ]
        regions = pages.table(("Region", "Volume (µm³)"), self._volumes.items())
        return pages.page("A well-mixed geometry", regions, pages.table(("Between", "Tag", "Area (µm²)"), membranes))

    @property
    def _extent(self) -> tuple[int, int]:
        return 1, 0

    def __repr__(self) -> str:
        volumes = ", ".join(f"{name!r} of {volume:g} µm³" for name, volume in self._volumes.items())
        return f"<Geometry: well mixed; regions {volumes}>"


def _build(volumes: dict[str, float], areas: dict[_Place, float], factor: float, comm: MPI.Comm) -> Geometry:
    """No `factor` makes it any finer."""
    line = {name: value for name, value in vars(box(1, 1, comm=comm)).items() if name in Geometry.__dataclass_fields__}
    line |= {"regions": tuple(volumes), "_mesh_anew": partial(_build, volumes, areas)}
    return WellMixed(**line, _volumes=volumes, _areas=areas)


def _size(what: str, value: Any, power: int) -> float:
    if hasattr(value, "is_compatible_with"):
        if not value.is_compatible_with(f"um**{power}"):
            raise GeometryError(f"{what} is {value}. Give it in µm{'²³'[power - 2]} or the like.")
        value = value.to(f"um**{power}").magnitude
    if isinstance(value, bool) or not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise GeometryError(f"{what} is {value!r}. Give a number of µm{'²³'[power - 2]} above zero.")
    return float(value)
