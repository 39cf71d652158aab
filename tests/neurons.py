"""The models that have references with voltage, for the tests and the benchmarks."""

import numpy as np
import ufl

import calcyte as cc
from calcyte import calcium, neuro

SPIKE_POINTS, WAVE_POINTS = (1, 13, 42, 169), (23, 18, 13, 37)


def morphology(*rows):
    """From rows of type, x, y, z, radius and parent. The ids count from 1."""
    table = np.array(rows, dtype=float)
    parents = np.where(table[:, 5] < 0, -1, table[:, 5] - 1).astype(int)
    return cc.geometry.Morphology(
        np.arange(len(rows)) + 1, table[:, 0].astype(int), table[:, 1:4], table[:, 4], parents
    )


def rod(length, radius, end_radius=None):
    return morphology((3, 0, 0, 0, radius, -1), (3, 0, 0, length, radius if end_radius is None else end_radius, 1))


def small_neuron():
    """A soma with a tapering, forked apical dendrite, a basal one and an axon."""
    return morphology(
        (1, 0, 0, 0, 6, -1),
        (4, 0, 6, 0, 1.5, 1),
        (4, 10, 80, 5, 1.0, 2),
        (4, -30, 140, 0, 0.5, 3),
        (4, 50, 170, 10, 0.4, 3),
        (3, -5, -3, 0, 0.8, 1),
        (3, -70, -40, 10, 0.5, 6),
        (2, 3, -5, 0, 0.4, 1),
        (2, 20, -120, 0, 0.4, 8),
    )


def excitable(tag=None, **voltage):
    model = cc.Model()
    return model, model.voltage("v", model.membrane("pm", model.compartment("cytosol"), tag=tag), **voltage)


def pulse(model, start, end, height):
    return ufl.conditional(ufl.And(model.t >= start, model.t < end), height, 0)


def pool(model, diffusion=220, buffer_diffusion=20):
    ca, pm = model.species("ca", model["cytosol"], diffusion, 0.05), model["pm"]
    model.add(calcium.Buffer(ca, diffusion=buffer_diffusion), calcium.PMCA(pm, ca))
    model.add(calcium.Leak(pm, ca, 2000, permeability=0.0017418468))
    return ca


def rallpack(near, far, tag=None, active=False):
    model, v = excitable(tag)
    model.add(neuro.Leak(v, 1 / 4000, -65), *[neuro.HodgkinHuxley(v, leak=0)] * active)
    model.inject(v, 100, at=near)
    model.probe("near", v, near)
    model.probe("far", v, far)
    return model


def adapting_cell(tag=None, length=10):
    model, v = excitable(tag)
    ca = pool(model)
    model.add(neuro.HodgkinHuxley(v), neuro.HVA(v, ca), neuro.SK(v, ca))
    model.inject(v, pulse(model, 0.01, 0.16, length))
    return model


def spike_model(tree):
    model, v = excitable()
    ca = pool(model, 0, 0)
    model.add(neuro.HodgkinHuxley(v), neuro.HVA(v, ca))
    model.inject(v, pulse(model, 1e-3, 2e-3, 5000), at=tree.position(1))
    for point in SPIKE_POINTS:
        model.probe(f"v {point}", v, tree.position(point))
        model.probe(f"ca {point}", ca, tree.position(point))
    return model


def spike_errors(result, expected):
    """Of the delay from the stimulus, the spike's height, and calcium's peak and last value, at each point."""
    found = [
        (1000 * result.spikes(v)[0] - 1, result.probe(v).max() + 65, result.probe(ca).max(), result.probe(ca)[-1])
        for v, ca in ((f"v {point}", f"ca {point}") for point in SPIKE_POINTS)
    ]
    return np.abs(np.array(found) / (np.array(expected.tolist())[:, 1:] + [-1, 65, 0, 0]) - 1)


def wave_model(tree):
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    erm, square = model.membrane("erm", cytosol, er), sum((model.x[k] - tree.position(26)[k]) ** 2 for k in range(3))
    ca, ca_er = (
        model.species("ca", cytosol, 220, 0.05 + 2 * ufl.exp(-square / 200)),
        model.species("ca_er", er, 220, 250),
    )
    model.add(
        calcium.RyR(erm, ca, ca_er, permeability=0.02, gate=calcium.keizer_levine(initial={"C1": 1})),
        calcium.SERCA(erm, ca, ca_er, v_max=200),
        calcium.Leak(erm, ca, ca_er, permeability=6.95791e-4),
    )
    for point in WAVE_POINTS:
        model.probe(f"ca {point}", ca, tree.position(point))
    return model


def wave_errors(result, expected):
    """Of the arrivals at the points, and of the last means."""
    arrivals = [result.spikes(f"ca {point}", 0.5)[0] for point in WAVE_POINTS]
    return np.abs(np.array([*arrivals, result.mean("ca")[-1], result.mean("ca_er")[-1]]) / expected.tolist() - 1)


def imbalance(result, *species):
    """What a budget leaves unexplained, as a part of its largest entry."""
    budget, held = result.budget(*species), sum(result.total(one) for one in species)
    return np.abs(sum(budget.values()) - (held - held[0])).max() / np.abs(list(budget.values())).max()
