"""A membrane's voltage on every kind of geometry, against exact solutions and the balance of charge."""

import math

import numpy as np
import pytest
import ufl
from neurons import excitable, imbalance, pulse, rod, small_neuron
from support import slope, warns

import calcyte as cc
from calcyte import geometry, neuro
from calcyte.stepping.methods.tableaux import TABLEAUX

CELLS = {
    "well mixed": lambda: geometry.well_mixed({"cytosol": 4}, areas={"cytosol": 12}),
    "line": lambda: geometry.box(2, 0.5),
    "radial": lambda: geometry.radial_cell(2, 1, 0.5),
    "disc": lambda: geometry.disc_cell(2, 1.2, 0.6),
    "box": lambda: geometry.box((2, 1, 1), 0.5, regions={"er": ((0.5, 0, 0), (1.5, 0.5, 0.5))}),
    "cable": lambda: geometry.cable(rod(2, 1)),
}
STEPPERS = {name: cc.Rosenbrock(method=name) for name in TABLEAUX}
STEPPERS |= {"imex": cc.IMEX(2e-5, order=2), "implicit": cc.Implicit(2e-5, order=2)}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("make", CELLS.values(), ids=CELLS)
def test_one_model_charges_any_small_cell(make):
    shape, (model, v) = make(), excitable()
    area = shape.area("cytosol")
    model.add(neuro.Leak(v, 0.002, -70))
    model.inject(v, pulse(model, 0.002, 1, 0.04 * area), at=0)
    result = cc.Simulation(model, shape).run(0.02, np.linspace(0, 0.02, 21))
    exact = -70 + 5 * np.exp(-result.times / 0.005) + 20 * (1 - np.exp(-(result.times - 0.002).clip(0) / 0.005))
    np.testing.assert_allclose(result.mean(v), exact, rtol=0, atol=0.03)
    np.testing.assert_allclose(result.total(v), 1e-5 * area * result.mean(v))
    assert imbalance(result, v) < 1e-8


@pytest.mark.mpi(2)
@pytest.mark.parametrize("stepper", STEPPERS.values(), ids=STEPPERS)
def test_every_stepper_follows_an_inside_that_jumps(stepper):
    """In a slab with membrane at both ends, the middle is higher than they are by I·R/4 as long as I flows."""
    model, v = excitable(resistivity=200 * cc.units("Gohm*um"))
    model.add(neuro.Leak(v, 0.01, -65))
    model.inject(v, pulse(model, 0.001, 0.003, 0.2), at=1)
    model.probe("middle", v, 1)
    t = np.array([0.0005, 0.00104, 0.002, 0.00304, 0.005])
    result = cc.Simulation(model, geometry.box(2, 0.25), stepper).run(0.005, t)
    exact = -65 + 10 * (np.exp(-(t - 0.003).clip(0) / 0.001) - np.exp(-(t - 0.001).clip(0) / 0.001))
    np.testing.assert_allclose(result.mean(v), exact, rtol=0, atol=0.05)
    np.testing.assert_allclose(result.probe("middle") - result.mean(v), [0, 20, 20, 0, 0], rtol=0, atol=0.05)
    assert imbalance(result, v) < 1e-9


@pytest.mark.mpi(2)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_dipole_on_a_disc_relaxes_through_its_organelle(degree):
    """The potential inside is x, so the membrane discharges at the rate 1 / (ρ R C), whatever the model leaves out."""
    sizes, errors = [0.5, 0.25, 0.125], []
    for h in sizes:
        model = cc.Model()
        v = model.voltage("v", model.membrane("pm", model.compartment("cytosol")), 10 * model.x[0] + model.x[1] ** 0)
        model.probe("edge", v, (2, 0))
        shape = geometry.disc_cell(2, 1.2, h, curved=True)
        result = cc.Simulation(model, shape, cc.Rosenbrock(1e-8), degree, check_mesh=False).run(2e-8, [2e-8])
        errors.append(abs(result.probe("edge")[0] - 1 - 20 / math.e))
    assert errors[-1] < 0.01 and slope(sizes, errors) > 1.7


