"""The Rallpacks, one compartment and a whole neuron, all with the default stepper."""

import math

import numpy as np
import pytest
from neurons import (
    adapting_cell,
    excitable,
    imbalance,
    morphology,
    pool,
    rallpack,
    rod,
    spike_errors,
    spike_model,
    wave_errors,
    wave_model,
)
from support import reference

import calcyte as cc
from calcyte import geometry, neuro

FIRST_CABLES = {
    "cable": (lambda: geometry.cable(rod(1000, 0.5)), (0, 0, 1000), None),
    "axisymmetric": (lambda: geometry.dendrite(0.5, 0.175, 1000, 5, axisymmetric=True), (0, 1000), "side"),
}
on_both_cables = pytest.mark.parametrize(("make", "far", "tag"), FIRST_CABLES.values(), ids=FIRST_CABLES)


def errors(model, shape, name):
    expected = reference(name)
    result = cc.Simulation(model, shape).run(0.25, expected["t_ms"] / 1000)
    assert imbalance(result, "v") < 1e-8
    return np.array([result.probe("near") - expected["v_0"], result.probe("far") - expected["v_L"]])


def compartment():
    return geometry.well_mixed({"cytosol": 10 * math.pi}, areas={"cytosol": 20 * math.pi})


@pytest.mark.mpi(2)
@on_both_cables
def test_rallpack_1(make, far, tag):
    assert abs(errors(rallpack((0, 0, 0), far, tag), make(), "rallpack1")).max() < 0.05


@pytest.mark.mpi(2)
def test_rallpack_1_on_tetrahedra():
    found = errors(rallpack((0, 0, 0), (0, 0, 1000), "side"), geometry.dendrite(0.5, 0.175, 1000, 20), "rallpack1")
    assert np.sqrt((found**2).mean(axis=1)).max() < 0.5


@pytest.mark.mpi(3)
def test_rallpack_2():
    rows, level = [(3, 0, 0, 0, 8, -1), (3, 0, 0, 32, 8, 1)], [2]
    random = np.random.default_rng(0)
    for k in range(1, 10):
        parents, level = np.repeat(level, 2), []
        for parent, direction in zip(parents, random.normal(size=(len(parents), 3)), strict=True):
            end = rows[parent - 1][1:4] + 32 * 2 ** (-k / 3) * direction / np.linalg.norm(direction)
            rows.append((3, *end, 8 * 2 ** (-2 * k / 3), parent))
            level.append(len(rows))
    tree = morphology(*rows)
    model = rallpack(tree.position(1), tree.position(1024))
    assert abs(errors(model, geometry.cable(tree, taper=False), "rallpack2")).max() < 0.05


@on_both_cables
@pytest.mark.parametrize("end", [0.02, pytest.param(0.25, marks=pytest.mark.long)])
def test_rallpack_3(make, far, tag, end):
    result = cc.Simulation(rallpack((0, 0, 0), far, tag, active=True), make()).run(end, fields=[])
    for probe, column in (("near", "t_0"), ("far", "t_L")):
        expected = reference("rallpack3_spikes")[column]
        np.testing.assert_allclose(1000 * result.spikes(probe), expected[expected < 1000 * end], rtol=0, atol=0.1)


def check_adaptation(result, name, spikes, mean):
    expected = reference(name)
    np.testing.assert_allclose(1000 * result.spikes("v"), spikes, rtol=0, atol=0.05)
    found = np.interp(expected["t_ms"] / 1000, result.times, result.mean("ca"))
    assert abs(found - expected[mean]).max() < 0.005 * expected[mean].max()
    assert found[-1] == pytest.approx(expected[mean][-1], rel=0.005)
    assert imbalance(result, "v") < 1e-9 and imbalance(result, "ca", "buffer.bound") < 1e-10
    # Each pC through the calcium channels is 5182 µM·µm³ of calcium.
    assert result.budget("ca")["hva"][-1] == pytest.approx(result.budget("v")["hva"][-1] * 1e9 / (2 * 96485.33212))


