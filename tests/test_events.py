"""Events, against exact times and amounts."""

import math

import numpy as np
import pytest
import ufl
from scipy.special import i0e, i1e
from support import every_stepper, new

import calcyte as cc
from calcyte.stepping.local import planner

LINE = 1, 0.25


def run(model, t_end, times=None, stepper=None, **options):
    return cc.Simulation(model, cc.geometry.box(*LINE), stepper).run(t_end, times, **options)


def sawtooth():
    """It rises toward 2, and is emptied at 1: once in ln 2 seconds."""
    model, cytosol = new()
    u = model.species("u", cytosol, 1, 0)
    model.reaction([], [u], 2 - u, name="filling")
    model.event(u > 1, {u: 0}, name="reset")
    return model


def bleached(spot, diffusion=1):
    model, cytosol = new()
    dye = model.species("dye", cytosol, diffusion, 1)
    model.event(0, {dye: 0}, where=spot(model.x), name="bleach")
    model.observable("in_spot", ufl.conditional(spot(model.x), dye, 0))
    return model


@pytest.mark.mpi(2)
@every_stepper
def test_events_at_times_see_the_old_state_and_enter_the_budget(stepper):
    model, cytosol = new()
    cage, ca = model.species("cage", cytosol, 1, 8), model.species("ca", cytosol, 1, 0)
    model.reaction([ca], [], ca, name="pump")
    flash = model.event([0.5, 0.2 * cc.units.s], {cage: cage / 2, ca: ca + cage / 2}, name="flash")
    result = run(model, 1, [0, 0.2, 0.4, 1], stepper)
    np.testing.assert_allclose(result.firings(flash), [0.2, 0.5], rtol=1e-12)
    np.testing.assert_allclose(result.mean(cage), [8, 8, 4, 2], rtol=1e-12)  # a row at its time is from before it
    assert result.mean(ca)[-1] == pytest.approx(4 * math.exp(-0.8) + 2 * math.exp(-0.5), rel=2e-4)
    budget = result.budget(ca)
    assert budget["flash"][-1] == pytest.approx(6, rel=1e-12)
    np.testing.assert_allclose(sum(budget.values()), result.total(ca), atol=1e-11)
    assert abs(result.budget(ca, cage)["flash"]).max() < 1e-12


def test_a_sawtooth_has_the_right_times_after_100_teeth():
    result = run(sawtooth(), 100.5 * math.log(2), [0])
    np.testing.assert_allclose(result.firings("reset"), math.log(2) * np.arange(1, 101), rtol=0, atol=2e-3)


@pytest.mark.mpi(2, 3)
@every_stepper
def test_a_condition_is_found_to_the_tolerance(stepper):
    result = run(sawtooth(), 1.5, stepper=stepper)
    np.testing.assert_allclose(result.firings("reset"), math.log(2) * np.arange(1, 3), rtol=1e-4)
    assert result.max("u").max() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(sum(result.budget("u").values()), result.total("u"), atol=1e-12)
    assert (np.diff(result.times) > 0).all()


CONDITIONS = {
    "a narrow window": (lambda u, t: ufl.And(u > 6, u < 6.001), [6]),
    "a peak that just gets there": (lambda u, t: u * (13 - u) > 6.5**2 - 1e-4, [6.49]),
    "time alone": (lambda u, t: t > 3, [3]),
    "a waveform": (lambda u, t: ufl.sin(t) > 0.5, [math.pi / 6, 13 * math.pi / 6]),
    "time and a species": (lambda u, t: ufl.And(t >= 4, u > 1), [4]),
    "either": (lambda u, t: ufl.Or(abs(u - 2) < 0.5, ufl.Not(u < 7)), [1.5, 7]),
    "what holds from the start": (lambda u, t: abs(u - 3) > 1, [4]),
}


@pytest.mark.parametrize(("condition", "times"), CONDITIONS.values(), ids=CONDITIONS)
def test_no_long_step_hides_a_condition(condition, times):
    model, cytosol = new()
    u, count = model.species("u", cytosol), model.species("count", cytosol, unit="1")
    model.reaction([], [u], 1)
    model.event(condition(u, model.t), {count: count + 1}, name="seen")
    result = run(model, 10)
    np.testing.assert_allclose(result.firings("seen"), times, rtol=1e-9)
    assert result.mean(count)[-1] == pytest.approx(len(times))


