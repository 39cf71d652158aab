"""Gates of voltage, against the gates of Hodgkin and Huxley."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from scipy.integrate import solve_ivp
from scipy.special import exprel
from support import plain, warns

import calcyte as cc
from calcyte import calcium, learn

SAMPLES = Path(__file__).parent / "samples"
SAMPLE = SAMPLES / "gate_version_2.json"  # learn.train(steps(n_rates), hidden=0, updates=1500)
SHEET = (SAMPLES / "voltage_steps.csv").read_text("utf-8")
SPIKE = np.array([0, 1, 2, 2.4, 3, 4.5, 8, 12]) / 1000, np.array([-65, -65, -50, 40, 25, -76, -72, -65])


def n_rates(v):
    return 100 / exprel(-(v + 55) / 10), 125 * np.exp(-(v + 65) / 80)


def m_rates(v):
    return 1000 / exprel(-(v + 40) / 10), 4000 * np.exp(-(v + 65) / 18)


def relaxed(rates, start, v, t):
    opening, closing = rates(v)
    end = opening / (opening + closing)
    return end + (start - end) * np.exp(-(opening + closing) * t)


def steps(rates, first=1e-4, last=0.02):
    """Ideal steps from -65 mV to each level, to the far end of the range, and back for a tail at that level."""
    t, sweeps = np.r_[0, np.geomspace(first, last, 20)], []
    for level in range(-100, 51, 10):
        times, v, p = [0], [-65], [relaxed(rates, 0, -65, np.inf)]
        for held in (level, 50 if level < -40 else -100, level):
            times.extend(times[-1] + t)
            v.extend([held] * len(t))
            p.extend(relaxed(rates, p[-1], held, t))
        sweeps.append(learn.Recording(times, v=v, p=p))
    return sweeps


def in_a_spike(rates, t):
    def slope(now, x):
        opening, closing = rates(np.interp(now, *SPIKE))
        return opening * (1 - x) - closing * x

    return solve_ivp(slope, t[[0, -1]], [relaxed(rates, 0, -65, np.inf)], t_eval=t, rtol=1e-8, max_step=1e-4).y[0]


def clamped(gate, voltage, channels=0):
    """A patch whose voltage follows a function of time."""
    model, _, pm = plain()
    v = model.prescribed("v", voltage(model.t), unit="mV")
    if channels:
        gate._watch(model, pm, v, "k")
        rates, clusters = gate.rates(v), [cc.Cluster((0, 0, 0), channels)]
        scheme = {"transitions": rates, "open": gate.open, "initial": gate.start(rates)}
        opened = model.channels("k", pm, clusters, radius=0.001, **scheme) / (np.pi * 0.001**2 * channels)
        model.reaction([], [model.species("passed", pm, initial=1)], opened)
    else:
        opened = gate.open_probability(model, pm, v, "k")
    model.observable("open", opened, pm)
    return cc.Simulation(model, cc.geometry.well_mixed({"cytosol": 1}, areas={"cytosol": 1}), cc.Rosenbrock(1e-4))


@pytest.mark.long
@pytest.mark.parametrize(("rates", "first", "last"), [(n_rates, 1e-4, 0.02), (m_rates, 5e-6, 0.003)], ids="nm")
def test_steps_teach_the_response_to_a_spike(rates, first, last):
    pytest.importorskip("optax")
    gate = learn.train(steps(rates, first, last), hidden=0, updates=1500, progress=False)
    assert gate.v_range == (-100, 50) and gate.held_out_error < 0.005
    t = np.linspace(0, 0.012, 601)
    np.testing.assert_allclose(learn.respond(gate, t, v=np.interp(t, *SPIKE)), in_a_spike(rates, t), atol=0.01)
    # At -100 mV m shuts at 28,000 /s, beyond what a gate of calcium may do.
    t = np.linspace(0, 3 / sum(rates(-100)), 20)
    exact = relaxed(rates, relaxed(rates, 0, 0, np.inf), -100, t)
    np.testing.assert_allclose(learn.respond(gate, np.r_[0, t], v=[0] + [-100] * 20)[1:], exact, atol=0.01)


@pytest.mark.mpi(2)
def test_a_spike_in_a_model():
    t = np.linspace(0, 0.012, 61)
    result = clamped(learn.load(SAMPLE), cc.Table(*SPIKE)).run(t[-1], t)
    np.testing.assert_allclose(result.mean("open"), in_a_spike(n_rates, t), atol=0.005)


@pytest.mark.mpi(2)
def test_a_spike_in_discrete_channels():
    t, count = np.linspace(0, 0.006, 7), 100
    result = clamped(learn.load(SAMPLE), cc.Table(*SPIKE), count).run(t[-1], t, seed=1)
    exact = in_a_spike(n_rates, t)
    assert (abs(result.mean("open") - exact) < 3.5 * np.sqrt(exact * (1 - exact) / count)).all()


def test_a_markov_gate_answers_an_ideal_step_exactly():
    def rates(v, exp=np.exp):
        return 300 * exp(v / 30), 200 * exp(-v / 40)

    gate = calcium.Markov(lambda v: dict(zip([("C", "O"), ("O", "C")], rates(v, ufl.exp), strict=True)), ["O"])
    t = np.linspace(0, 0.005, 21)
    found = learn.respond(gate, np.r_[0, t], v=np.r_[-0.08, [0.02] * 21] * cc.units.V)
    np.testing.assert_allclose(found[1:], relaxed(rates, relaxed(rates, 0, -80, np.inf), 20, t), atol=1e-5)


@pytest.mark.parametrize("level", [-103, 53])
def test_leaving_the_range_warns_at_either_end(level):
    gate = learn.load(SAMPLE)
    clamped(gate, cc.Table([0, 0.001], [-101, 51])).run(0.001)  # within the margin
    with warns("Voltage at 'k' has left the range .* -100 to 50 mV"):
        clamped(gate, cc.Table([0, 0.001], [-65, level])).run(0.001)


@pytest.mark.parametrize("clusters", [None, [cc.Cluster((0, 0, 0))]])
def test_a_gate_refuses_what_it_does_not_sense(clusters):
    model, cytosol, pm = plain()
    ca, v = model.species("ca", cytosol, 1, 0.05), model.prescribed("v", -65, unit="mV")
    with pytest.raises(cc.CalcyteError, match=r"trained on voltage, but .* in µM.*neuro\.Channel"):
        model.add(calcium.Channel(pm, ca, 0, gate=learn.load(SAMPLE), permeability=1, clusters=clusters))
    with pytest.raises(cc.CalcyteError, match=r"trained on calcium, but .* voltage.*calcium\.Channel"):
        learn.ryr().rates(v) if clusters else learn.ryr().open_probability(model, pm, v - 10, "k")


def sweep(**level):
    return learn.Recording(range(10), p=[0.5] * 10, **level)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep(), "exactly one"),
        (lambda: sweep(ca=range(10), v=range(10)), "exactly one"),
        (lambda: sweep(v=np.arange(10) * cc.units.uM), "voltage must be in mV"),
        (lambda: learn.Recording([0, 1], v=[0, 1]), "needs the open probability"),
        (lambda: learn.Recording([0, 1], [-65, 0], [0, 0]), "Give a voltage as `v`"),
        (lambda: learn.Recording([0, 1, 1], [1, 1, 2], [0, 0, 0]), "Index 2: time stands still"),
        (lambda: learn.Recording([0, 1, 1], v=[1, 2, 2], p=[0, 0, 0]), "Index 2: time stands still"),
        (lambda: learn.Recording([0, 1, 1, 1], v=[1, 1, 2, 3], p=[0] * 4), "Index 3: time stands still"),
        (lambda: learn.respond(learn.load(SAMPLE), [0, 1], [-65, 0]), r"respond\(gate, t, v="),
        (lambda: learn.respond(learn.ryr(), [0, 1], v=[-65, 0]), r"respond\(gate, t, ca="),
        (lambda: learn.random_pulses(learn.load(SAMPLE), 1), "trained on voltage"),
        (lambda: learn.train([sweep(v=range(10)), sweep(ca=range(10))]), "recording 1 is of calcium"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(cc.CalcyteError, match=message):
        call()


def test_what_cannot_be_trained_is_named():
    pytest.importorskip("optax")
    with pytest.raises(cc.CalcyteError, match=r"use learn\.train"):
        learn.train_one_step(sweep(v=range(10)))
    with pytest.raises(cc.CalcyteError, match="If these are volts"):
        learn.train(sweep(v=np.linspace(-0.1, 0.05, 10)))


def test_a_file_of_version_2_keeps_its_meaning(tmp_path):
    gate = learn.load(SAMPLE)
    assert (gate.v_range, gate.ca_range, learn.ryr().v_range) == ((-100, 50), None, None)
    for one in steps(n_rates)[::5]:
        np.testing.assert_allclose(learn.respond(gate, one.t, v=one.v), one.p, atol=0.005)
    gate.save(tmp_path / "gate.json")
    assert (tmp_path / "gate.json").read_text() == SAMPLE.read_text()


def read(folder, text, **options):
    (folder / "data.csv").write_text(text, "utf-8")
    return learn.read_csv(folder / "data.csv", **options)


@pytest.mark.parametrize("heading", ["voltage (mV)", "V_m", "Vm_mV", "Membrane potential [mV]"])
def test_a_file_of_steps(tmp_path, heading):
    a, b = read(tmp_path, SHEET.replace("voltage (mV)", heading))
    np.testing.assert_allclose([a.t, a.v], [[0, 0.001, 0.001, 0.0035], [-65, -65, 20.5, 20.5]])
    assert b.ca is None and b.v.tolist() == [-65, -100, -100] and b.p[-1] == 0.0823


def test_volts_are_converted_and_a_wrong_unit_is_named(tmp_path):
    assert read(tmp_path, "t,V (V),p\n0,-0.065,0\n1,0.02,1\n")[0].v == pytest.approx([-65, 20])
    with pytest.raises(cc.CalcyteError, match="Row 2: the voltage is -65000 mV"):
        read(tmp_path, SHEET.replace("mV", "V"))
    with pytest.raises(cc.CalcyteError, match=r"columns=\{'v': 'U \(mV\)'\}"):
        read(tmp_path, SHEET.replace("voltage", "U"))
    assert read(tmp_path, SHEET.replace("voltage", "U"), columns={"v": "U (mV)"})[0].v[0] == -65


def test_a_file_with_both_gives_calcium_unless_asked(tmp_path):
    both = "t,ca,Vm,p\n0,0.1,-65,0\n1,2,{},1\n".format
    assert read(tmp_path, both(-65))[0].ca.tolist() == [0.1, 2]
    with warns("calcium and a voltage that varies"):
        assert read(tmp_path, both(0))[0].v is None
    assert read(tmp_path, both(0), columns={"ca": "ca"})[0].v is None
    assert read(tmp_path, both(0), columns={"v": "Vm"})[0].v.tolist() == [-65, 0]
