"""Gates, laws, synapses and densities, mostly under a clamp, where all is known exactly."""

import math
from pathlib import Path

import numpy as np
import pytest
import ufl
from neurons import excitable, imbalance, pulse, rod, small_neuron
from scipy.integrate import solve_ivp

import calcyte as cc
from calcyte import calcium, geometry, neuro
from calcyte.model.symbolic.expressions import derivative, evaluate

T = np.linspace(0, 0.01, 11)


def patch():
    return geometry.well_mixed({"cytosol": 50}, areas={"cytosol": 100})


def opening(v):
    return 100 * cc.bernoulli(-(v + 55) / 10)


def closing(v):
    return 125 * ufl.exp(-(v + 65) / 80)


def n_after_a_step(t, to, pace=1):
    start, end = (opening(v) / (opening(v) + float(closing(v))) for v in (-65, to))
    return end + (start - end) * np.exp(-pace * (opening(to) + float(closing(to))) * t)


def test_bernoulli_and_its_slope_are_exact_around_zero():
    model, cytosol = (model := cc.Model()), model.compartment("cytosol")
    x = np.array([-800, -30, -0.0101, -0.0099, -1e-9, 0, 1e-14, 0.0099, 0.0101, 2, 800])
    u = model.species("u", cytosol, initial=cc.Table(np.arange(11), x)(model.x[0]), unit="1")
    law = cc.bernoulli(u)
    model.observable("value", law)
    model.observable("slope", derivative(law, u))
    precise = np.where(x == 0, 1e-30, x).astype(np.longdouble)
    value = precise / np.expm1(precise)
    slope = np.where(abs(x) < 1e-8, x / 6 - 0.5, value * (1 - value - precise) / precise)
    simulation = cc.Simulation(model, geometry.box(10, 1))
    system, observer = simulation._discrete.system, simulation._discrete.observer
    observer.evaluate_fields(0, system.initial("nodes"))
    ((space, fields),) = observer.fields.items()
    compiled = fields[1:, np.argsort(space.x[:, 0])]
    for found in (compiled, [evaluate(one, {u: x}) for one in (law, derivative(law, u))]):
        np.testing.assert_allclose(found, np.array([value, slope], dtype=float), rtol=1e-11, atol=1e-300)


def test_the_laws():
    assert [neuro.ghk(v, 0.05, 2000, 2) for v in (-65, 0, 40)] == pytest.approx([10845.89, 1999.95, 248.501], rel=3e-6)
    reversal = neuro.nernst(140 * cc.units.mM, 5000, 1, cc.units.Quantity(37, "degC"))
    assert reversal == pytest.approx(26.7267 * math.log(5 / 140), rel=1e-5)
    assert neuro.ghk(reversal, 140_000, 5000, 1, 310.15) == pytest.approx(0, abs=1e-9)
    model, _ = excitable()
    ca = model.species("ca", model["cytosol"])
    model.observable("reversal", neuro.nernst(ca, ca, 2))
    assert cc.Simulation(model, patch()).run(1).mean("reversal")[-1] == 0


@pytest.mark.parametrize("command", [-55, -40, -27, 0])
def test_a_clamp_may_sit_where_a_rate_is_zero_over_zero(command):
    model, v = excitable()
    ca = model.species("ca", model["cytosol"], initial=0)
    model.add(neuro.HodgkinHuxley(v), neuro.HVA(v, ca), neuro.SK(v, ca))
    model.add(
        neuro.Channel(v, neuro.Gate((v + 55) / (1 - ufl.exp(-(v + 55) / 10)) * 10, closing), conductance=0, reversal=0)
    )
    model.clamp(v, command)
    result = cc.Simulation(model, patch()).run(0.01, T)
    for name in ("hh.potassium.n", "channel.gate"):
        np.testing.assert_allclose(result.mean(name), n_after_a_step(T, command), rtol=2e-3)
    assert result.mean(ca)[-1] > 0 and imbalance(result, ca) < 1e-12


GATES = {
    "rates": lambda v: neuro.Gate(opening, closing, power=4),
    "with units": lambda v: neuro.Gate(opening(v) / 1000 * cc.units("1/ms"), closing(v), power=4),
    "steady": lambda v: neuro.Gate(
        steady=opening(v) / (opening(v) + closing(v)), tau=lambda v: 1 / (opening(v) + closing(v)), power=4
    ),
    "markov": lambda v: calcium.Markov(lambda v: {("C", "O"): opening(v), ("O", "C"): closing(v)}, ["O"], subunits=4),
}


