"""The spike of tests/neurons.py in NEURON, on the morphology c91662."""

import argparse

import numpy as np
from neuron_common import REFERENCE, Cell, Probe, crossings, h, load_mechanisms, run

POINTS = (1, 13, 42, 169)


def probes(cell, points, variable):
    return [Probe([(getattr(segment, f"_ref_{variable}"), w) for segment, w in cell.around(p)]) for p in points]


def spike(cell, points=POINTS, end=20, pulses=((1, 2),), nanoamperes=5, r_i=100, p=0.2, tables=False, **stepping):
    load_mechanisms()
    h.celsius, h.usetable_hh, h.usetable_hva = 6.3, tables, tables
    for section in cell.sections:
        for name in ("hh", "hva", "pool"):
            section.insert(name)
        section.Ra, section.p_hva = r_i, p
        for segment in section:
            segment.ratio_pool = segment.area() / segment.volume()
    cell.soma.ratio_pool = 3 / cell.radius  # a ball's; NEURON's soma is a cylinder
    clamps = [h.IClamp(cell.soma(0.5)) for _ in pulses]
    for clamp, (start, stop) in zip(clamps, pulses):
        clamp.delay, clamp.dur, clamp.amp = start, stop - start, nanoamperes
    v, ca = probes(cell, points, "v"), probes(cell, points, "cai")
    t, seconds = run(end, **stepping)
    return t, [probe.values() for probe in v], [1000 * probe.values() for probe in ca], seconds


def figures(t, v, ca):
    """By point: the delay from the stimulus to 0 mV, the spike's height, and calcium's peak and last value."""
    return np.array([[crossings(t, a, 0)[0] - 1, a.max() + 65, b.max(), b[-1]] for a, b in zip(v, ca)])


def report(swc, spacing, **stepping):
    cell = Cell(swc, spacing)
    t, v, ca, seconds = spike(cell, **stepping)
    wanted = np.loadtxt(REFERENCE / "c91662_spike_figures.csv", delimiter=",", skiprows=1)[:, 1:]
    error = np.abs(figures(t, v, ca) / (wanted + np.array([-1, 65, 0, 0])) - 1).max()
    print(f"cells={cell.segments} steps={len(t) - 1} stepping={seconds:.4f} error={error:.5f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("swc")
    parser.add_argument("--spacing", type=float, default=20, help="the longest segment, in µm")
    parser.add_argument("--dt", type=float, default=0.025, help="ms")
    parser.add_argument("--atol", type=float, help="use CVODE")
    parser.add_argument("--second-order", action="store_true")
    parser.add_argument("--tables", action="store_true", help="tabulate the rates, as NEURON does by default")
    report(**vars(parser.parse_args()))