@pytest.mark.mpi(3)
def test_current_stays_within_its_own_cell():
    """Another cell touches it, and both lie in a bath, into which the current takes an ion."""
    regions = {"one": ((1, 1), (2, 2)), "other": ((2, 1), (3, 2)), "organelle": ((1.25, 1.25), (1.75, 1.75))}
    model = cc.Model()
    one, bath = model.compartment("one"), model.compartment("cytosol")
    v = model.voltage("v", model.membrane("pm", one, bath))
    inside, outside = model.species("in", one, 1000, 10_000), model.species("out", bath, 1000, 100_000)
    model.add(neuro.Channel(v, conductance=0.01, ion=inside, valence=-1, outside=outside, name="chloride"))
    result = cc.Simulation(model, geometry.box((4, 3), 0.25, regions=regions)).run(0.02)
    field = result.field(v, 0.02)
    assert len(field.points) == 25 and field.points[:, 0].max() == 2
    assert result.mean(v)[-1] == pytest.approx(-24.0811 * math.log(10), abs=0.02)
    gained = result.total(inside) - result.total(inside)[0]
    np.testing.assert_allclose(-96485.33212e-9 * gained, result.total(v) - result.total(v)[0], rtol=0, atol=1e-13)
    np.testing.assert_allclose(result.total(outside) + gained, result.total(outside)[0], rtol=1e-13)


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("make", "end"),
    [(lambda: geometry.cable(rod(500, 0.5)), "root"), (lambda: geometry.dendrite(0.5, 0.2, 500, 5, True), "left")],
)
def test_a_clamp_at_one_end_records_the_cables_input_conductance(make, end):
    model, v = excitable(tag="side" if end == "left" else None)
    model.add(neuro.Leak(v, 1 / 4000, -65))
    clamp = model.clamp(v, -65 + pulse(model, 0.01, 9, 20), model.membrane("end", model["cytosol"], tag=end))
    result = cc.Simulation(model, make(), check_mesh=False).run(0.5, [0, 0.005, 0.5])
    np.testing.assert_allclose(result.rate(clamp), [0, 0, 20 * math.pi / 4 * math.tanh(0.5)], rtol=1e-3, atol=1e-6)
    charge = result.total(v) - result.total(v)[0] + result.amount("leak")
    np.testing.assert_allclose(result.amount(clamp), charge, rtol=1e-7, atol=1e-9)


@pytest.mark.mpi(2)
def test_a_pipette_has_the_transient_of_its_series_resistance():
    model, v = excitable()
    clamp = model.clamp(v, -55, at=(0, 0, 5), resistance=10 * cc.units.Mohm)
    shape = geometry.cable(rod(10, 20))
    tau = 0.01 * 1e-5 * shape.area("cytosol")
    result = cc.Simulation(model, shape).run(3 * tau, tau * np.arange(4))
    np.testing.assert_allclose(result.rate(clamp), 1000 * np.exp(-np.arange(4.0)), rtol=0, atol=1)


@pytest.mark.mpi(2)
def test_capacitance_and_resistivity_follow_position_and_parameters():
    model = cc.Model()
    pm, thin, rho = model.membrane("pm", model.compartment("cytosol")), model.x[2] > 50, model.parameter("rho", 1e-3)
    v = model.voltage("v", pm, 0, ufl.conditional(thin, 1e-6, 1e-5), ufl.conditional(thin, 3 * rho, rho))
    model.inject(v, 10, at=(0, 0, 0))
    model.inject(v, -10, at=(0, 0, 100))
    model.inject(v, pulse(model, 0, 1e-3, 10))
    simulation = cc.Simulation(model, geometry.cable(rod(100, 1), 5))
    for rho.value in (1e-3, 2e-3):
        result = simulation.run(0.02, [0.02])
        assert result.max(v) - result.min(v) == pytest.approx(10 * 200 * rho.value / math.pi, rel=1e-4)
        assert result.mean(v) == pytest.approx(0.01 / (100 * math.pi * 1.1e-5))


