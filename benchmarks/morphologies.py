"""Read SWC files, and time the meshing of a branched piece of each, with an empty cache.

A piece is the smallest ball around the file's middle branch point that holds the length asked for.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import calcyte as cc

ER_FRACTION = 0.35


def branched_piece(neuron, length):
    fork, radius = neuron.branch_points[len(neuron.branch_points) // 2], 1.0
    while (piece := neuron.around(fork, radius)).length < length and radius < neuron.length:
        radius *= 1.1
    return piece


def count_pieces(geometry, region) -> int:
    """Cells are in one piece if they share a face."""
    topology = geometry.mesh.topology
    faces = topology.connectivity(3, 2).array.reshape(-1, 4)[geometry.cells(region)]
    has = coo_array((np.ones(faces.size), (np.arange(faces.size) // 4, faces.ravel()))).tocsr()
    return connected_components(has @ has.T)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--length", type=float, default=50, help="of a piece, in µm")
    parser.add_argument("--unit", type=float, default=1, help="the files' unit of length, in µm")
    parser.add_argument("--min-radius", type=float, help="widen thinner points to this, in µm")
    args = parser.parse_args()

    for file in args.files:
        neuron = cc.geometry.read_swc(file, args.unit)
        print(f"{file.name}: {neuron}, area {neuron.area:.5g} µm², volume {neuron.volume:.5g} µm³")
        if not neuron.branch_points or neuron.length < args.length:
            print(f"  no branched piece of {args.length:g} µm")
            continue
        piece = branched_piece(neuron, args.length)
        with tempfile.TemporaryDirectory() as os.environ["CALCYTE_CACHE"]:
            start = time.perf_counter()
            geometry = cc.geometry.from_swc(piece, ER_FRACTION, min_radius=args.min_radius)
            seconds = time.perf_counter() - start
        er = geometry.volume("er")
        print(
            f"  {piece}: {geometry.mesh.topology.index_map(3).size_global} cells in {seconds:.1f} s, "
            f"ER in {count_pieces(geometry, 'er')} piece(s)\n  against the cones: "
            f"volume {(er + geometry.volume('cytosol')) / piece.volume - 1:+.1%}, "
            f"ER volume {er / ER_FRACTION**2 / piece.volume - 1:+.1%}, "
            f"area {geometry.area('cytosol') / piece.area - 1:+.1%}"
        )


if __name__ == "__main__":
    main()
