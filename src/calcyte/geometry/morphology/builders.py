"""The public calls, and the checks on their arguments."""

import math
import os
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.building import arguments
from calcyte.geometry.building.arguments import MAX_CELLS, Length
from calcyte.geometry.building.running import Recipe
from calcyte.geometry.building.units import microns
from calcyte.geometry.files import text
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.morphology import neurolucida, swc
from calcyte.geometry.morphology.meshing import tagged_mesh
from calcyte.geometry.morphology.skeleton import TubeSizing
from calcyte.geometry.morphology.tree import Morphology
from calcyte.geometry.record import Factors, MeshRecord
from calcyte.parallel import on_root, warn

_USUAL_RADII = (0.01, 8.0)  # µm: the median radius of a neuron lies well within these
_THINNEST = 0.1  # of the radius, for the ER and for the cytosol around it
_SCAFFOLD = 0.35  # with no ER, the mesh of this one is all cytosol: its inner rings keep the cells well shaped


def read_swc(
    path: str | os.PathLike[str], length_unit: str | Length = "um", *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Morphology:
    """Read a neuron from an SWC file, or from a Neurolucida file if its name ends in .asc.

    `length_unit` is that of the file's coordinates and radii, as for `read`.
    """
    if not isinstance(path, str | os.PathLike):
        raise GeometryError(f"path is {path!r}. Give the name of an SWC or Neurolucida file.")
    file, scale = Path(path).expanduser(), microns(length_unit)

    def parse() -> Morphology:
        try:
            return (neurolucida if text.suffix(file) == ".asc" else swc).parse(file, scale)
        except OSError as error:
            raise GeometryError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
        except GeometryError as error:
            raise GeometryError(f"{file}: {error}") from None

    tree: Morphology = comm.bcast(on_root(comm, parse))
    radii, extent = tree.radii[tree.radii > 0], np.ptp(tree.points, axis=0).max()
    if len(radii) > 3 and not _USUAL_RADII[0] <= np.median(radii) <= _USUAL_RADII[1]:  # more than a soma alone
        warn(
            comm,
            f"{file} has a median radius of {np.median(radii):.3g} µm and is {extent:.3g} µm across, "
            "which is unlike a neuron. If its unit is another, pass length_unit to read_swc.",
        )
    return tree


def from_swc(
    morphology: Morphology | str | os.PathLike[str],
    er_fraction: float | None = 0.35,
    h: Length | None = None,
    *,
    refine: float = 1,
    min_radius: Length | None = None,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A "cytosol" around one connected "er", whose radius is `er_fraction` of the local radius.

    Args:
        morphology: One tree, or the path of a file in µm that holds one.
        er_fraction: From 0.1 to 0.9. With None or 0 there is no ER.
        h: A bound on the spacing of vertices, which otherwise follows the local radius.
        refine: Divide every spacing by this.
        min_radius: Widen thinner points to this. Without it, a radius that is zero or unknown is an error.
    """
    tree = morphology if isinstance(morphology, Morphology) else read_swc(morphology, comm=comm)
    has_er = bool(er_fraction := er_fraction_of(er_fraction))
    sizing = _sizing(er_fraction or _SCAFFOLD, h, refine)
    if len(tree.roots) > 1:
        sizes = ", ".join(f"{root} ({len(tree.branch(root).ids)} points)" for root in tree.roots[:5])
        raise GeometryError(
            f"The morphology has {len(tree.roots)} separate trees, among them those with the roots {sizes}. "
            "One mesh cannot join them. Choose a piece with its branch(id) or around(id, radius)."
        )
    tree = with_known_radii(with_round_somata(tree, comm), min_radius, comm)
    return _geometry(tree, sizing, has_er, {}, max_cells, comm)


def y_branch(
    radius: Length,
    er_radius: Length | None,
    length: Length,
    h: Length | None = None,
    *,
    daughter_radius: Length | None = None,
    angle: float = 60,
    refine: float = 1,
    max_cells: float = MAX_CELLS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Geometry:
    """A parent that runs up x[2] to the origin, and two daughters `angle` degrees apart in the x-z plane.

    Each arm is `length` long, with a round end tagged "root", "left" (x < 0) or "right". The daughters'
    radius is by default that of Rall's 3/2 rule, and their ER takes the same fraction as the parent's.
    """
    radius, er_radius = arguments.radii(radius, er_radius)
    length = arguments.positive("length", length)
    thin = radius / 2 ** (2 / 3) if daughter_radius is None else arguments.positive("daughter_radius", daughter_radius)
    half = math.radians(_number("angle", angle, 1, 180)) / 2
    if length * math.sin(half) <= thin or length <= 2 * radius:
        raise GeometryError(f"Arms of {length:g} µm end before they part. Give a greater length or angle.")
    left, right = (np.array([side * math.sin(half), 0, math.cos(half)]) for side in (-1, 1))
    tree = Morphology(
        ids=np.arange(6),
        types=np.zeros(6, dtype=int),
        points=np.array([[0, 0, -length], [0, 0, 0], radius * left, radius * right, length * left, length * right]),
        radii=np.array([radius, radius, thin, thin, thin, thin]),
        parent_rows=np.array([-1, 0, 1, 1, 2, 3]),
    )
    names = {"outer": "outer", "root": "root", "tip 4": "left", "tip 5": "right"}
    sizing = _sizing(er_radius / radius or _SCAFFOLD, h, refine)
    return _geometry(tree, sizing, er_radius > 0, names, max_cells, comm)


def with_round_somata(tree: Morphology, comm: MPI.Comm) -> Morphology:
    """Make a ball of each soma that stands for one, and say so wherever the file leaves the shape open."""
    points, radii = tree.points.copy(), tree.radii.copy()
    notes: dict[str, str] = {}
    for soma in tree._somata:
        which = f"The {len(soma.rows)} points of type 1 (soma) that start at point {tree.ids[soma.rows[0]]}"
        if soma.is_ball:
            points[soma.rows], radii[soma.rows] = soma.centre, soma.radius
        if soma.kind in ("outline", "row of three"):
            notes[soma.kind] = (
                f"{which} look like the outline of a soma, and are meshed as a ball of radius {soma.radius:.3g} µm. "
                "If they are a neurite, give them its type, such as 3 for a dendrite."
            )
        elif soma.kind == "slender cones":
            notes[soma.kind] = (
                f"{which} are too long and thin for a soma, and are meshed as the cones between them, tagged 'soma'. "
                "If they are a neurite, give them its type, such as 3. Give a soma as one point and its radius."
            )
    if len(tree._somata) > 1:
        firsts = ", ".join(str(tree.ids[soma.rows[0]]) for soma in tree._somata[:5])
        notes["cones"] = (
            f"Points of type 1 (soma) lie in {len(tree._somata)} separate places, among them at the points {firsts}. "
            "Each is meshed with its own radius and tagged 'soma'. Correct the type of any that is part of a neurite."
        )
    for note in notes.values():
        warn(comm, note)
    return replace(tree, points=points, radii=radii)


def with_known_radii(
    tree: Morphology, min_radius: Length | None, comm: MPI.Comm, may_be_zero: bool = False
) -> Morphology:
    unknown, zero = tree.ids[np.isnan(tree.radii)], tree.ids[(tree.radii == 0) & (not may_be_zero)]
    if min_radius is None:
        for ids, what in ((unknown, "an unknown radius"), (zero, "a radius of zero")):
            if len(ids):
                raise GeometryError(
                    f"Point {ids[0]} has {what}, which leaves no room for a mesh ({len(ids)} such points in all). "
                    "Pass min_radius to widen them."
                )
        return tree
    least = arguments.positive("min_radius", min_radius)
    if len(unknown) and (tree.radii > least).any():
        warn(
            comm,
            f"Point {unknown[0]} has an unknown radius ({len(unknown)} such points in all) and gets min_radius, "
            f"{least:g} µm, though other points are wider. If that pinches a branch, put a radius in the file.",
        )
    return replace(tree, radii=np.fmax(tree.radii, least))


def _geometry(
    tree: Morphology, sizing: TubeSizing, has_er: bool, names: dict[str, str], max_cells: float, comm: MPI.Comm
) -> Geometry:
    """With `names`, only those tags are kept, and renamed."""
    tree = deepcopy(tree)  # the user may change its arrays before `refined` reads them again

    def make(factors: Factors) -> MeshRecord:
        record = tagged_mesh(tree, replace(sizing, factor=math.prod(factors)))
        if not has_er:
            record = replace(record, regions=("cytosol",), cell_regions=np.zeros_like(record.cell_regions))
        return replace(record, tagged={new: record.tagged[old] for old, new in names.items()}) if names else record

    return Recipe(make, 3, sizing.estimate_cells(tree), max_cells).build(comm)


def er_fraction_of(given: float | None) -> float:
    """Zero if there is to be no ER."""
    if given is None or (isinstance(given, Real) and given == 0):
        return 0.0
    return _number("er_fraction, the ER's radius over the cell's,", given, _THINNEST, 1 - _THINNEST)


def _sizing(er_fraction: float, h: Length | None, refine: float) -> TubeSizing:
    return TubeSizing(
        er_fraction_of(er_fraction),
        math.inf if h is None else arguments.positive("h", h),
        _number("refine", refine, 1, 1e6),
    )


def _number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= round(float(value), 12) <= high:
        raise GeometryError(f"{name} is {value!r}. Give a number from {low:g} to {high:g}.")
    return float(value)
