"""Meshes with named regions: built from a few lengths, or read from a file."""

from typing import TYPE_CHECKING

from calcyte._startup import on_first_use
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.shapes.boxes import box
from calcyte.geometry.shapes.round_cells import dendrite, disc_cell, radial_cell, sphere_cell
from calcyte.geometry.shapes.well_mixed import well_mixed

if TYPE_CHECKING:
    from calcyte.geometry.cables.cable import cable
    from calcyte.geometry.files.in_memory import from_dolfinx, from_gmsh
    from calcyte.geometry.files.reading import read
    from calcyte.geometry.files.saving import save
    from calcyte.geometry.images.builder import from_image
    from calcyte.geometry.morphology import Morphology, from_swc, read_swc, y_branch
    from calcyte.geometry.shapes.spines import Spine, spiny_dendrite
    from calcyte.geometry.solids.builder import cell
    from calcyte.geometry.solids.shapes import Ball, Box, Capsule, Cylinder, Ellipsoid, Shape
    from calcyte.geometry.surfaces.builder import from_surfaces
    from calcyte.geometry.surfaces.pieces import Pieces
else:  # a script needs one source of meshes, and these are slow to load
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "cables.cable": ["cable"],
            "files.in_memory": ["from_dolfinx", "from_gmsh"],
            "files.reading": ["read"],
            "files.saving": ["save"],
            "images.builder": ["from_image"],
            "morphology": ["Morphology", "from_swc", "read_swc", "y_branch"],
            "shapes.spines": ["Spine", "spiny_dendrite"],
            "solids.builder": ["cell"],
            "solids.shapes": ["Ball", "Box", "Capsule", "Cylinder", "Ellipsoid", "Shape"],
            "surfaces.builder": ["from_surfaces"],
            "surfaces.pieces": ["Pieces"],
        },
    )

__all__ = [
    "Ball",
    "Box",
    "Capsule",
    "Cylinder",
    "Ellipsoid",
    "Geometry",
    "Morphology",
    "Pieces",
    "Shape",
    "Spine",
    "box",
    "cable",
    "cell",
    "dendrite",
    "disc_cell",
    "from_dolfinx",
    "from_gmsh",
    "from_image",
    "from_surfaces",
    "from_swc",
    "radial_cell",
    "read",
    "read_swc",
    "save",
    "sphere_cell",
    "spiny_dendrite",
    "well_mixed",
    "y_branch",
]
