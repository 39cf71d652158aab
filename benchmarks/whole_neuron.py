"""A spike and a calcium wave in the pyramidal cell c91662, on one core: calcyte beside NEURON.

Each has the cheapest settings that were found to keep all figures within 1 %. The file is from NeuroMorpho.Org.
"""

import argparse
import os
import sys
from pathlib import Path

from common import HERE, measure, median, reference

sys.path.insert(0, str(HERE.parent / "tests"))
REPEATS = 5
# By job and name: the longest cell, and the stepper. Ours for the spike has the traced points as its only nodes.
OURS = {
    "spike": {"Rosenbrock(0.2), h = 1000": (1000, 0.2), "all defaults": None},
    "wave": {"IMEX(0.004, order=2), h = 2.5": (2.5, 0.004), "Rosenbrock(0.3), h = 3": (3, 0.3), "all defaults": None},
}
THEIRS = {
    "spike": {
        "20 µm, tables, CVODE at 0.1": ["neuron_cell.py", "--tables", "--atol", 0.1],
        "20 µm, tables, second order at 0.05 ms": ["neuron_cell.py", "--tables", "--second-order", "--dt", 0.05],
    },
    "wave": {"4 µm, 5 ms": ["neuron_wave.py"]},
}


def ours(swc, job, name):
    import neurons

    import calcyte as cc

    tree, is_spike = cc.geometry.read_swc(swc), job == "spike"
    *h, number = OURS[job][name] or [None]
    stepper = number and (cc.IMEX(number, order=2) if name.startswith("IMEX") else cc.Rosenbrock(number))
    geometry = cc.geometry.cable(tree, *h, er_fraction=None) if is_spike else cc.geometry.cable(tree.of_type(4), *h)
    model, end = (neurons.spike_model(tree), 0.02) if is_spike else (neurons.wave_model(tree), 3)
    simulation = cc.Simulation(model, geometry, stepper, check_mesh=False)
    first, result = (simulation.run(end, [end * k / 600 for k in range(601)], fields=[]) for _ in range(2))
    errors = (neurons.spike_errors if is_spike else neurons.wave_errors)(result, reference(f"c91662_{job}_figures"))
    print(f"cells={geometry._extent[0]} steps={result.statistics.steps} error={errors.max()}")
    print(f"first={first.statistics.seconds['stepping']} stepping={result.statistics.seconds['stepping']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("swc", type=lambda name: Path(name).resolve(), help="the file c91662.swc")
    parser.add_argument("--neuron", default=os.environ.get("NEURON_PYTHON"), help="a Python with `pip install neuron`")
    parser.add_argument("--only", nargs=2, metavar=("JOB", "SETTING"), help="run calcyte alone")
    args = parser.parse_args()
    if args.only:
        return ours(args.swc, *args.only)

    print("| Job | Program | Cells | Steps | Error | Stepping | Of a first run | Over NEURON's |\n" + "|---" * 8 + "|")
    for job in OURS:
        commands = {f"calcyte: {one}": [sys.executable, __file__, args.swc, "--only", job, one] for one in OURS[job]}
        for name, (script, *options) in THEIRS[job].items() if args.neuron else ():
            commands[f"NEURON: {name}"] = [args.neuron, HERE / "peers" / script, args.swc, *options]
        # In turns, since the machine's speed drifts. The first turn compiles.
        turns = [
            {name: measure(*command) for name, command in commands.items() if "defaults" not in name or turn == 1}
            for turn in range(REPEATS + 1)
        ]
        runs = {name: median([turn[name] for turn in turns[1:] if name in turn], "stepping") for name in commands}
        best = min((run.figure("stepping") for name, run in runs.items() if name.startswith("NEURON")), default=None)
        for name, run in runs.items():
            cells, steps, error, seconds = map(run.figure, ("cells", "steps", "error", "stepping"))
            first = f"{run.figure('first'):.2g} s" if name.startswith("calcyte") else ""
            ratio = f"{seconds / best:.2g}" if best else ""
            print(
                f"| {job} | {name} | {cells:,.0f} | {steps:,.0f} | {error:.2%} | {seconds:.2g} s | {first} | {ratio} |"
            )
    if not args.neuron:
        print("NEURON is left out. Pass --neuron, or set NEURON_PYTHON.")


if __name__ == "__main__":
    main()
