"""Seeded random models, each written both for calcyte and for SciPy. docs/validation.md has the method.

As a script it tries 2,000 of them, and fails if one is wrong unawares or over 1 % end in a warning or an error.
"""

import ctypes
import math
import multiprocessing
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import ufl
from scipy.integrate import ode

import calcyte as cc

ROWS, CELLS, ALLOWED = 41, 3, 0.02
REST = np.append(0, np.geomspace(1e-8, 1e16, 73))  # the times at which a reference looks for rest

# Each law as a user would write it, and in C for the references. `u` is a species or the time.
LAWS = {
    "mass action": (lambda u, k, n: u / k, "u / k"),
    "power": (lambda u, k, n: (u / k) ** n, "power(u / k, n)"),
    "Michaelis-Menten": (lambda u, k, n: u / (k + u), "u / (k + fabs(u))"),
    "Hill": (cc.hill, "power(u / k, n) / (1 + fabs(power(u / k, n)))"),
    "Hill by hand": (lambda u, k, n: u**n / (k**n + u**n), "power(u / k, n) / (1 + fabs(power(u / k, n)))"),
    "Hill upside down": (lambda u, k, n: 1 / ((k / u) ** n + 1), "power(u / k, n) / (1 + fabs(power(u / k, n)))"),
    "repression": (lambda u, k, n: 1 / (1 + (u / k) ** n), "1 / (1 + fabs(power(u / k, n)))"),
    "above": (lambda u, k, n: ufl.conditional(u > k, 1, 0), "ramp((u / k - 1) / width)"),
    "below": (lambda u, k, n: ufl.conditional(u < k, 1, 0), "ramp((1 - u / k) / width)"),
    "square pulse": (lambda t, a, b: ufl.conditional(ufl.And(t >= a, t < b), 1, 0), "k <= u && u < n"),
    "smooth pulse": (cc.bump, "k < u && u < n ? exp(1 - (n - k) * (n - k) / 4 / (u - k) / (n - u)) : 0"),
}
# SciPy cannot slide along a jump or start on a root. So a threshold has a `width`, and a root is straight below width³.
SOURCE = """
#include <math.h>
#define power(x, n) (x * pow(x * x + pow(width, 6), (n - 1) / 2))
static double ramp(double x) { return x < 0 ? 0 : x > 1 ? 1 : x * x * (3 - 2 * x); }
static double law(int which, double u, double k, double n, double width) { switch (which) { CASES } return NAN; }
/* `model`: species, nodes, reactions, width, t; each species' coupling; and for each reaction its strength, its
   change of each species, the number of its factors, and five numbers for each of those. */
void rates(const double *model, const double *state, double *found) {
    int count = model[0], nodes = model[1];
    for (int i = 0; i < nodes; i++) {
        const double *u = state + i * count, *p = model + 5;
        int left = nodes == 1 ? 0 : i ? -count : count, right = nodes == 1 ? 0 : i < nodes - 1 ? count : -count;
        for (int k = 0; k < count; k++) found[i * count + k] = *p++ * ((u[k + left] - u[k]) + (u[k + right] - u[k]));
        for (int r = 0; r < model[2]; r++) {
            const double *changes = p + 1;
            double rate = *p;
            p += count + 1;
            for (int n = *p++; n; n--, p += 5) {
                double x = p[1] < 0 ? model[4] : u[(int) p[1]];
                rate *= law(p[0], p[4] ? fabs(x) + p[4] : x, p[2], p[3], model[3]);
            }
            for (int k = 0; k < count; k++) found[i * count + k] += changes[k] * rate;
        }
    }
}
void jacobian(const double *model, double *state, double *found) {
    int size = model[0] * model[1];
    double here[size], there[size];
    rates(model, state, here);
    for (int j = 0; j < size; j++) {
        double exact = state[j];
        state[j] += 1e-9 * fabs(exact) + 1e-45;
        rates(model, state, there);
        for (int i = 0; i < size; i++) found[i * size + j] = (there[i] - here[i]) / (state[j] - exact);
        state[j] = exact;
    }
}
"""


@cache
def compiled_rates():
    cases = " ".join(f"case {k}: return {code};" for k, (_, code) in enumerate(LAWS.values()))
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", f"{folder}/rates.so", "-lm"]
        subprocess.run(command, input=SOURCE.replace("CASES", cases), text=True, check=True)
        return ctypes.CDLL(f"{folder}/rates.so")


@dataclass
class Reaction:
    takes: list
    gives: list
    strength: float
    factors: list  # of a law's name, a species' number or -1 for the time, and the law's two constants