def thermostat():
    """`u` goes up and down between 1 and 2 at the speed 1, and another event counts its tops."""
    model, cytosol = new()
    speed, tops = model.parameter("speed", 1), model.parameter("tops", 0)
    u = model.species("u", cytosol, 1, 1.5)
    model.reaction([], [u], speed)
    model.observable("counted", tops, cytosol)
    model.event(u > 2, {speed: -1}, name="off")
    model.event(u < 1, {speed: 1}, name="on")
    model.event(speed < 0, {tops: tops + 1}, name="count")
    return model


@pytest.mark.mpi(2)
def test_parameters_are_set_for_the_run_and_for_one_that_goes_on_from_it():
    model = thermostat()
    simulation = cc.Simulation(model, cc.geometry.box(*LINE))
    first = simulation.run(3)
    np.testing.assert_allclose(first.firings("count"), [0.5, 2.5], rtol=1e-9)
    assert (model["speed"].value, model["tops"].value, first.parameters["speed"]) == (1, 0, 1)
    assert simulation.run(3).mean("u")[-1] == first.mean("u")[-1] == pytest.approx(1.5)
    more = simulation.run(5, start=first)
    np.testing.assert_allclose([*more.firings("on"), *more.firings("off")], [3.5, 4.5], rtol=1e-9)
    assert more.mean("counted")[-1] == pytest.approx(3)
    model["speed"].value = 0
    assert simulation.run(5, start=first).mean("u")[-1] == pytest.approx(1.5)


def test_and_for_the_steady_state_that_it_leads_to():
    model, cytosol = new()
    u, drug = model.species("u", cytosol), model.parameter("drug", 1)
    model.reaction([], [u], drug - u)
    model.event(0.5, {drug: 3})
    simulation = cc.Simulation(model, cc.geometry.box(*LINE))
    rest = simulation.steady_state(start=simulation.run(1))
    assert [rest.mean(u)[0], simulation.run(2, start=rest).mean(u)[-1], drug.value] == pytest.approx([3, 3, 1])


def test_an_event_at_the_end_of_a_run_fires_once_in_the_next():
    model, cytosol = new()
    u = model.species("u", cytosol, 0, 1)
    model.event([0, 1], {u: 2 * u})
    simulation = cc.Simulation(model, cc.geometry.box(*LINE))
    first = simulation.run(1, start=simulation.steady_state())
    assert first.mean(u)[[0, -1]] == pytest.approx([1, 2])
    assert simulation.run(2, start=first).mean(u)[[0, -1]] == pytest.approx([2, 4])


@pytest.mark.mpi(2)
@pytest.mark.parametrize("stepper", [cc.Rosenbrock(), cc.IMEX(0.07, order=2), cc.Implicit(0.07, order=2)], ids=repr)
@pytest.mark.parametrize("stop", [1.1, 1.5 - 1e-9])
def test_a_resumed_run_fires_as_an_unbroken_one(stepper, stop, shared_path):
    model = thermostat()
    model.event([0.25, 1.75], {model["u"]: model["u"] + 0}, name="timed")
    simulation, times = cc.Simulation(model, cc.geometry.box(*LINE), stepper), np.linspace(0, 2.7, 10)
    whole = simulation.run(2.7, times)

    def interrupt(now):
        if now.t > stop:
            raise KeyError

    with pytest.raises(KeyError):
        simulation.run(2.7, times, shared_path, callback=interrupt, checkpoint_every=1e-9 if stop > 1.2 else 60)
    assert model["speed"].value == 1
    simulation.run(2.7, times, shared_path, resume=True)
    resumed = cc.load(shared_path)
    np.testing.assert_allclose(resumed.mean("u"), whole.mean("u"), rtol=1e-12)
    for name in "on", "off", "count", "timed":
        np.testing.assert_allclose(resumed.firings(name), whole.firings(name), rtol=1e-12)


