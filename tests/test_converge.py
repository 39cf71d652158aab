"""`Simulation.converge`, and the extrapolation behind it. benchmarks/mesh_errors.py tries it on more problems."""

import math

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import RANK, new, warns

import calcyte as cc
from calcyte import calcium
from calcyte.geometry import box
from calcyte.simulation.extrapolation import extrapolate


def layer():
    """An influx makes a layer of 0.02 µm, with 1 µM at the wall."""
    model, cytosol = new()
    u = model.species("u", cytosol, 2)
    model.reaction([u], [], 5000 * u)
    model.flux(model.membrane("wall", cytosol, tag="left"), target=u, rate=100)
    return model


def cosine():
    """Its peak is 1 + exp(-π² t)."""
    model, cytosol = new()
    model.species("u", cytosol, model.parameter("d", 1), 1 + ufl.cos(math.pi * model.x[0]))
    return model


def peak(result):
    return result.max("u")[-1]


def assert_holds(study, exact, rtol):
    assert study.converged
    assert np.all(np.abs(study.value - exact) <= study.error)
    assert np.max(study.error) <= rtol * np.max(exact) * (1 + rtol)


@given(st.floats(0.5, 2), st.floats(1.3, 2.2), st.floats(1.3, 2.2), st.sampled_from([-1, 1]))
def test_a_pure_power_gives_its_order_and_its_limit(order, first, second, sign):
    sizes = np.array([first * second, second, 1])
    found = extrapolate(sizes, list(5 + sign * sizes**order), np.array(1.0), 2)
    assert (found.value, found.order, found.error) == pytest.approx((5, order, 1.25))


def test_an_order_too_good_to_be_true_does_not_shrink_the_error_bar():
    found = extrapolate([4, 2, 1], list(np.array([0.0, 1.0, 1.0])), np.array(1.0), 2)
    assert found.error == pytest.approx(1.25 / 4)


@pytest.mark.mpi(2)
def test_a_thin_layer_is_refined_where_it_is_and_the_study_is_saved(shared_path, capsys):
    study = cc.Simulation(layer(), box((4, 0.125), 0.125)).converge(0.01, output=shared_path, measure=peak)
    assert_holds(study, 1, 0.01)
    assert isinstance(study.value, float) and study.order == pytest.approx(2, abs=0.5)
    assert study.result.statistics.unknowns < 0.1 * (4 / 0.004) * (0.125 / 0.004)  # of an even mesh that is as good
    assert study.geometry.area("cytosol", tag="top") == pytest.approx(4)
    assert peak(cc.load(study.result.folder)) == peak(study.result)
    assert (shared_path / "convergence.md").read_text() == f"{study}\n" and (shared_path / "convergence.png").exists()
    assert capsys.readouterr().out == ("" if RANK else f"{study}\n")


@pytest.mark.mpi(2)
def test_a_tight_tolerance_on_a_smooth_solution_raises_the_degree():
    times = np.linspace(0, 0.2, 5)
    study = cc.Simulation(cosine(), box(1, 0.25)).converge(0.2, times, measure=lambda r: r.max("u"), rtol=1e-5)
    assert_holds(study, 1 + np.exp(-(np.pi**2) * times), 1e-5)
    assert "degree 2" in study.result.manifest["mesh"]["elements"] and study.result.statistics.unknowns < 100


@pytest.mark.parametrize("stepper", [cc.IMEX(0.02), cc.Implicit(0.02, order=2), cc.Rosenbrock(0.5)])
def test_the_steps_are_refined_too(stepper):
    study = cc.Simulation(cosine(), box(1, 0.05), stepper).converge(0.1, measure=lambda r: peak(r) - 1, quiet=True)
    assert_holds(study, np.exp(-0.1 * np.pi**2), 0.01)


def test_an_adaptive_mesh_is_held_to_ever_tighter_tolerances():
    simulation = cc.Simulation(layer(), box(1, 0.1), adapt=cc.Adaptive(0.1))
    assert_holds(simulation.converge(0.01, measure=peak, quiet=True), 1, 0.01)


