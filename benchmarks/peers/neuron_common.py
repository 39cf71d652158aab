"""What the NEURON peers share: the channels of `calcyte.neuro` as NMODL, and an SWC file as sections.

Needs `pip install neuron` and a C++ compiler. NEURON works in ms, mV, mM, nA, mA/cm² and S/cm².
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
import neuron
from neuron import h

REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference"

GHK = """
FUNCTION bern(x) {
    if (fabs(x) < 1e-5) { bern = 1 - x/2 } else { bern = x/(exp(x) - 1) }
}
FUNCTION drive(v, ci) {  : inward, in mM
    LOCAL u
    u = 2*96.48533212*v/(8.314462618*(celsius + 273.15))
    drive = (2 - ci)*bern(u) - ci*u
}
"""
SOURCES = {
    "hva": """
NEURON { SUFFIX hva USEION ca READ cai WRITE ica RANGE p }
PARAMETER { p = 0.2 }  : um/s
ASSIGNED { v celsius cai ica am bm ah bh }
STATE { m h }
INITIAL { kinetics(v)  m = am/(am + bm)  h = ah/(ah + bh) }
BREAKPOINT {
    SOLVE gates METHOD cnexp
    ica = -0.019297066424*p*m*m*h*drive(v, cai)
}
DERIVATIVE gates {
    kinetics(v)
    m' = am - (am + bm)*m
    h' = ah - (ah + bh)*h
}
PROCEDURE kinetics(v) {
    TABLE am, bm, ah, bh FROM -100 TO 100 WITH 400
    am = 0.209*bern(-(v + 27)/3.8)
    bm = 0.94*exp(-(v + 75)/17)
    ah = 0.000457*exp(-(v + 13)/50)
    bh = 0.0065/(1 + exp(-(v + 15)/28))
}
"""
    + GHK,
    # Free and bound calcium, with PMCA and leak. `ratio` is membrane area over volume, in 1/um.
    "pool": """
NEURON { SUFFIX pool USEION ca READ ica WRITE cai RANGE ratio }
PARAMETER { ratio = 2 }
ASSIGNED { ica }
STATE { cai <1e-5> bound <1e-4> }
INITIAL { cai = 5e-5  bound = 0.04*27*cai/(27*cai + 0.01665) }
BREAKPOINT { SOLVE balance METHOD sparse }
KINETIC balance {
    ~ cai <-> bound (27*(0.04 - bound), 0.01665)
    ~ cai << (ratio*(-ica/19.297066424 + 1.7418468e-6*(2 - cai) - 8.5e-6*cai*cai/(3.6e-9 + cai*cai)))
}
""",
}


def load_mechanisms(sources=SOURCES):
    """Compile once, into the temporary folder."""
    key = hashlib.sha1((neuron.__version__ + "".join(sources.values())).encode()).hexdigest()[:10]
    folder = Path(tempfile.gettempdir(), f"neuron_peer_{key}")
    if not list(folder.glob("*/libnrnmech.*")):
        folder.mkdir(exist_ok=True)
        for name, text in sources.items():
            (folder / f"{name}.mod").write_text(text)
        done = subprocess.run([Path(sys.executable).with_name("nrnivmodl")], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
    neuron.load_mechanisms(str(folder), warn_if_already_loaded=False)


class Cell:
    """One section for each unbranched run of cones. Cones that touch a soma point are left out.

    The soma is one isopotential segment with the area of the ball of its largest radius. With `types`,
    only neurites of those SWC types are built, and there is no soma: each is sealed at its first point.
    """

    def __init__(self, path, spacing, types=None):
        rows = {int(row[0]): row for row in np.loadtxt(path)}
        children = {key: [] for key in rows}
        for key, row in rows.items():
            children.get(int(row[6]), []).append(key)
        self.soma, self.neurites, self.place, self.ids = None, [], {}, {}
        if types is None:
            self.radius = max(row[5] for row in rows.values() if row[1] == 1)
            self.soma = h.Section(name="soma")
            self.soma.L = self.soma.diam = 2 * self.radius
        firsts = [k for k, row in rows.items() if row[1] != 1 and rows[int(row[6])][1] == 1]
        anchor = self.soma(0.5) if self.soma else None
        pending = [(k, c, anchor) for k in firsts if types is None or rows[k][1] in types for c in children[k]]
        while pending:
            start, key, parent = pending.pop()
            run = [start, key]
            while len(children[run[-1]]) == 1:
                run.append(children[run[-1]][0])
            section = h.Section(name=f"to_{run[-1]}")
            for point in run:
                section.pt3dadd(*rows[point][2:5], 2 * rows[point][5])
            section.nseg = int(np.ceil(section.L / spacing))
            if parent is not None:
                section.connect(parent)
            for index, point in enumerate(run):
                self.place.setdefault(point, (section, section.arc3d(index) / section.L))
            self.neurites.append(section)
            pending += [(run[-1], child, section(1)) for child in children[run[-1]]]
        self.sections = ([self.soma] if self.soma else []) + self.neurites
        self.segments = sum(section.nseg for section in self.sections)

    def around(self, point):
        """The two segments whose centres enclose an SWC point, each with its weight."""
        if point not in self.place:
            return [(self.soma(0.5), 1.0)]
        section, x = self.place[point]
        n = section.nseg
        left = int(np.clip(np.floor(x * n - 0.5), 0, max(n - 2, 0)))
        right, weight = min(left + 1, n - 1), float(np.clip(x * n - 0.5 - left, 0, 1))
        return [(section((left + 0.5) / n), 1 - weight), (section((right + 0.5) / n), weight)]


class Probe:
    """A weighted sum of recorded variables, at every step."""

    def __init__(self, pairs):
        self.parts = [(h.Vector().record(reference), weight) for reference, weight in pairs]

    def values(self):
        return sum(weight * np.array(vector) for vector, weight in self.parts)


def run(end, dt=None, atol=None, second_order=False):
    """From -65 mV to `end` ms, by fixed steps or by CVODE. Gives the times, and the CPU seconds of stepping."""
    solver, context = h.CVode(), h.ParallelContext()
    solver.active(atol is not None)
    if atol is None:
        h.dt, h.secondorder = dt, 2 if second_order else 0
    else:
        h.secondorder = 0
        solver.atol(atol)
    clock = h.Vector().record(h._ref_t)
    context.set_maxstep(10)
    h.finitialize(-65)
    began = time.process_time()
    context.psolve(end) if atol is None else solver.solve(end)
    return np.array(clock), time.process_time() - began


def crossings(t, y, level):
    """When `y` rises through `level`."""
    k = np.flatnonzero((y[:-1] < level) & (y[1:] >= level))
    return t[k] + (level - y[k]) / (y[k + 1] - y[k]) * (t[k + 1] - t[k])