@pytest.mark.mpi(2)
def test_rest_includes_the_voltage():
    model, v = excitable(initial=-40)
    reversal = model.parameter("reversal", -54.3)
    model.add(neuro.HodgkinHuxley(v, leak_reversal=reversal))
    shape = geometry.disc_cell(2, 1.2, 0.6)
    simulation = cc.Simulation(model, shape)
    rest = simulation.steady_state()
    assert rest.mean(v) == pytest.approx(-64.9741, abs=1e-3)
    assert np.ptp(simulation.run(0.05, start=rest).mean(v)) < 1e-6
    v.initial = -70
    simulation.balance([reversal], rest=[v])
    assert abs(simulation.run(0.05).mean(v) + 70).max() < 1e-4 and reversal.value < -60


@pytest.mark.mpi(2)
def test_an_event_resets_the_voltage():
    model, v = excitable()
    model.inject(v, 1)
    fire = model.event(cc.mean(v) > -50, {v: -65})
    shape = geometry.disc_cell(2, 1.2, 0.6)
    period = 15 * 1e-5 * shape.area("cytosol")
    result = cc.Simulation(model, shape).run(3.5 * period)
    np.testing.assert_allclose(result.firings(fire), period * np.arange(1, 4), rtol=1e-5)
    assert imbalance(result, v) < 1e-9


@pytest.mark.mpi(2)
def test_an_adapting_mesh_keeps_the_charge():
    model, v = excitable(resistivity=100 * cc.units("Gohm*um"))
    model.inject(v, pulse(model, 1e-3, 2e-3, 10), where=model.x[0] > 1.5)
    result = cc.Simulation(model, geometry.disc_cell(2, None, 0.5), adapt=cc.Adaptive(), check_mesh=False).run(0.02)
    assert result.statistics.meshes > 1
    assert result.total(v)[-1] - result.total(v)[0] == pytest.approx(1e-2, rel=1e-7)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("make", [lambda: geometry.cable(small_neuron(), 10), CELLS["disc"]], ids=["cable", "disc"])
def test_a_spike_is_resumed_and_taken_to_a_finer_mesh(make, shared_path):
    model, v = excitable()
    model.add(neuro.HodgkinHuxley(v))
    model.inject(v, pulse(model, 0, 5e-4, 0.5 * (shape := make()).area("cytosol")), at=0)
    whole, times = cc.Simulation(model, shape).run(0.004, [0.001, 0.004]), [0.001, 0.004]
    first = cc.Simulation(model, shape).run(0.001, times[:1], shared_path)
    finer = cc.Simulation(model, shape.refined()).run(0.004, times[1:], start=first)
    resumed = cc.Simulation(model, make()).run(0.004, times, shared_path, resume=True)
    assert whole.mean(v)[-1] < -70 < 0 < first.max(v)[0]
    for other in (finer, resumed, cc.load(shared_path)):
        assert other.mean(v)[-1] == pytest.approx(whole.mean(v)[-1], abs=0.1)


def test_steps_do_not_shrink_near_zero():
    def run(offset, stepper):
        model, v = excitable(initial=offset)
        model.inject(v, 12e-5 * 30 * 1000 * ufl.cos(1000 * model.t))
        return cc.Simulation(model, CELLS["well mixed"](), stepper).run(0.02).statistics

    assert run(1e-3, None).steps < 1.5 * run(-65, None).steps
    assert run(1e-3, cc.Implicit(1e-4)).rejections == 0


def test_a_small_signal_on_the_resting_potential_is_accurate():
    model, v = excitable()
    model.add(neuro.Leak(v, 0.001, -65))
    model.inject(v, pulse(model, 0.01, 0.02, 1.2e-3))
    t = np.linspace(0, 0.05, 51)
    result = cc.Simulation(model, CELLS["well mixed"]()).run(0.05, t)
    exact = 0.1 * (np.exp(-(t - 0.02).clip(0) / 0.01) - np.exp(-(t - 0.01).clip(0) / 0.01))
    assert abs(result.mean(v) + 65 - exact).max() < 0.005 * exact.max()