def test_a_run_does_not_resume_with_another_protocol(tmp_path):
    def with_a_bleach_at(t):
        model, cytosol = new()
        model.event(t, {model.species("u", cytosol, 1, 1): 0}, name="bleach")
        return model

    run(with_a_bleach_at(0.5), 1, output=tmp_path)
    with pytest.raises(cc.OutputError, match=r"bleach: was at 0\.5 s: u becomes 0; is now at 0\.6 s"):
        run(with_a_bleach_at(0.6), 2, output=tmp_path, resume=True)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("degree", [1, 2])
def test_recovery_in_a_strip_matches_the_exact_series(degree):
    length, width, times = 10, 1.03, np.array([0.1, 0.3, 1, 3, 10])
    model = bleached(lambda x: x[0] < width)
    result = cc.Simulation(model, cc.geometry.box(length, 0.05 * degree), degree=degree).run(10, times)
    k = np.pi / length * np.arange(1, 2000)
    dark = width / length + 2 / (length * width) * np.exp(-np.outer(times, k**2)) @ (np.sin(k * width) / k) ** 2
    np.testing.assert_allclose(result.total("in_spot") / width, 1 - dark, rtol=0.01)
    assert result.budget("dye")["bleach"][-1] == pytest.approx(-width, rel=1e-3)


def test_recovery_in_a_disc_matches_soumpasis():
    times = np.array([0.05, 0.1, 0.25, 1, 2])
    model = bleached(lambda x: x[0] ** 2 + x[1] ** 2 < 1)
    quarter = cc.geometry.box((8, 8), 0.4, refine=[((np.cos(a), np.sin(a)), 0.03) for a in np.linspace(0, 1.57, 12)])
    result = cc.Simulation(model, quarter).run(2, times)
    z = 1 / (2 * times)  # twice w²/4D, over t
    np.testing.assert_allclose(result.total("in_spot") / (np.pi / 4), i0e(z) + i1e(z), rtol=0.01)


@pytest.mark.mpi(2)
def test_an_adaptive_mesh_is_refined_before_a_narrow_bleach():
    model, cytosol = new()
    dye = model.species("dye", cytosol, 1e-4, 1)
    model.event(0.5, {dye: dye * (1 - ufl.exp(-(((model.x[0] - 0.4) / 0.05) ** 2)))}, name="bleach")
    simulation = cc.Simulation(model, cc.geometry.box((1, 0.25), 0.25), adapt=cc.Adaptive(), check_mesh=False)
    result = simulation.run(0.501, [0.501])
    assert result.min(dye)[0] < 0.03
    assert result.total(dye)[0] == pytest.approx(0.25 * (1 - 0.05 * math.sqrt(math.pi)), rel=1e-3)


@pytest.mark.mpi(2)
def test_events_within_and_beside_a_window_act_as_with_uniform_steps(monkeypatch):
    model, cytosol = new()
    u = model.species("u", cytosol, 1, start := 1 / (1 + ufl.exp(2 * (model.x[0] - 3))))
    model.reaction([model.species("v", cytosol, 0.5, 3 - start)], [u], 8 * u * (1 - u) * (u - 0.1))
    model.event(ufl.And(u > 0.5, model.x[0] > 5), {u: 1}, where=abs(model.x[0] - 40) < 2, name="far")
    results = []
    for overhead in np.inf, 10:
        monkeypatch.setattr(planner, "OVERHEAD", overhead)
        results.append(cc.Simulation(model, cc.geometry.box(60, 0.1)).run(3, [0, 3]))
    uniform, local = results
    assert local.statistics.windows > 1
    assert local.firings("far") == pytest.approx(uniform.firings("far"), rel=1e-3)
    assert local.total(u)[-1] == pytest.approx(uniform.total(u)[-1], rel=1e-3)
    assert sum(local.budget(u).values())[-1] == pytest.approx(np.diff(local.total(u))[0], rel=1e-11)


