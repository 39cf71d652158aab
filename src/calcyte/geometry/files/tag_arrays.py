"""Finding the array that holds the tags, in formats that can attach any data to their elements."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files.contents import Block, Contents, rows_by_label
from calcyte.geometry.partition.slices import anywhere, with_their_equals

# What VTK, meshio and DOLFINx add for their own use.
_BOOKKEEPING = ("vtk", "gmsh:geometrical", "gmsh:ghost", "gmsh:partition")


def with_labels(contents: Contents, wanted: list[str]) -> Contents:
    """Label the cells by one array and the facets by one: the only candidate, or that among `wanted`."""
    names = list(dict.fromkeys(name for block in contents.blocks for name in block.arrays))
    for name in wanted:
        if name not in names:
            raise GeometryError(f"It has no array {name!r}. Its arrays: {', '.join(map(repr, names)) or 'none'}.")
    top = max((block.dim for block in contents.filled_blocks()), default=0)
    chosen = {dim: _choose(contents, dim, wanted, noun) for dim, noun in [(top, "cells"), (top - 1, "facets")]}
    blocks = []
    for block in contents.blocks:
        tags = chosen.get(block.dim)
        members = rows_by_label(block.arrays[tags], contents.comm) if tags is not None and tags in block.arrays else {}
        blocks.append(Block(block.dim, block.nodes, block.members | members))
    return replace(contents, blocks=blocks)


def _choose(contents: Contents, dim: int, wanted: list[str], noun: str) -> str | None:
    comm, blocks = contents.comm, [block for block in contents.filled_blocks() if block.dim == dim]
    arrays = {
        name: np.concatenate([block.arrays[name] for block in blocks if name in block.arrays])
        for name in dict.fromkeys(name for block in blocks for name in block.arrays)
    }
    named = [name for name in wanted if name in arrays]
    if len(named) > 1:
        # A file that mixes cells and facets has every array on both. The cells' array is then the first named.
        named = named[:1] if noun == "cells" else named[-1:]
    usual = [name for name in contents.usual_arrays if name in arrays]
    candidates = named or usual or [name for name, values in arrays.items() if _could_be_tags(name, values, comm)]
    if len(candidates) > 1:
        listed = ", ".join(f"{name!r} ({_preview(arrays[name], comm)})" for name in candidates)
        raise GeometryError(
            f"Several arrays could be the tags of its {noun}: {listed}. "
            f"Choose one with tag_array={candidates[0]!r}, or --tag-array on the command line."
        )
    if candidates and anywhere(comm, ~np.isfinite(arrays[candidates[0]])):
        raise GeometryError(f"The array {candidates[0]!r} has values that are not finite. Choose another.")
    return candidates[0] if candidates else None


def _could_be_tags(name: str, values: np.ndarray, comm: MPI.Comm) -> bool:
    if name.startswith(_BOOKKEEPING) or anywhere(comm, ~np.isfinite(values)) or anywhere(comm, values % 1):
        return False
    count = comm.allreduce(len(values))
    distinct = comm.allreduce(len(np.unique(with_their_equals(comm, np.unique(values)))))
    counts_the_rows = count > 100 and distinct == count
    return not counts_the_rows


def _preview(values: np.ndarray, comm: MPI.Comm) -> str:
    distinct = np.unique(np.concatenate(comm.allgather(np.unique(values)[:6])))
    return ", ".join(str(int(value)) for value in distinct[:5]) + (", ..." if len(distinct) > 5 else "")
