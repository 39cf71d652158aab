import numpy as np
import pytest
import ufl
from support import cell, every_stepper, plain, total_calcium, traces, warns

import calcyte as cc
from calcyte import calcium, learn


def firing(gate):
    """A closed cell whose RyRs fire from a spot of calcium that is well above their threshold."""
    model, cytosol, er, _, erm = cell()
    ca = model.species("ca", cytosol, 220, 0.05 + 20 * ufl.exp(-16 * (model.x[0] - 2) ** 2))
    ca_er = model.species("ca_er", er, 220, 250)
    model.add(calcium.Buffer(ca), calcium.SERCA(erm, ca, ca_er), calcium.Leak(erm, ca, ca_er))
    model.add(calcium.RyR(erm, ca, ca_er, gate=gate))
    return model


def assert_fires_like_the_markov_gate(geometry, stepper, t_end):
    times = np.union1d(0.004, np.linspace(0, t_end, 11))  # the gates open widest within milliseconds
    gates = learn.ryr(), calcium.keizer_levine()
    learned, markov = (cc.Simulation(firing(gate), geometry, stepper).run(t_end, times) for gate in gates)
    assert learned.max("ryr.open").max() > 0.8
    np.testing.assert_allclose(learned.mean("ca"), markov.mean("ca"), rtol=0.05)
    np.testing.assert_allclose(total_calcium(learned), total_calcium(learned)[0], rtol=1e-9)


@pytest.mark.parametrize("height", [0.5, 2.5, 20, 25])
@pytest.mark.parametrize(("rise", "fall"), [(0.4, 0.4), (0.15, 0.65)])
def test_unseen_pulses(height, rise, fall):
    t = np.linspace(-2, 2, 401)
    ca = 0.05 + (height - 0.05) * np.exp(-((t / np.where(t < 0, rise, fall)) ** 2))
    miss = learn.respond(learn.ryr(), t, ca) - learn.respond(calcium.keizer_levine(), t, ca)
    assert np.sqrt(np.mean(miss**2)) < 0.03


@every_stepper
def test_every_stepper(stepper):
    assert_fires_like_the_markov_gate(cc.geometry.radial_cell(2, 1.2, h=0.1), stepper, 0.2)


@pytest.mark.mpi(2)
def test_a_disc():
    assert_fires_like_the_markov_gate(cc.geometry.disc_cell(2, 1.2, h=0.3), cc.Rosenbrock(1e-2), 0.3)


def test_a_sphere():
    assert_fires_like_the_markov_gate(cc.geometry.sphere_cell(2, 1.2, h=0.6), cc.Rosenbrock(1e-2), 0.2)


def test_it_starts_at_rest():
    model, cytosol, pm = plain()
    model.add(calcium.Channel(pm, model.species("ca", cytosol, 1, 0.3), 0, gate=learn.ryr(), permeability=0))
    opened = cc.Simulation(model, cc.geometry.box(1, h=0.5)).run(50, [0, 50]).mean("channel.open")
    assert opened[1] == pytest.approx(opened[0], rel=1e-8)


@pytest.mark.parametrize(("change", "clusters"), [(50, None), (-0.995, None), (50, [cc.Cluster((0, 0.5), channels=2)])])
def test_leaving_the_trained_range_warns_once(change, clusters):
    model, cytosol, pm = plain()
    ca = model.species("ca", cytosol, 1, 1.0)
    model.reaction([], [ca], change)
    model.add(calcium.Channel(pm, ca, 0, gate=learn.ryr(), permeability=0, clusters=clusters))
    with warns("left the range that its gate was trained on") as caught:
        cc.Simulation(model, cc.geometry.box((1, 1), h=0.5)).run(1, seed=1)
    assert len(caught) == 1


def test_the_example_meets_the_markov_peak(run_example, tmp_path):
    run_example("learned_ryr", "--out", tmp_path)
    found = traces(tmp_path)
    assert "ryr.H1.mean" in found.dtype.names and (tmp_path / "gates.png").exists()
    assert found["ca_at_er.mean"].max() == pytest.approx(8.23516, rel=0.05)