def test_one_compartment():
    result = cc.Simulation(adapting_cell(), compartment()).run(0.2, np.linspace(0, 0.2, 4001))
    check_adaptation(result, "point_spikes", [11.4467, 24.0963, 36.2830, 48.5466, 61.4419, 76.7619], "ca")
    assert result.max("ca").max() == pytest.approx(1.60005, rel=0.005)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("is_radial", [True, pytest.param(False, marks=pytest.mark.long)])
def test_one_compartment_with_radial_diffusion(is_radial):
    model = adapting_cell(length=1) if is_radial else adapting_cell("side")
    shape = geometry.radial_cell(1, None, 0.1) if is_radial else geometry.dendrite(1, None, 10, 0.1, axisymmetric=True)
    result = cc.Simulation(model, shape).run(0.2, np.linspace(0, 0.2, 4001), fields=[])
    check_adaptation(result, "radial_spikes", [11.4467, 24.0500, 36.1895, 48.3927, 61.1704, 76.0827], "mean_ca")
    assert result.max("ca").max() == pytest.approx(2.2174, rel=0.005)


@pytest.mark.mpi(2)
def test_nmda_under_a_clamp():
    model, v = excitable()
    ca, command = pool(model), model.parameter("command", 0)
    model.add(neuro.NMDA(v, ca, spikes=[0.01]))
    clamp, expected = model.clamp(v, command), reference("point_nmda")
    simulation = cc.Simulation(model, compartment())
    for command.value, key in ((-65, "m65"), (-30, "m30"), (0, "p0"), (40, "p40")):
        result = simulation.run(0.3, expected["t_ms"] / 1000)
        found = {"i": result.rate("nmda"), "ica": -1.92971e-4 * result.rate("nmda.calcium"), "ca": result.mean(ca)}
        for name, values in found.items():
            np.testing.assert_allclose(values, expected[f"{name}_{key}"], rtol=0.005, atol=1e-9)
        np.testing.assert_allclose(result.rate(clamp), found["i"], rtol=1e-6, atol=1e-9)


@pytest.fixture
def tree(shared_data):
    return geometry.read_swc(shared_data / "morphologies" / "c91662.swc")


@pytest.mark.mpi(2)
def test_a_passive_neuron(tree):
    model, v = excitable()
    model.add(neuro.Leak(v, 1 / (20_000 * cc.units("ohm*cm**2")), -65))
    model.inject(v, 0.1 * cc.units.nA, at=tree.position(1))
    probes = [model.probe(f"v_{point}", v, tree.position(point)) for point in (1, 13, 42, 169)]
    simulation, expected = cc.Simulation(model, geometry.cable(tree, 20)), reference("c91662_passive")
    assert (simulation.steady_state().probe("v_1")[0] + 65) / 0.1 == pytest.approx(129.908, rel=0.002)
    result = simulation.run(0.1, expected["t_ms"] / 1000)
    for probe in probes:
        np.testing.assert_allclose(result.probe(probe), expected[probe.name], rtol=0, atol=0.03)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("h", [10, pytest.param(None, marks=pytest.mark.long)])
def test_a_spike_in_a_whole_neuron(tree, h):
    shape = geometry.cable(tree, *[h] * bool(h), er_fraction=None)
    result = cc.Simulation(spike_model(tree), shape).run(0.02, fields=[])
    assert spike_errors(result, reference("c91662_spike_figures")).max() < 0.01
    assert imbalance(result, "v") < 1e-9 and imbalance(result, "ca", "buffer.bound") < 1e-10


@pytest.mark.mpi(2)
@pytest.mark.parametrize("stepper", [cc.IMEX(0.0025, order=2), pytest.param(None, marks=pytest.mark.long)])
def test_a_wave_in_a_whole_neuron(tree, stepper):
    result = cc.Simulation(wave_model(tree), geometry.cable(tree.of_type("apical")), stepper).run(3, fields=[])
    assert wave_errors(result, reference("c91662_wave_figures")).max() < 0.01
    held = result.total("ca") + result.total("ca_er")
    np.testing.assert_allclose(held, held[0], rtol=1e-11)
