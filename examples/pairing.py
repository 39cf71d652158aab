"""A synapse on a 3D spine with an ER, alone and paired with a spike from the soma.

The spike is worked out on the whole neuron's cable, and the voltage that it has 200 µm from the soma holds the two
ends of the spine's dendrite. It drives magnesium out of the NMDA receptors, so that calcium peaks far higher than the
sum of the two alone.
"""

import argparse
from pathlib import Path

import numpy as np
from backpropagation import OUR_NEURON, neuron
from matplotlib.figure import Figure

import calcyte as cc
from calcyte import calcium, neuro

HERE = Path(__file__).resolve().parent  # a copy of this example has its mesh beside it
OUR_SPINE = HERE / "spine.msh" if (HERE / "spine.msh").exists() else HERE.parent / "meshes" / "spine.msh"
RELEASE, END = 0.002, 0.03  # s


def recorded_spike(start: float) -> cc.Table:
    tree = cc.geometry.read_swc(OUR_NEURON)
    place = min(tree.of_type("apical").branch_points, key=lambda point: abs(tree.distance(point) - 200))
    times = np.linspace(0, END, 1501)  # a table joins them by straight lines
    return neuron(tree, {"at the spine": place}, start).run(END, times, fields=[]).table("v at the spine")


def spine(spike: cc.Table) -> cc.Simulation:
    """The parameters "spike" and "synapse" turn each of the two on."""
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    pm, psd = model.membrane("pm", cytosol, tag="pm"), model.membrane("psd", cytosol, tag="psd")
    erm = model.membrane("erm", cytosol, er)
    v = model.voltage("v", pm)
    ca = model.species("ca", cytosol, diffusion=220, initial=0.05)
    ca_er = model.species("ca_er", er, diffusion=220, initial=250)
    has_spike, has_synapse = model.parameter("spike", 1), model.parameter("synapse", 1)
    model.add(
        neuro.AMPA(v, spikes=[RELEASE], at=psd, conductance=0.5 * has_synapse),
        neuro.NMDA(v, ca, spikes=[RELEASE], at=psd, conductance=1.0 * has_synapse),
        neuro.HVA(v, ca, permeability=0.02),
        calcium.Buffer(ca, total=160, k_off=19),
        calcium.PMCA(pm, ca),
        calcium.NCX(pm, ca),
        calcium.Leak(pm, ca, outside=1000),
        calcium.SERCA(erm, ca, ca_er),
        calcium.RyR(erm, ca, ca_er),
        calcium.Leak(erm, ca, ca_er),
    )
    for end in ("left", "right"):
        model.clamp(v, -65 + has_spike * (spike(model.t) + 65), at=model.membrane(end, cytosol, tag=end))
    model.observable("synapse_v", v, psd)
    model.observable("synapse_ca", ca, psd)
    return cc.Simulation(model, cc.geometry.read(OUR_SPINE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--delay", type=float, default=0.005, help="from the release to the soma's current, in s")
    args = parser.parse_args()

    simulation = spine(recorded_spike(RELEASE + args.delay))
    protocols = {"synapse": {"spike": 0}, "spike": {"synapse": 0}, "both": {}}
    times = np.linspace(0, END, 301)
    cases = simulation.sweep(list(protocols.values()), END, times, args.out, overwrite=args.overwrite)
    results = {name: case.result for name, case in zip(protocols, cases, strict=True)}

    for name, result in results.items():
        cc.echo(f"With {name}, calcium at the synapse peaks at {result.mean('synapse_ca').max():.2f} µM.")
    if args.out:
        panels = Figure(figsize=(9, 4.5), layout="constrained").subplot_mosaic("ac;bc")
        for name, result in results.items():
            labels = {"synapse_v": "voltage", "synapse_ca": "Ca²⁺ at the synapse"}
            result.plot(labels, ax=[panels["a"], panels["b"]], label=name)
        peak = times[3 * (results["both"].mean("synapse_ca")[::3].argmax())]
        results["both"].picture(Path(args.out, "pairing.png"), {"ca": "cytosolic Ca²⁺"}, times=peak, ax=panels["c"])
        cc.echo(f"Traces, fields and pairing.png are in {args.out}")


if __name__ == "__main__":
    main()
