"""Does a calcium wave pass a branch point of a real neuron? It starts in the parent and runs towards the tips.

The last line of output starts with `wave passed` if it reached the ends of all daughters, or else with `no wave`.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import ufl

import calcyte as cc
from calcyte import calcium

HERE = Path(__file__).resolve().parent  # a copy of this example has its mesh beside it
FORK = HERE / "fork.swc" if (HERE / "fork.swc").exists() else HERE.parent / "meshes" / "fork.swc"
ARRIVED = 1.0  # µM at a tip, twenty times the resting level
STALLED = 0.01  # s in which the front gains no ground
RADIUS = 0.3  # µm: the thickness of dendrite that the default RyR density and the mesh suit
DT = 2.5e-5  # s


def choose_fork(neuron, reach) -> int:
    """A branch point clear of the soma, with long arms, few other forks on them, and about the right radius."""

    def merit(fork):
        piece = neuron.around(fork, reach)
        arms = [piece.roots, *(piece.branch(child).tips for child in piece.children(fork))]
        ends = [
            max((np.linalg.norm(piece.position(end) - piece.position(fork)) for end in arm), default=0) for arm in arms
        ]
        has_soma = 1 in piece.types
        return not has_soma, round(min(ends) / reach, 1), -len(piece.branch_points), -abs(piece.radii.max() - RADIUS)

    if not neuron.branch_points:
        sys.exit("This morphology has no branch point outside the soma.")
    return max(neuron.branch_points, key=merit)


def branch_model(ends, ryr_density) -> cc.Model:
    """It is at rest only once `leak` and `serca_max` are balanced."""
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    er = model.compartment("er")
    pm = model.membrane("pm", cytosol)
    erm = model.membrane("erm", cytosol, er)

    ca = model.species("ca", cytosol, diffusion=220, initial=0.05)
    ca_er = model.species("ca_er", er, diffusion=220, initial=250)
    model.add(  # a quarter of Breit and Queisser's buffer, which makes the front broad enough for a 3D mesh
        calcium.Buffer(ca, total=40, k_on=27, k_off=19, diffusion=20),
        calcium.PMCA(pm, ca, density=500),
        calcium.NCX(pm, ca, density=15),
        calcium.Leak(pm, ca, outside=1000, permeability=model.parameter("leak", 0.005)),
        calcium.SERCA(erm, ca, ca_er, v_max=model.parameter("serca_max", 11000)),
        calcium.RyR(erm, ca, ca_er, density=ryr_density),
        calcium.Leak(erm, ca, ca_er, permeability=0.038),
        calcium.Stimulus(model.membrane("root", cytosol, tag="root"), ca, height=2500, end=1e-3, shape="falling"),
    )
    for daughter, tip in ends.items():
        model.observable(f"daughter_{daughter}", ca, model.membrane(f"tip {tip}", cytosol, tag=f"tip {tip}"))
    model.observable("excited", ufl.conditional(ca > ARRIVED, 1, 0), erm)
    return model


def send_wave(piece, fork, ryr_density, *, refine=1.0, min_radius=None, **saving):
    """The result, and for each daughter when the wave reached its farthest tip, or None."""

    def distance(point):
        return np.linalg.norm(piece.position(point) - piece.position(fork))

    ends = {child: max(piece.branch(child).tips, key=distance) for child in piece.children(fork)}
    geometry = cc.geometry.from_swc(piece, er_fraction=0.4, refine=refine, min_radius=min_radius)
    cc.echo(f"branch point {fork}: {piece.length:.1f} µm in {geometry.mesh.topology.index_map(3).size_global} cells")
    model = branch_model(ends, ryr_density)

    simulation = cc.Simulation(model, geometry, cc.IMEX(DT / refine, order=2, stabilise=True))
    # By t = 1 the stimulus is off.
    simulation.balance([model["leak"], model["serca_max"]], rest=[model["ca"], model["ca_er"]], clock=1)

    arrivals = dict.fromkeys(ends)
    widest = (0.0, 0.0)  # the most membrane that was excited, and when

    def decided(now):
        nonlocal widest
        widest = (now.mean("excited"), now.t) if now.mean("excited") > widest[0] else widest
        for daughter, arrival in arrivals.items():
            if arrival is None and now.max(f"daughter_{daughter}") > ARRIVED:
                arrivals[daughter] = now.t
        return None not in arrivals.values() or now.t > widest[1] + STALLED

    times = np.arange(4001) * 2.5e-4
    return simulation.run(1, times, until=decided, fields=times[::2], **saving), arrivals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--swc", default=FORK, metavar="FILE", help="the neuron; by default meshes/fork.swc")
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--unit", type=float, default=1, help="the file's unit of length, in µm")
    parser.add_argument("--branch-point", type=int, metavar="ID", help="by default, a thin one with long arms")
    parser.add_argument("--reach", type=float, default=6, help="keep what lies this near to it, in µm")
    parser.add_argument("--min-radius", type=float, help="widen thinner points to this, in µm")
    parser.add_argument("--ryr-density", type=float, default=4, help="in 1/µm²")
    parser.add_argument("--refine", type=float, default=1, help="divide the cell sizes and the step by this")
    args = parser.parse_args()

    neuron = cc.geometry.read_swc(args.swc, length_unit=args.unit)
    fork = choose_fork(neuron, args.reach) if args.branch_point is None else args.branch_point
    if fork not in neuron.branch_points:
        parser.error(f"{fork} is not a branch point. The first few are {neuron.branch_points[:10]}.")
    options = {"refine": args.refine, "min_radius": args.min_radius, "output": args.out, "overwrite": args.overwrite}
    result, arrivals = send_wave(neuron.around(fork, args.reach), fork, args.ryr_density, **options)
    cc.echo(result.statistics)
    if result.folder:
        result.picture(result.folder / "wave.png", "ca", "ca_er")
    for daughter, t in arrivals.items():
        cc.echo(f"daughter {daughter}: " + ("not reached" if t is None else f"reached after {1000 * t:.2f} ms"))
    reached = sum(t is not None for t in arrivals.values())
    verdict = "wave passed" if reached == len(arrivals) else "no wave through"
    cc.echo(f"{verdict} branch point {fork}: it reached {reached} of {len(arrivals)} daughters")


if __name__ == "__main__":
    main()