@pytest.mark.parametrize("gate", GATES.values(), ids=GATES)
def test_a_users_own_channel(gate):
    model, v = excitable()
    model.add(neuro.Channel(v, gate(v), conductance=36 * cc.units("mS/cm**2"), reversal=-77, name="k"))
    clamp = model.clamp(v, 10)
    result = cc.Simulation(model, patch()).run(0.01, T)
    np.testing.assert_allclose(result.rate(clamp), 36 * 87 * n_after_a_step(T, 10) ** 4, rtol=4e-3)
    assert result.to_xarray()["k.rate"].units == "pA"


def test_a_gate_is_faster_when_it_is_warm():
    model = cc.Model()
    warmth = model.parameter("temperature", 279.45)
    v = model.voltage("v", model.membrane("pm", model.compartment("cytosol")), temperature=warmth)
    model.add(neuro.HodgkinHuxley(v, sodium=0))
    model.clamp(v, -20)
    simulation = cc.Simulation(model, patch())
    for warmth.value, pace in ((279.45, 1), (299.45, 9)):
        found = simulation.run(0.01, T).mean("hh.potassium.n")
        np.testing.assert_allclose(found, n_after_a_step(T, -20, pace), rtol=2e-3)


def learned_gate():
    return cc.learn.load(Path(__file__).parents[1] / "learn" / "samples" / "gate_version_2.json")


def test_a_learned_gate_senses_the_voltage():
    model, v = excitable()
    model.add(neuro.Channel(v, learned_gate(), conductance=0.1, reversal=-77))
    model.clamp(v, -20)
    result = cc.Simulation(model, patch()).run(0.01, T)
    np.testing.assert_allclose(result.mean("channel.open"), n_after_a_step(T, -20), atol=0.005)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("gates", "power"),
    [
        (lambda v: {"a": neuro.Gate(opening, closing, power=2), "b": neuro.Gate(opening, closing)}, 3),
        (GATES["markov"], 4),
        (lambda v: learned_gate(), 1),
    ],
    ids=["two gates", "markov", "learned"],
)
def test_discrete_channels_open_by_the_voltage(gates, power):
    model, v = excitable()
    clusters = [cc.Cluster((0, 0, z), 50) for z in (1, 9)]
    model.add(neuro.Channel(v, gates(v), conductance=20 * cc.units.pS, reversal=-77, clusters=clusters, name="k"))
    clamp = model.clamp(v, -20)
    result = cc.Simulation(model, geometry.cable(rod(10, 1))).run(0.006, T[:7], seed=1)
    count, chance = result.open_count("k"), n_after_a_step(T[:7], -20) ** power
    assert (abs(count - 100 * chance) < 3.5 * np.sqrt(100 * chance * (1 - chance))).all()
    np.testing.assert_allclose(result.rate(clamp), 0.02 * 57 * count, rtol=1e-6, atol=1e-6)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("at", [None, "apical", (10, 80, 5)])
def test_a_train_of_spikes_sums_and_saturates(at):
    model, v = excitable()
    delay, spikes = model.parameter("delay", 0.001), [0.004, 0.001, 0.0015, 0.012]
    place = model.membrane("tuft", model["cytosol"], tag=at) if at == "apical" else at
    model.add(neuro.AMPA(v, spikes=spikes, conductance=2, at=place, delay=delay))
    model.clamp(v, -70)
    t = np.linspace(0, 0.02, 41)
    result = cc.Simulation(model, geometry.cable(small_neuron(), 20)).run(0.02, t)

    def binding(t, r):
        return 1100 * any(0 <= t - 0.001 - one < 0.001 for one in spikes) * (1 - r) - 190 * r

    exact = solve_ivp(binding, (0, 0.02), [0], t_eval=t, max_step=1e-5, rtol=1e-9, atol=1e-11).y[0]
    np.testing.assert_allclose(result.rate("ampa"), -140 * exact, rtol=1e-4, atol=1e-4)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("in_3d", [False, True], ids=["cable", "piece in 3D"])
def test_densities_follow_type_and_distance(in_3d):
    tree, (model, v) = small_neuron(), excitable()
    piece = tree.around(3, 4) if in_3d else tree
    density = neuro.by_type(model, tree, {"soma": 1, 4: 2}, otherwise=0)
    model.add(
        neuro.Leak(v, density, -66, name="typed"), neuro.Leak(v, neuro.path_distance(model, tree), -66, name="far")
    )
    model.clamp(v, -65)
    shape = geometry.from_swc(piece, None) if in_3d else geometry.cable(tree)
    result = cc.Simulation(model, shape).run(1, [1])
    apical = shape.area("cytosol", tag="apical")
    assert result.rate("typed") == pytest.approx(2 * apical + (not in_3d) * 144 * math.pi, rel=1e-9)
    if in_3d:  # a third of the piece is before the fork, and no part is more than 4 µm from it
        assert 0 < result.rate("far") / apical - tree.distance(3) < 2
        return
    exact = 0
    for k, parent in ((k, parent) for k, parent in enumerate(tree.parent_rows) if parent > 0):
        (a, b), (near, far) = tree.radii[[parent, k]], (tree.distance(row + 1) for row in (parent, k))
        exact += math.pi / 3 * math.hypot(far - near, a - b) * (near * (2 * a + b) + far * (a + 2 * b))
    assert result.rate("far") == pytest.approx(exact, rel=2e-4)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("by", ["voltage", "current"])