class RandomModel:
    """2 to 5 species, whose amounts and rate constants each span eight decades. Every third model diffuses."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        count, spatial = random.integers(2, 6), seed % 3 == 2
        self.sizes = self.spread(-4, 4, count)
        self.end = float(self.spread(-1, 2))
        self.diffusion = self.spread(-3, 3, count) * (random.random(count) < 0.8) * spatial
        self.levels = self.sizes * self.spread(-1, 1, count) * (random.random(count) < 0.65)
        self.tilts = random.uniform(-1, 1, count) * spatial
        self.x = np.linspace(0, 1, CELLS + 1) if spatial else np.zeros(1)
        self.reactions = [self.reaction() for _ in range(random.integers(count, 2 * count + 1))]
        # Most species are also broken down, so that most models have a steady state.
        for k in np.flatnonzero(random.random(count) < 0.7):
            self.reactions.append(Reaction([k], [], self.sizes[k] * self.spread(-4, 4), [self.uptake(k)]))
        self.times = np.linspace(0, self.end, ROWS)

    def spread(self, low, high, count=None):
        return 10 ** self.random.uniform(low, high, count)

    def pick(self, options):
        return options[self.random.integers(len(options))]

    def uptake(self, k):
        """A law that vanishes with its species."""
        size, half = self.sizes[k], self.sizes[k] * self.spread(-3, 1)
        hill = self.pick(["Hill", "Hill by hand", "Hill upside down"])
        return self.pick(
            [
                *[("mass action", k, size, 1)] * 4,
                *[("Michaelis-Menten", k, half, 1)] * 2,
                (hill, k, half, self.pick([2, 3, 4])),
                (hill, k, half, self.pick([0.5, 0.7, 1.5, 2.5])),
                ("power", k, size, self.pick([0.5, 0.7, 1.5])),
            ]
        )

    def control(self):
        k = self.random.integers(len(self.sizes))
        level, start = self.sizes[k] * self.spread(-2, 1), self.end * self.random.uniform(0.02, 0.8)
        pulse = (self.pick(["square pulse", "smooth pulse"]), -1, start, start + self.end * self.spread(-3, -0.7))
        repression = ("repression", k, level, self.pick([1, 2, 3, 4, 0.7, 2.5]))
        threshold = (self.pick(["above", "below"]), k, level, 1)
        return self.pick([self.uptake(k), self.uptake(k), repression, threshold, pulse])

    def reaction(self):
        order = self.random.permutation(len(self.sizes))
        a, b, c = order[0], order[1], order[-1]
        takes, gives = self.pick(
            [([], [a]), ([], [a]), ([a], []), ([a], [b]), ([a], [b]), ([a, b], [c]), ([a, a], [b])]
        )
        factors = [self.uptake(k) for k in takes] + [self.control() for _ in range(self.pick([0, 1, 1, 2]))]
        if not takes and any(law in ("mass action", "power") for law, *_ in factors):  # growth needs a ceiling
            factors.append(("repression", a, self.sizes[a] * self.spread(0, 1), 4))
        return Reaction(takes, gives, min(self.sizes[takes + gives]) * self.spread(-4, 4), factors)

    def simulation(self, stepper=None):
        model = cc.Model()
        cytosol = model.compartment("cytosol")
        species = [
            model.species(f"s{k}", cytosol, diffusion, level * (1 + tilt * model.x[0]))
            for k, (diffusion, level, tilt) in enumerate(zip(self.diffusion, self.levels, self.tilts, strict=True))
        ]
        for number, one in enumerate(self.reactions):
            takes, gives = ([species[k] for k in side] for side in (one.takes, one.gives))
            factors = (LAWS[law][0]([*species, model.t][k], a, b) for law, k, a, b in one.factors)
            model.reaction(takes, gives, math.prod(factors, start=one.strength), name=f"r{number}")
        return cc.Simulation(model, line(), stepper, check_mesh=False)  # the references have the same four nodes

    def reference(self, times, rtol, width, trace, clock=None):
        """By time, node and species, on the same nodes. It stops at each edge of a pulse.

        An exponential decay never reaches zero, though SciPy's does, and a root takes off from any value above zero.
        So a root that does not use its species up sees at least a `trace` of one that was there at the start.
        """
        count, compiled = len(self.sizes), compiled_rates()
        numbers = [count, len(self.x), len(self.reactions), width, 0, *self.diffusion * CELLS**2]
        for one in self.reactions:
            numbers += [
                one.strength,
                *(one.gives.count(k) - one.takes.count(k) for k in range(count)),
                len(one.factors),
            ]
            for law, k, a, n in one.factors:
                is_root = k >= 0 and n < 1 and k not in one.takes and self.levels[k] > 0
                numbers += [list(LAWS).index(law), k, a, n, trace * a * is_root]
        model, u = np.array(numbers, dtype=float), np.zeros(len(self.x) * count)

        def wrapped(function, found):
            pointers = [ctypes.c_void_p(array.ctypes.data) for array in (model, u, found)]

            def call(t, state):
                model[4], u[:] = min(start + t, end - 1e-13 * end) if clock is None else clock, state
                function(*pointers)
                return found

            return call

        edges = [t for one in self.reactions for _, species, *span in one.factors if species < 0 for t in span]
        state = (self.levels * (1 + np.outer(self.x, self.tilts))).ravel()
        atol, rows = np.tile(rtol * 1e-12 * self.sizes, len(self.x)), [state]
        for start, end in pairwise(np.unique([0, *(edges if clock is None else []), times[-1]])):
            longest = (end - start) / 20
            solver = ode(wrapped(compiled.rates, 0 * u), wrapped(compiled.jacobian, np.zeros((len(u), len(u)))))
            solver.set_integrator("lsoda", rtol=rtol, atol=atol, nsteps=20_000, max_step=longest)
            solver.set_initial_value(state)
            for t in np.unique([*times[(times > start) & (times <= end)], end]):
                state = solver.integrate(t - start).copy()
                if not (solver.successful() and np.isfinite(state).all()):
                    return None
                rows += [state] * bool(t != end or end in times)
        return np.array(rows).reshape(len(times), -1, count)

    def agreed(self, times, clock=None):
        """The means, least and greatest values by time, and the species' ranges, if two references agree on them."""
        found = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for attempt in ((1e-10, 1e-6, 0), (1e-8, 1e-5, 1e-60), (1e-9, 3e-5, 1e-60), (1e-7, 1e-4, 1e-60)):
                if len(found) < 2 and (nodal := self.reference(times, *attempt, clock)) is not None:
                    found.append(nodal)
        if len(found) < 2:
            return None
        weights = np.convolve(np.ones(CELLS), [0.5, 0.5]) / CELLS if len(self.x) > 1 else [1]
        first, second = (np.array([np.dot(weights, one), one.min(axis=1), one.max(axis=1)]) for one in found)
        # A range is no smaller than what the references can resolve.
        ranges = np.ptp(found[0], axis=(0, 1)) + 1e-4 * abs(found[0]).max(axis=(0, 1)) + 1e-12 * self.sizes
        rows = slice(None, None, 20) if clock is None else slice(-1, None)
        return (first, ranges) if (abs(first - second)[:, rows] <= ALLOWED / 10 * ranges).all() else None


