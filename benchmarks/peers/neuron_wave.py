"""The calcium wave of tests/neurons.py in NEURON's 1D rxd, on the apical tree of c91662."""

import argparse
import time

import numpy as np
from neuron import rxd
from neuron_common import REFERENCE, Cell, crossings, h

POINTS = (23, 18, 13, 37)
FLUX = 0.602214076  # molecules/(µm² ms) in 1 µM·µm/s


def wave(swc, spacing, dt=None, atol=None, points=POINTS, centre=26, types=(4,), end=3.0, ryr=0.02, serca=200.0):
    """Gives the times in s; then calcium at the points and the two means, in µM; and the CPU seconds of stepping."""
    cell = Cell(swc, spacing, types)
    origin = next(row[2:5] for row in np.loadtxt(swc) if row[0] == centre)
    start = {}
    for section in cell.sections:
        path = np.array(
            [[f(i) for f in (section.arc3d, section.x3d, section.y3d, section.z3d)] for i in range(section.n3d())]
        ).T
        arcs = (np.arange(section.nseg) + 0.5) * section.L / section.nseg
        squares = sum((np.interp(arcs, path[0], path[1 + k]) - origin[k]) ** 2 for k in range(3))
        start[section] = 1e-3 * (0.05 + 2 * np.exp(-squares / 200))

    cytosol = rxd.Region(cell.sections, name="cytosol", geometry=rxd.FractionalVolume(1 - 0.35**2))
    er = rxd.Region(cell.sections, name="er", geometry=rxd.FractionalVolume(0.35**2))
    membrane = rxd.Region(cell.sections, name="erm", geometry=rxd.ScalableBorder(diam_scale=0.35))
    initial = lambda node: 0.25 if node.region == er else start[node.sec][int(node.x * node.sec.nseg)]
    calcium = rxd.Species([cytosol, er], d=0.22, initial=initial, atolscale=1e-3)
    o1, o2, c2 = (rxd.State(membrane, initial=0) for _ in range(3))
    ca, store = 1000 * calcium[cytosol], 1000 * calcium[er]
    opening = 1.5 * ca * ca * ca * ca * (1 - o1 - o2 - c2) - 0.0288 * o1
    holding, adapting = 1.5 * ca * ca * ca * o1 - 0.3859 * o2, 0.00175 * o1 - 0.0001 * c2
    leak = serca * 0.05 / (0.23 * 250) / 249.95
    release = (ryr * (o1[membrane] + o2[membrane]) + leak) * (store - ca) - serca * ca / ((0.18 + ca) * store)
    reactions = [  # rxd forgets a reaction that nothing refers to
        rxd.Rate(o1, opening - holding - adapting),
        rxd.Rate(o2, holding),
        rxd.Rate(c2, adapting),
        rxd.MultiCompartmentReaction(
            calcium[er], calcium[cytosol], FLUX * release, membrane=membrane, custom_dynamics=True
        ),
    ]
    solver = h.CVode()
    solver.active(atol is not None)
    solver.atol(atol or 1e-3)
    h.dt = dt
    h.finitialize(-65)

    nodes = [calcium[cytosol].nodes, calcium[er].nodes]
    at = {(node.sec, int(node.x * node.sec.nseg)): node for node in nodes[0]}
    pairs = [[(at[s.sec, int(s.x * s.sec.nseg)], w) for s, w in cell.around(point)] for point in points]
    rows, seconds = [], 0.0
    for t in np.arange(0, 1000 * end + 1, max(5.0, dt or 0)):
        began = time.process_time()
        if atol is not None and t:
            solver.solve(t)
        while atol is None and h.t < t - dt / 2:
            h.fadvance()
        seconds += time.process_time() - began
        rows.append([h.t / 1000, *(1000 * sum(w * node.value for node, w in pair) for pair in pairs)])
    means = [1000 * np.average(part.value, weights=part.volume) for part in nodes]
    del reactions
    return np.array(rows).T, means, cell.segments, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("swc")
    parser.add_argument("--spacing", type=float, default=4, help="the longest segment, in µm")
    parser.add_argument("--dt", type=float, default=5, help="ms; a divisor of 5, or above 5 one of 3000")
    parser.add_argument("--atol", type=float, help="use CVODE")
    (t, *traces), means, segments, seconds = wave(**vars(parser.parse_args()))
    found = np.array([*(np.r_[crossings(t, ca, 0.5), np.nan][0] for ca in traces), *means])
    wanted = np.loadtxt(REFERENCE / "c91662_wave_figures.csv", delimiter=",", skiprows=1)
    print(f"cells={segments} steps={len(t) - 1} stepping={seconds:.3f} error={np.abs(found / wanted - 1).max():.5f}")
