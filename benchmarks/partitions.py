"""How evenly three ways of sharing out a mesh spread the unknowns, and how large their halos are.

Nothing is simulated, so one process can tell that for any number of ranks.
"""

import argparse
import time

import common  # noqa: F401  (one thread)
import numpy as np

import calcyte as cc
from calcyte.geometry.partition.balancing import Load, Work
from calcyte.geometry.partition.moving import midpoints
from calcyte.geometry.partition.ranks import bisect_points


def cases(swc):
    """Each with the number of species in its cytosol. The ER has one."""
    yield "dendrite", cc.geometry.dendrite(0.4, 0.15, 10, 0.06), 2
    yield "ball", cc.geometry.sphere_cell(5, 3.5, 0.3), 60
    yield "ER at one end", cc.geometry.box((8, 2, 2), 0.1, regions={"er": ((4, 0.3, 0.3), (7.7, 1.7, 1.7))}), 60
    if swc:
        neuron = cc.geometry.read_swc(swc)
        piece = neuron.around(neuron.branch_points[len(neuron.branch_points) // 2], 30)
        yield "neuron", cc.geometry.from_swc(piece, 0.35), 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("swc", nargs="?", help="also try a branched piece of this neuron")
    parser.add_argument("--ranks", type=int, nargs="+", default=[4, 64])
    args = parser.parse_args()
    print("The busiest rank's unknowns, and the largest halo, as parts of the mean of the unknowns")
    print(f"{'':14}{'cells':>8} species ranks{'equal cells':>18}{'equal unknowns':>18}{'graph':>18}")
    for name, geometry, species in cases(args.swc):
        loads = [Load(3, geometry.cells("cytosol"), species), Load(3, geometry.cells("er"), 1)]
        for size in args.ranks:
            work, centres = Work(geometry, loads, size), midpoints(geometry.mesh)
            by_cells, start = (
                bisect_points(centres, np.ones(len(centres), int), size, geometry.comm),
                time.process_time(),
            )
            partitions = [by_cells, *work.partitions()]
            seconds = time.process_time() - start
            found = [work.of_ranks(ranks).max(axis=1) / work.mean for ranks in partitions]
            columns = "".join(f"{unknowns:10.3f}{halo:8.3f}" for unknowns, halo in found)
            cc.echo(f"{name:14}{geometry.comm.allreduce(len(centres)):8}{species:8}{size:6}{columns}{seconds:6.1f} s")


if __name__ == "__main__":
    main()
