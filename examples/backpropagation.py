"""A spike that runs back from the soma into the dendrites of a whole neuron, and the calcium that it lets in.

Hodgkin and Huxley's channels are everywhere. The calcium channels thin out with the distance from the soma, and the
axon has none.
"""

import argparse
from pathlib import Path

import numpy as np
import ufl
from matplotlib.figure import Figure

import calcyte as cc
from calcyte import calcium, neuro

HERE = Path(__file__).resolve().parent  # a copy of this example has its neuron beside it
OUR_NEURON = HERE / "neuron.swc" if (HERE / "neuron.swc").exists() else HERE.parent / "meshes" / "neuron.swc"


def neuron(tree, places, start=0.001) -> cc.Simulation:
    """The soma gets a current for 1 ms from `start`. There are probes at the `places`, which are ids by name."""
    geometry = cc.geometry.cable(tree, er_fraction=None)
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    pm = model.membrane("pm", cytosol)
    v = model.voltage("v", pm)
    ca = model.species("ca", cytosol, diffusion=220, initial=0.05)
    density = 1 / (1 + neuro.path_distance(model, tree) / 200)
    if "axon" in geometry.tags:
        density *= neuro.by_type(model, tree, {"axon": 0}, otherwise=1)
    model.add(
        neuro.HodgkinHuxley(v),
        neuro.HVA(v, ca, permeability=0.2 * density),
        calcium.Buffer(ca),
        calcium.PMCA(pm, ca),
        calcium.Leak(pm, ca, 2000, permeability=0.00174),
    )
    is_on = ufl.And(model.t >= start, model.t < start + 0.001)
    model.inject(v, ufl.conditional(is_on, 0.25 * geometry.area("cytosol"), 0), at=tree.position(soma_of(tree)))
    for name, point in places.items():
        model.probe(f"v {name}", v, tree.position(point))
        model.probe(f"ca {name}", ca, tree.position(point))
    return cc.Simulation(model, geometry)


def soma_of(tree) -> int:
    return int(tree.ids[np.argmax(tree.types == 1)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--swc", default=OUR_NEURON, metavar="FILE", help="a morphology; by default one of our own")
    parser.add_argument("--unit", default="um", help="the file's unit of length")
    args = parser.parse_args()

    tree = cc.geometry.read_swc(args.swc, args.unit)
    places = {"soma": soma_of(tree), "farthest tip": max(tree.tips, key=tree.distance)}
    moments = [0.0015, 0.002, 0.003, 0.006]
    simulation = neuron(tree, places)
    result = simulation.run(0.02, output=args.out, fields=moments, overwrite=args.overwrite, progress=True)

    cc.echo(result.statistics)
    for name, point in places.items():
        spikes = ", ".join(f"{1000 * t:.2f} ms" for t in result.spikes(f"v {name}")) or "none"
        peak = result.probe(f"ca {name}").max()
        cc.echo(f"At the {name}, {tree.distance(point):.0f} µm out: spikes {spikes}; calcium peaks at {peak:.2f} µM.")
    if result.folder:
        panels = Figure(figsize=(11, 5), layout="constrained").subplot_mosaic("abcd;abef")
        result.picture("v", times=0.002, ax=panels["a"])
        result.picture("ca", times=0.006, ax=panels["b"])
        result.plot(*(f"v {name}" for name in places), ax=panels["c"])
        result.plot(*(f"ca {name}" for name in places), ax=panels["e"])
        result.profile("v", times=moments[:3], ax=panels["d"])
        result.profile(result.folder / "spike.png", "ca", times=0.006, ax=panels["f"])
        cc.echo(f"Traces, fields and spike.png are in {result.folder}")


if __name__ == "__main__":
    main()
