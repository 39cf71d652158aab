"""Meshes with named regions: built from a few lengths, or read from a file."""

from calcyte.geometry.files.in_memory import from_dolfinx, from_gmsh
from calcyte.geometry.files.reading import read
from calcyte.geometry.files.saving import save
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.morphology import Morphology, from_swc, read_swc, y_branch
from calcyte.geometry.shapes.boxes import box
from calcyte.geometry.shapes.round_cells import dendrite, disc_cell, radial_cell, sphere_cell
from calcyte.geometry.shapes.spines import Spine, spiny_dendrite
from calcyte.geometry.surfaces.builder import from_surfaces
from calcyte.geometry.surfaces.pieces import Pieces

__all__ = [
    "Geometry",
    "Morphology",
    "Pieces",
    "Spine",
    "box",
    "dendrite",
    "disc_cell",
    "from_dolfinx",
    "from_gmsh",
    "from_surfaces",
    "from_swc",
    "radial_cell",
    "read",
    "read_swc",
    "save",
    "sphere_cell",
    "spiny_dendrite",
    "y_branch",
]