def test_a_recording_on_the_cable_drives_the_same_branch_in_3d(by):
    def cell(tag=None):
        model, v = excitable(tag)
        model.add(neuro.Leak(v, 0.001, -65))
        model.probe("tip", v, (0, 0, 200))
        return model, v

    model, v = cell()
    model.inject(v, pulse(model, 0.001, 0.003, 50), at=(0, 0, 0))
    model.probe("voltage", v, (0, 0, 160))
    model.axial_current("current", v, (0, 0, 160.1))
    whole = cc.Simulation(model, geometry.cable(rod(200, 0.5), 0.25)).run(0.01, np.linspace(0, 0.01, 201))

    model, v = excitable("side")
    model.add(neuro.Leak(v, 0.001, -65))
    model.probe("tip", v, (0, 0, 40))
    drive = model.clamp if by == "voltage" else model.inject
    drive(v, whole.table(by)(model.t), model.membrane("cut", model["cytosol"], tag="left"))
    piece = cc.Simulation(model, geometry.dendrite(0.5, 0.175, 40, 5)).run(0.01, whole.times)
    assert abs(piece.probe("tip") - whole.probe("tip")).max() < 0.01 * np.ptp(whole.probe("tip"))
    with pytest.raises(cc.ModelError, match="must be in"):
        (model.inject if by == "voltage" else model.clamp)(v, whole.table(by)(model.t))


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda v, ca: neuro.HodgkinHuxley(ca), "first takes a voltage"),
        (lambda v, ca: neuro.HodgkinHuxley(v, sodium=-1), "sodium of HodgkinHuxley must be zero or more"),
        (lambda v, ca: neuro.Leak(v, 2 * cc.units.nS), "conductance of Leak must be in"),
        (lambda v, ca: neuro.HVA(v, 0.05), "must be a species"),
        (lambda v, ca: neuro.Channel(v, conductance=1), "needs a `reversal`"),
        (lambda v, ca: neuro.Channel(v, permeability=1, ion=ca, outside=2000), "`valence`"),
        (lambda v, ca: neuro.Channel(v, permeability=1, conductance=1, reversal=0), "either"),
        (lambda v, ca: neuro.Channel(v, opening, conductance=1, reversal=0), "is no gate"),
        (lambda v, ca: neuro.Channel(v, neuro.Gate(1, tau=1), conductance=1, reversal=0), "either `alpha` and `beta`"),
        (lambda v, ca: neuro.Channel(v, neuro.Gate(1, 1, power=0.5), conductance=1, reversal=0), "whole number"),
        (lambda v, ca: neuro.Channel(v, neuro.Gate(steady=1, tau=0), conductance=1, reversal=0), "`tau` above zero"),
        (
            lambda v, ca: neuro.Channel(v, neuro.Gate(1, 1, q10=2, measured_at=-1), conductance=1, reversal=0),
            "absolute",
        ),
        (lambda v, ca: neuro.Channel(v, cc.learn.ryr(), conductance=1, reversal=0), "calcium"),
        (lambda v, ca: neuro.AMPA(v, spikes=[1 * cc.units.mV]), "`spikes` must be in s"),
        (lambda v, ca: neuro.NMDA(v, ca, spikes=0, calcium_share=10), "such as 0.1"),
        (lambda v, ca: neuro.nernst(1, 2, 1, temperature=-20), "absolute zero"),
        (lambda v, ca: neuro.nernst(0, 2, 1), "no reversal"),
        (lambda v, ca: neuro.ghk(v, ca, 2000, 0), "`valence`"),
        (lambda v, ca: neuro.by_type(cc.Model(), small_neuron(), {"soma": 1}), r"types \[2, 3, 4\]"),
        (lambda v, ca: neuro.path_distance(cc.Model(), "cell.swc"), "needs a morphology"),
    ],
)
def test_slips(slip, message):
    model, v = excitable()
    ca = model.species("ca", model["cytosol"])
    before = str(model)
    with pytest.raises(cc.ModelError, match=message):
        model.add(slip(v, ca))
    assert str(model) == before