@pytest.mark.mpi(2)
def test_an_event_leaves_fixed_values_and_meets_discrete_channels():
    model, cytosol = new()
    u = model.species("u", cytosol, 1e-3, 1)
    model.fix(u, model.membrane("left", cytosol, tag="left"), 1)
    clusters, hops = [cc.Cluster((0.5, 0.5), channels=5)], {("C", "O"): 20, ("O", "C"): 20}
    pores = model.channels("pores", cytosol, clusters, transitions=hops, open=["O"], initial={"C": 1}, radius=0.2)
    clock = model.species("clock", cytosol)
    model.reaction([], [clock], 1)
    model.reaction([], [model.species("let_in", cytosol, 1)], pores)
    model.event(clock > 0.1, {clock: 0, u: 0}, name="tick")
    result = cc.Simulation(model, cc.geometry.box((1, 1), 0.2)).run(0.35, seed=1)
    np.testing.assert_allclose(result.firings("tick"), [0.1, 0.2, 0.3], rtol=1e-9)
    assert len(result.events("pores")) > 10 and result.max(u).min() == pytest.approx(1)


def bouncing():
    model, cytosol = new()
    height, speed = (model.species(name, cytosol, 0, start, unit="1") for name, start in (("h", 1), ("v", 0)))
    model.reaction([], [height], speed)
    model.reaction([], [speed], -2)
    model.event(height < 0, {speed: -speed / 2}, name="again")
    return model


def chattering():
    model, cytosol = new()
    u, speed = model.species("u", cytosol), model.parameter("speed", 1)
    model.reaction([], [u], speed)
    model.event(u > 1, {speed: -1}, name="again")
    model.event(u < 1, {speed: 1})
    return model


def setting_each_other_off():
    model, cytosol = new()
    u = model.species("u", cytosol)
    model.event(1, {u: 2})
    model.event(u > 1, {u: 0}, name="again")
    model.event(u < 1, {u: 2})
    return model


@pytest.mark.mpi(2)
@pytest.mark.parametrize("make", [bouncing, chattering, setting_each_other_off])
def test_an_event_that_fires_without_end_stops_the_run(make):
    with pytest.raises(cc.SolverError, match="event 'again' fires without end"):
        run(make(), 10)


MISTAKES = {
    "needs a dict": lambda m, u, k: m.event(1, [u]),
    "must be a species or parameter": lambda m, u, k: m.event(1, {"u": 0}),
    "sets only parameters": lambda m, u, k: m.event(1, {k: 0}, where=m.x[0] < 1),
    "a parameter is one number": lambda m, u, k: m.event(1, {k: u}),
    "different times, from 0 on": lambda m, u, k: m.event([1, -1], {u: 0}),
    "model.t >= it": lambda m, u, k: m.event(k, {u: 0}),
    "must be in s": lambda m, u, k: m.event(1 * cc.units.um, {u: 0}),
    "which no step would hit": lambda m, u, k: m.event(ufl.eq(m.t, 1), {u: 0}),
    "A region goes into `where`": lambda m, u, k: m.event(m.x[0] > 0.5, {u: 0}),
    "'late.u' is set where .* nowhere on 'cytosol'": lambda m, u, k: m.event(9, {u: 0}, m.x[0] > 5, name="late"),
    "gives 'u' is not finite": lambda m, u, k: m.event(0.5, {u: ufl.sqrt(m.x[0] - 0.1 - u)}),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    model, cytosol = new()
    with pytest.raises(cc.CalcyteError, match=message):
        MISTAKES[message](model, model.species("u", cytosol, 1), model.parameter("k", 1))
        run(model, 1)


def test_a_condition_that_turns_true_just_after_the_start_fires():
    model, cytosol = new()
    model.event(model.t > 0, {model.species("u", cytosol): 1}, name="first")
    assert run(model, 1).firings("first").tolist() == [0]


@pytest.mark.mpi(2)
def test_a_condition_on_a_table_sees_its_briefest_spike():
    model, cytosol = new()
    spike = cc.Table([0, 40, 40 + 1e-5, 40 + 2e-5, 100], [0, 0, 1, 0, 0])
    model.event(spike(model.t) > 0.5, {model.species("u", cytosol): 1}, name="spike")
    assert run(model, 100).firings("spike") == pytest.approx([40 + 5e-6], abs=1e-7)