def test_what_no_mesh_changes_needs_no_order_and_what_is_zero_needs_atol():
    simulation = cc.Simulation(cosine(), box(1, 0.1))
    assert_holds(simulation.converge(0.1, measure=lambda r: r.total("u")[-1], quiet=True), 1, 0.01)
    drift = simulation.converge(0.1, measure=lambda r: np.ptp(r.total("u")), atol=1e-9, quiet=True)
    assert drift.converged and abs(drift.value) < 1e-12


def test_each_run_starts_with_the_same_parameters():
    model = cosine()

    def speed_up(now):
        model["d"].value = 2 if now.t > 0.04 else model["d"].value

    study = cc.Simulation(model, box(1, 0.1)).converge(0.1, [0, 0.05, 0.1], measure=peak, callback=speed_up, quiet=True)
    assert_holds(study, 1 + np.exp(-0.15 * np.pi**2), 0.01)
    assert model["d"].value == 1


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    "measure, options, why",
    [
        (lambda r: peak(r) - 1, {"max_cells": 10}, "max_cells = 10 allows"),
        (lambda r: np.log(r.statistics.unknowns), {}, "changes do not shrink"),
        (lambda r: None, {}, "Is it finite"),
    ],
)
def test_a_study_that_cannot_converge_says_so_and_claims_nothing(measure, options, why, shared_path):
    with warns(why):
        study = cc.Simulation(cosine(), box(1, 0.25)).converge(0.1, measure=measure, quiet=True, **options)
    assert not study.converged and study.error == math.inf and "Not converged" in str(study)
    study.plot(shared_path / "study.png")


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    "options, message",
    [
        ({"measure": "u"}, "function of a result"),
        ({"measure": lambda r: "high"}, "number or an array"),
        ({"measure": lambda r: r.times}, "pass `times`"),
        ({"measure": peak, "rtol": 0}, "rtol must be"),
        ({"measure": peak, "atol": -1}, "atol must be"),
        ({"measure": peak, "max_cells": 0}, "max_cells"),
        ({"measure": peak, "resume": True}, "takes no `resume`"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(cc.ModelError, match=message):
        cc.Simulation(cosine(), box(1, 0.25)).converge(1, quiet=True, **options)


def test_random_channels_are_refused_with_the_reason():
    model, cytosol = new()
    ca, pm = model.species("ca", cytosol, 220, 0.05), model.membrane("pm", cytosol)
    model.add(calcium.Channel(pm, ca, 9, gate=calcium.keizer_levine(), clusters=[cc.Cluster([1])], permeability=1))
    simulation = cc.Simulation(model, box(1, 0.25))
    with pytest.raises(cc.ModelError, match=r"random channels .* differ by chance"):
        simulation.converge(1, measure=peak)


def test_channels_with_a_schedule_are_studied_at_degree_1():
    model, cytosol = new()
    ca, pm = model.species("ca", cytosol, 1), model.membrane("pm", cytosol, tag="left")
    clusters = [cc.Cluster([0], schedule={0: 1})]
    model.add(
        calcium.Channel(
            pm, ca, 1, gate=calcium.keizer_levine(), clusters=clusters, radius=math.pi**-0.5, permeability=1
        )
    )
    study = cc.Simulation(model, box(2, 0.25)).converge(0.1, measure=lambda r: r.max(ca)[-1], rtol=1e-4, quiet=True)
    assert_holds(study, 1 - special.erfcx(0.1**0.5), 1e-4)


def test_a_fixed_step_shrinks_with_the_cells_of_a_graded_mesh():
    model, cytosol = new()
    u = model.species("u", cytosol, 1)
    model.flux(model.membrane("wall", cytosol, tag="left"), target=u, rate=20 * (1 - u))  # stable while dt < h / 20
    study = cc.Simulation(model, box(4, 0.25), cc.IMEX(2e-3, order=2)).converge(0.004, measure=peak, quiet=True)
    assert_holds(study, 1 - special.erfcx(20 * 0.004**0.5), 0.01)
    assert study.geometry.mesh.topology.index_map(1).size_global < 200