def test_a_model_prints_its_voltage():
    model, v = excitable()
    model.current(v, 0.003 * (v + 65), name="leak")
    assert "0 = ∇·(1000 ∇v); on pm, (1e-05) ∂v/∂t = the current from inside - [leak]" in str(model)
    assert "current from inside" in model._repr_html_()
    with pytest.raises(cc.ModelError, match="'pm' cannot be removed"):
        model.remove("pm", "leak")


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("make", "sides", "tag"),
    [
        (CELLS["disc"], ("cytosol", "er"), None),
        (CELLS["line"], ("cytosol",), "left"),
        (CELLS["box"], ("cytosol",), "left"),
        (lambda: geometry.dendrite(1, 0.3, 4, 0.5, True), ("cytosol",), "right"),
        (CELLS["cable"], ("cytosol", "er"), None),
        (CELLS["cable"], ("cytosol",), "root"),
    ],
)
def test_a_membrane_that_encloses_nothing_has_no_voltage(make, sides, tag):
    model = cc.Model()
    model.voltage("v", model.membrane("wall", *map(model.compartment, sides), tag=tag))
    with pytest.raises(cc.ModelError, match=r"'wall' encloses nothing.*whole membrane"):
        cc.Simulation(model, make())


@pytest.mark.mpi(2)
@pytest.mark.parametrize("make", [CELLS["disc"], CELLS["cable"]], ids=["disc", "cable"])
def test_an_organelle_has_a_voltage_of_its_own(make):
    model, v = excitable()
    inner = model.voltage("inner", model.membrane("erm", model.compartment("er"), model["cytosol"]), initial=0)
    model.inject(inner, 1)
    result = cc.Simulation(model, shape := make()).run(1e-3)
    assert result.mean(inner)[-1] == pytest.approx(100 / shape.area("er", "cytosol"))
    assert result.mean(v)[-1] == pytest.approx(-65)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("make", [CELLS["disc"], CELLS["cable"]], ids=["disc", "cable"])
def test_an_electrode_must_be_in_the_cell(make):
    model, v = excitable()
    model.inject(v, 1, at=(3, 0))
    with pytest.raises(cc.ModelError, match=r"'electrode_v'.* µm away from 'inside pm'\. Keep it within"):
        cc.Simulation(model, make())


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda m, v: m.current(v, 10 * cc.units.pA), "must be in pA/µm²"),
        (lambda m, v: m.inject(v, 10 * cc.units("uA/cm**2"), at=0), "must be in pA,"),
        (lambda m, v: m.current(m["ca"], 1), "must be a voltage"),
        (lambda m, v: m.current(v, 1, ion=m["ca"]), "needs the `valence`"),
        (lambda m, v: m.current(v, 1, valence=2), "no `ion`"),
        (lambda m, v: m.current(v, 1, ion=v, valence=2), "a concentration in 'cytosol'"),
        (lambda m, v: m.current(v, 1, membrane=m["erm"]), "must be on 'pm'"),
        (lambda m, v: m.current(v, 1, membrane=m["pm"], at=0), "Keep one"),
        (lambda m, v: m.clamp(v, -30, at=(0, 0)), "give the pipette's `resistance`"),
        (lambda m, v: m.clamp(v, -30, resistance=0), "above zero"),
        (lambda m, v: m.clamp(v, 3 * cc.units.pA, resistance=1), "must be in mV"),
        (lambda m, v: m.voltage("w", m["cytosol"]), "must be a membrane"),
        (lambda m, v: m.voltage("w", m["pm"], temperature=-5), "above absolute zero"),
        (lambda m, v: m.voltage("w", m["pm"], temperature=cc.units.Quantity(-300, "degC")), "above absolute zero"),
        (lambda m, v: m.voltage("w", m["pm"], capacitance=0), "above zero"),
        (lambda m, v: m.voltage("w", m["pm"], resistivity=-1), "above zero"),
        (lambda m, v: m.voltage("w", m["pm"], capacitance=1e-5 * v), "position and parameters alone"),
        (lambda m, v: m.voltage("w", m["pm"], resistivity=cc.units("100 ohm")), "resistivity of 'w' must be in"),
        (lambda m, v: setattr(v, "diffusion", 1), "`resistivity`"),
    ],
)
def test_slips(slip, message):
    model, v = excitable()
    model.species("ca", model["cytosol"])
    model.membrane("erm", model["cytosol"], model.compartment("er"))
    with pytest.raises(cc.ModelError, match=message):
        slip(model, v)


@pytest.mark.parametrize("given", [{"capacitance": 1}, {"resistivity": 100}, {"temperature": 37}])
def test_bare_numbers_in_the_units_of_papers_get_a_warning(given):
    with warns(r"cc\.units"):
        excitable(**given)