@cache
def line():
    return cc.geometry.box(1, 1 / CELLS)


def _outcome(compute, expected, ranges):
    """ "right", "wrong" or "told", and the error as a part of the range or what was told."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", cc.CalcyteWarning)
        try:
            result = compute()
        except cc.CalcyteError as error:
            return "told", str(error)
    if told:
        return "told", str(told[0].message)
    found = [[figure(f"s{k}") for k in range(len(ranges))] for figure in (result.mean, result.min, result.max)]
    error = (abs(np.transpose(found, (0, 2, 1)) - expected) / ranges).max()
    return "right" if error <= ALLOWED else "wrong", f"{error:.2g} in {result.statistics.steps} steps"


def judge(seed):
    """The outcome of a model's default run, and that of its steady state."""
    model, outcomes = RandomModel(seed), {"run": ("left out", ""), "rest": ("left out", "")}
    simulation = model.simulation()
    if run := model.agreed(np.linspace(0, model.end, 20 * ROWS - 19)):  # the rows alone would miss much of a range
        figures, ranges = run
        outcomes["run"] = _outcome(lambda: simulation.run(model.end, model.times), figures[:, ::20], ranges)
    if long := model.agreed(REST, clock=0.0):
        figures, ranges = long
        if (np.ptp(figures[:, -13:], axis=1) <= 1e-3 * ranges).all():
            outcomes["rest"] = _outcome(lambda: simulation.steady_state(clock=0), figures[:, -1:], ranges)
        else:
            outcomes["rest"] = ("has none", "")
    return outcomes


def numbered(seed):
    return seed, judge(seed)


def main(count=2000):
    counts, told = Counter(), set()
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=100) as pool:
        for done, (seed, outcomes) in enumerate(pool.imap_unordered(numbered, range(count)), start=1):
            for what, (verdict, detail) in outcomes.items():
                counts[f"{what}: {verdict}"] += 1
                if verdict in ("wrong", "told"):
                    print(f"Model {seed}, {what}: {verdict}: {detail}", flush=True)
                if verdict == "told":
                    told.add(seed)
            if done % 100 == 0:
                print(f"{done} models:", dict(sorted(counts.items())), flush=True)
        pool.close()
        pool.join()
    return int(counts["run: wrong"] + counts["rest: wrong"] > 0 or len(told) > count / 100)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
