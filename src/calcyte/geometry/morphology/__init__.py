"""Neurons from SWC files, and meshes of them with a tubular ER.

`swc` parses a file into a `tree`, which `skeleton` resamples. `vertices` places points around that, and
`tetrahedra` joins them.
"""

from calcyte.geometry.morphology.builders import from_swc, read_swc, y_branch
from calcyte.geometry.morphology.tree import Morphology

__all__ = ["Morphology", "from_swc", "read_swc", "y_branch"]
