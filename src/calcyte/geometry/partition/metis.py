"""METIS, the graph partitioner that PETSc is usually built with.

It is called directly, since neither DOLFINx nor petsc4py lets Python give weights. It runs on one rank, with a fixed
seed and no threads, so a graph is always cut in the same way.
"""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from calcyte.geometry.record import Floats, Indices

_OPTIONS, _SUCCESS = 40, 1  # as in metis.h
_TOTAL = 1e8  # METIS adds up whole weights, in as few as 32 bits


def library() -> Any:
    """None if this PETSc has no METIS."""
    linked = ctypes.CDLL(PETSc.__file__)
    return linked if hasattr(linked, "METIS_PartGraphRecursive") else None


def cut_graph(weights: Floats, pairs: Indices, links: Floats, size: int) -> Indices:
    """For each vertex one of `size` shares of equal weight, with little weight in the `links` of `pairs` between."""
    from scipy.sparse import csr_array

    metis, count = library(), len(weights)
    graph = csr_array((np.repeat(links, 2), (pairs.ravel(), pairs[:, ::-1].ravel())), shape=(count, count))
    defaults = np.zeros(2 * _OPTIONS, dtype=np.int32)
    metis.METIS_SetDefaultOptions(defaults.ctypes)
    index = np.int64 if defaults.all() else np.int32  # each option is -1, in whichever width METIS was built with

    def whole(values: Any) -> Any:
        return np.array(values, dtype=index).ctypes

    def scaled(values: Floats) -> Any:
        return whole(np.ceil(values * (_TOTAL / values.sum())) if len(values) else values)

    shares = np.zeros(count, dtype=index)
    status = metis.METIS_PartGraphRecursive(
        *(whole(count), whole(1), whole(graph.indptr), whole(graph.indices), scaled(weights), None),
        *(scaled(graph.data), whole(size), None, None, None, whole(0), shares.ctypes),
    )
    if status != _SUCCESS:
        raise RuntimeError(f"METIS could not share out the mesh: its status is {status}.")
    return shares.astype(np.int32)
