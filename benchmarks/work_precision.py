"""Error against stepping time for each stepper, on the first 3 s of the disc wave. It writes a picture."""

import argparse

import common  # noqa: F401
import numpy as np
from calcium_wave import wave_model
from matplotlib.figure import Figure

import calcyte as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", nargs="?", default="work_precision.png")
picture = parser.parse_args().picture

TOLERANCES = (1e-1, 3e-2, 1e-2, 1e-3, 1e-4)
FAMILIES = {
    "Rosenbrock (default), rtol 0.1 to 1e-4": [cc.Rosenbrock(rtol) for rtol in TOLERANCES],
    "Rosenbrock, rodas3": [cc.Rosenbrock(rtol, method="rodas3") for rtol in TOLERANCES[:-1]],
    "IMEX, dt 1 to 0.25 ms": [cc.IMEX(dt) for dt in (1e-3, 5e-4, 2.5e-4)],
    "IMEX, order 2, dt 0.5 to 0.25 ms": [cc.IMEX(dt, 2) for dt in (5e-4, 2.5e-4)],
    "IMEX, order 2, stabilised, dt 2 to 0.5 ms": [cc.IMEX(dt, 2, stabilise=True) for dt in (2e-3, 1e-3, 5e-4)],
    "Implicit, dt 20 to 5 ms": [cc.Implicit(dt) for dt in (2e-2, 1e-2, 5e-3)],
    "Implicit, order 2, dt 20 to 5 ms": [cc.Implicit(dt, 2) for dt in (2e-2, 1e-2, 5e-3)],
}
simulation = cc.Simulation(wave_model(), cc.geometry.disc_cell(2, 1.2, np.pi / 32), cc.Rosenbrock(1e-6))
times = np.linspace(0, 3, 151)
exact = simulation.run(3, times).mean("ca")  # on the same mesh, so that the error is the stepper's alone

figure = Figure(figsize=(8, 4.5), layout="constrained")
panel = figure.subplots()
for name, steppers in FAMILIES.items():
    points = []
    for simulation.stepper in steppers:
        result = simulation.run(3, times)
        points.append((result.statistics.seconds["stepping"], np.abs(result.mean("ca") - exact).max() / exact.max()))
    panel.loglog(*np.transpose(points), "o-", label=name)
    print(name, *(f"{seconds:.2f} s: {error:.1e}," for seconds, error in points), flush=True)
panel.set_xticks(ticks := [0.1, 0.2, 0.5, 1, 2, 5, 10], map(str, ticks))
panel.set_xticks([], minor=True)
panel.axhline(0.01, color="grey", linewidth=0.7)
panel.set(xlabel="stepping time (s)", ylabel="error in mean calcium, as a part of its peak")
figure.legend(loc="outside right upper", fontsize=8, frameon=False)
figure.savefig(picture, dpi=100)
