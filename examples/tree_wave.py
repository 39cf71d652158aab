"""A calcium wave through a dendritic tree, on a cable with an ER.

Calcium is raised around one fork. Ryanodine receptors carry it on from there into every branch. They are few, so the
front is many times broader than a dendrite, as it must be on a cable.
"""

import argparse

import numpy as np
import ufl
from backpropagation import OUR_NEURON
from matplotlib.figure import Figure

import calcyte as cc
from calcyte import calcium


def wave(tree, fork) -> cc.Simulation:
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    erm = model.membrane("erm", cytosol, er)
    square = sum((model.x[k] - tree.position(fork)[k]) ** 2 for k in range(3))
    ca = model.species("ca", cytosol, diffusion=220, initial=0.05 + 2 * ufl.exp(-square / 200))
    ca_er = model.species("ca_er", er, diffusion=220, initial=250)
    model.add(
        calcium.RyR(erm, ca, ca_er, permeability=0.02, gate=calcium.keizer_levine(initial={"C1": 1})),
        calcium.SERCA(erm, ca, ca_er, v_max=200),
        calcium.Leak(erm, ca, ca_er, permeability=6.96e-4),
    )
    return cc.Simulation(model, cc.geometry.cable(tree))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--swc", default=OUR_NEURON, metavar="FILE", help="a morphology; by default one of our own")
    parser.add_argument("--unit", default="um", help="the file's unit of length")
    parser.add_argument("--t-end", type=float, default=4.0, help="in s")
    args = parser.parse_args()

    tree = cc.geometry.read_swc(args.swc, args.unit)
    tip = max(tree.tips, key=tree.distance)
    on_the_way = [fork for fork in tree.branch_points if tip in tree.branch(fork).tips] or [tip]
    fork = min(on_the_way, key=lambda point: abs(tree.distance(point) - tree.distance(tip) / 2))
    times = np.linspace(0, args.t_end, 101)
    result = wave(tree, fork).run(args.t_end, times, args.out, overwrite=args.overwrite, progress=True)

    scan = result.line_scan("ca", fork, tip)
    cc.echo(result.statistics)
    cc.echo(
        f"From point {fork} towards tip {tip}, the wave covers {scan.extent(0.5):.0f} µm at {scan.speed(0.5):.0f} µm/s."
    )
    if result.folder:
        panels = Figure(figsize=(11, 4), layout="constrained").subplots(1, 4, width_ratios=(2, 2, 2, 3))
        result.picture({"ca": "cytosolic Ca²⁺"}, times=times[[20, 50, 100]], ax=panels[:3])
        scan.plot(result.folder / "wave.png", ax=panels[3])
        cc.echo(f"Traces, fields and wave.png are in {result.folder}")


if __name__ == "__main__":
    main()
