"""When mixing across a cable is wrong: one model on a cable and on the axisymmetric dendrite. Draws the figure."""

import sys

import numpy as np
import ufl
from common import HERE
from matplotlib.figure import Figure

sys.path.insert(0, str(HERE.parent / "tests"))
import neurons

import calcyte as cc
from calcyte import calcium, neuro

RADII, WAVE_RADII, ER = (0.125, 0.25, 0.5, 1, 2, 4), (0.2, 0.3, 0.4), 0.375


def spike(radius, on_cable):
    """The peaks of calcium after one spike: of its mean, and at the membrane."""
    model, v = neurons.excitable(None if on_cable else "side")
    ca = neurons.pool(model)
    model.add(neuro.HodgkinHuxley(v), neuro.HVA(v, ca))
    model.current(v, -neurons.pulse(model, 0, 5e-4, 0.4))
    h = min(radius / 8, 0.05)
    shape = (
        cc.geometry.cable(neurons.rod(h, radius), h, None)
        if on_cable
        else cc.geometry.dendrite(radius, None, h, h, True)
    )
    result = cc.Simulation(model, shape).run(0.01, np.linspace(0, 0.01, 501))
    return result.times, result.mean(ca), result.max(ca)


def wave_speed(radius, on_cable):
    """Of Breit and Queisser's wave, with 3 RyRs in each µm²."""
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    erm, along = model.membrane("erm", cytosol, er), model.x[2 if on_cable else 1]
    ca = model.species("ca", cytosol, 220, 0.05 + 5 * ufl.exp(-(along**2)))
    ca_er = model.species("ca_er", er, 220, 250)
    model.add(calcium.Buffer(ca, total=160, k_off=19), calcium.SERCA(erm, ca, ca_er, v_max=13600))
    model.add(calcium.RyR(erm, ca, ca_er, density=3, gate=calcium.keizer_levine(initial={"C1": 1})))
    ends = [(0, 0, z) if on_cable else (ER * radius, z) for z in (0, 12)]
    model.probe("line", ca, *ends)
    shape = (
        cc.geometry.cable(neurons.rod(12, radius), 0.02, ER)
        if on_cable
        else cc.geometry.dendrite(radius, ER * radius, 12, 0.03, axisymmetric=True)
    )
    result = cc.Simulation(model, shape, cc.Rosenbrock(0.03), check_mesh=False).run(
        0.05, np.linspace(0, 0.05, 1001), fields=[], until=lambda now: now.traces["line.100"] > 1
    )
    try:
        return result.line_scan("line").speed(1) / 1000
    except cc.OutputError:  # it did not travel
        return 0.0


def main():
    figure = Figure(figsize=(10, 3), layout="constrained")
    traces, peaks, waves = figure.subplots(1, 3)
    runs = {radius: [spike(radius, on_cable) for on_cable in (True, False)] for radius in RADII}
    (t, mixed, _), (_, mean, edge) = runs[1]
    for values, name, style in (
        (mean, "true mean", "C0"),
        (edge, "true, at the membrane", "C1"),
        (mixed, "cable", "k--"),
    ):
        traces.plot(1000 * t, values, style, label=name)
    traces.set(xlabel="t (ms)", ylabel="calcium (µM)", title="A spike, at a radius of 1 µm", ylim=(0, 2.8))
    errors = np.array([[100 * (cable[1].max() / one.max() - 1) for one in true[1:]] for cable, true in runs.values()])
    peaks.semilogx(RADII, errors, "o-", label=["against the mean", "against the membrane"])
    peaks.set(xlabel="radius (µm)", ylabel="error of the cable's peak (%)", title="A spike")
    peaks.set_xticks(RADII, map(str, RADII))
    peaks.set_xticks([], minor=True)
    speeds = np.array([[wave_speed(radius, on_cable) for on_cable in (True, False)] for radius in WAVE_RADII])
    for values, name, style in zip(speeds.T, ("cable", "true"), ("ko--", "C0o-"), strict=True):
        waves.plot(WAVE_RADII, values, style, label=name)
    waves.set(xlabel="radius (µm)", ylabel="speed (µm/ms)", title="A wave with a sharp front", ylim=(0, None))
    for panel in (traces, peaks, waves):
        panel.legend(frameon=False, fontsize="small")
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE.parent / "docs" / "images" / "mixing.png", dpi=100)
    print("radius, and errors in %:", *np.column_stack([RADII, errors]).round(2), sep="\n")
    print("radius, and speeds on the cable and in truth:", *np.column_stack([WAVE_RADII, speeds]).round(3), sep="\n")


if __name__ == "__main__":
    main()
