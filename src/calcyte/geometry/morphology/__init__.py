"""Neurons from SWC and Neurolucida files, and meshes of them with a tubular ER.

`swc` or `neurolucida` parses a file into a `tree`, which `skeleton` resamples. `vertices` places points around that,
`tetrahedra` joins them, and `fitting` moves the membranes onto the traced shape.
"""

from calcyte.geometry.morphology.builders import from_swc, read_swc, y_branch
from calcyte.geometry.morphology.tree import Morphology

__all__ = ["Morphology", "from_swc", "read_swc", "y_branch"]
