"""How legacy DOLFIN numbers facets, which its marker files take for granted."""

import numpy as np
from mpi4py import MPI

from calcyte.geometry.files.contents import Block
from calcyte.geometry.record import Indices
from calcyte.parallel import warn


def opposite(cells: Indices, sides: Indices) -> Indices:
    """One facet of each cell. Facet i lacks corner i, except that of an interval it is corner i."""
    is_side = np.arange(cells.shape[1]) == sides[:, None]
    return cells[is_side if cells.shape[1] == 2 else ~is_side].reshape(len(cells), -1)


def numbered_facets(cells: Indices, markers: np.ndarray, blocks: list[Block]) -> Indices:
    """All facets, in the order that `markers` has them.

    DOLFIN once numbered facets as it met them in the cells, and later in the order of their corners. A file does not
    say which. But markers belong on the exterior and between regions, and the wrong order scatters them.
    """
    width = cells.shape[1]
    faces = opposite(np.repeat(cells, width, axis=0), np.tile(np.arange(width), len(cells)))
    order = np.lexsort(faces.T[::-1])
    starts = np.flatnonzero(np.r_[True, np.diff(faces[order], axis=0).any(axis=1)])
    first, last = order[starts], order[np.r_[starts[1:], len(order)] - 1]
    if width == 2 or len(first) != len(markers):
        return faces[first]

    on_border = first == last
    for block in blocks:
        if np.array_equal(block.nodes, cells):
            for regions in block.arrays.values():
                on_border |= regions[first // width] != regions[last // width]

    def stray_markers(numbering: Indices) -> int:
        """How many facets inside a region differ from most of those."""
        _, counts = np.unique(markers[~on_border[numbering]], return_counts=True)
        return int(counts.sum() - counts.max(initial=0))

    numberings = {"by their corners": np.arange(len(first)), "cell by cell": np.argsort(first)}
    scores = {name: stray_markers(numbering) for name, numbering in numberings.items()}
    best = min(scores, key=lambda name: scores[name])
    if scores[best] or (not any(scores.values()) and np.ptp(markers) > 0):
        warn(
            MPI.COMM_SELF,
            f"The facet markers do not show how DOLFIN numbered the facets. They are read as numbered {best}. "
            "Check their areas with `calcyte inspect`, or save them as a MeshValueCollection.",
        )
    return faces[first[numberings[best]]]
