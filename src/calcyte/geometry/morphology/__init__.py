"""Neurons from SWC files, and meshes of them with a tubular ER.

A file becomes a `tree` (by `swc`), the tree a `skeleton`, that `vertices`, and those `tetrahedra`.
"""

from calcyte.geometry.morphology.builders import from_swc, read_swc, y_branch
from calcyte.geometry.morphology.tree import Morphology

__all__ = ["Morphology", "from_swc", "read_swc", "y_branch"]
