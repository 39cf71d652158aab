"""The default stepper on models that an error estimate alone gets wrong, with a direct and an iterative solver."""

import numpy as np
import pytest
import ufl
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from support import plain, warns

import calcyte as cc
from calcyte import calcium

pytestmark = pytest.mark.usefixtures("either_solver")


def line(cells=4, length=1):
    return cc.geometry.box(length, length / cells)


def one(initial, diffusion=1, **options):
    model, cytosol, _ = plain()
    return model, model.species("u", cytosol, diffusion, initial, **options)


def exactly(rates, start, times):
    return solve_ivp(lambda t, y: rates(*y, t), (0, times[-1]), start, "DOP853", times, rtol=1e-11, atol=1e-13).y


# Zero, and poles


def test_saturated_pumps_do_not_step_through_zero():
    model, ca = one(80, 220)
    model.add(calcium.PMCA(model["pm"], ca), calcium.Leak(model["pm"], ca))
    result = cc.Simulation(model, line()).run(40, np.linspace(0, 40, 201))
    rest = brentq(lambda c: 0.0045 * (1000 - c) - 8.5 * c**2 / (0.06**2 + c**2), 0, 1)
    assert result.min(ca).min() == pytest.approx(rest, rel=2e-3)


@pytest.mark.parametrize(("k_half", "n"), [(1e-7, 1), (1e-5, 2), (1e-3, 0.5)])
def test_an_enzyme_empties_a_core_and_takes_no_more(k_half, n):
    model, u = one(1)
    model.fix(u, model.membrane("left", model["cytosol"], tag="left"), 1)
    uptake = model.reaction([u], [], 50 * cc.hill(u, k_half, n))
    result = cc.Simulation(model, line(25)).run(1, np.linspace(0, 1, 101))
    assert result.min(u).min() > -1e-6
    expected = np.sqrt(100 * quad(lambda c: c**n / (k_half**n + c**n), 0, 1)[0])
    assert result.rate(uptake)[-1] == pytest.approx(expected, rel=5e-3)


def test_a_signed_species_passes_zero_freely():
    model, v = one(1, unit="mV")
    w = model.species("w", model["cytosol"], 1, 0, unit="mV")
    model.reaction([], [v], -w / (3 + v))
    model.reaction([], [w], v)
    times = np.linspace(0, 9, 61)
    result = cc.Simulation(model, line()).run(9, times)
    expected = exactly(lambda v, w, t: [-w / (3 + v), v], [1, 0], times)[0]
    np.testing.assert_allclose(result.mean(v), expected, atol=5e-3)
    assert expected.min() < -1 and result.statistics.steps < 80


def test_a_concentration_that_is_negative_only_between_the_rows_is_warned_of():
    model, u = one(0.5)
    model.reaction([u], [], ufl.sin(model.t))
    with warns(r"'u' fell to -1\.[45]"):
        assert cc.Simulation(model, line()).run(2 * np.pi, [0, 2 * np.pi]).min(u).min() > 0


# Laws with no slope or value at zero

LAWS = {
    "sqrt": (ufl.sqrt, np.sqrt),
    "root": (lambda u: u**0.3, None),
    "upside down": (lambda u: 1 / ((0.1 / u) ** 2.5 + 1), lambda u: u**2.5 / (0.1**2.5 + u**2.5)),
    "negative power": (lambda u: 1 / (1 + (u / 0.1) ** -2), lambda u: u**2 / (0.01 + u**2)),
    "Arrhenius": (lambda u: ufl.exp(-0.1 / u), lambda u: np.exp(-0.1 / (u + 1e-300))),
    "entropy": (lambda u: -u * ufl.ln(u), lambda u: -u * np.log(u + 1e-300)),
    "Python": (cc.Function(np.sqrt), np.sqrt),
    "repression": (lambda u: 1 - cc.hill(u, 0.2, -1.5), lambda u: u**1.5 / (0.2**1.5 + u**1.5)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_that_is_singular_at_zero_starts_there(name):
    law, plainly = LAWS[name]
    model, u = one(0)
    source, sink = model.reaction([], [u], 0.7), model.reaction([u], [], law(u))
    result = cc.Simulation(model, line()).run(1, [1])
    expected = exactly(lambda u, t: [0.7 - (plainly or law)(abs(u))], [0], [1])[0, -1]
    assert result.mean(u)[-1] == pytest.approx(expected, rel=2e-3)
    assert result.total(u) == pytest.approx(result.amount(source) - result.amount(sink), rel=1e-9)


def test_a_root_empties_its_species_in_a_finite_time_and_lets_it_fill_again():
    model, u = one(1)
    model.reaction([u], [], u ** model.parameter("n", 0.5))
    model.reaction([], [u], 0.5, where=model.t > 50)
    model.observable("root", ufl.sqrt(u))
    result = cc.Simulation(model, line()).run(51, [1, 1.9, 3, 50, 51])
    np.testing.assert_allclose(result.mean(u), [0.25, 0.0025, 0, 0, 0.176991], atol=1e-3 * 0.25)
    assert abs(result.mean(u)[2:4]).max() < 1e-12
    assert np.isfinite(result.mean("root")).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_a_front_runs_into_nothing_by_a_fractional_power(degree):
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, ufl.max_value(0, 1 - (model.x[0] / 8) ** 2) ** 2)
    model.reaction([], [u], u**2.5 * (1 - u**1.5))
    result = cc.Simulation(model, line(60 // degree, 40), degree=degree).run(40, [30, 40])
    assert np.diff(result.total(u))[0] / 10 == pytest.approx(2.5**-0.5, rel=0.02)  # exact for u^(n+1) (1 - u^n)


def test_a_root_of_what_is_truly_negative_is_an_error():
    model, u = one(0)
    model.reaction([], [u], 1 + ufl.sqrt(1 - u))
    with pytest.raises(cc.SolverError, match="'u'"):
        cc.Simulation(model, line()).run(2)


# Small things that grow


def brusselator(b, a_start, b_start):
    model, a = one(a_start)
    other = model.species("b", model["cytosol"], 1, b_start)
    for species, rate in zip((a, other), kinetics(b(model.t), a, other), strict=True):
        model.reaction([], [species], rate)
    return model


def kinetics(b, u, v):
    return [1 - (b + 1) * u + u * u * v, b * u - u * u * v]


def test_a_ramp_past_a_hopf_point_oscillates_when_it_should():
    times = np.linspace(0, 150, 301)
    result = cc.Simulation(brusselator(lambda t: 1.7 + t / 150, 1, 1.7), line()).run(150, times)
    expected = exactly(lambda u, v, t: kinetics(1.7 + t / 150, u, v), [1, 1.7], times)[0]
    assert np.ptp(expected) > 2
    np.testing.assert_allclose(result.mean("u"), expected, atol=0.02 * np.ptp(expected))


def test_an_oscillation_keeps_its_phase():
    times = np.linspace(0, 70, 351)
    result = cc.Simulation(brusselator(lambda t: 3, 1.5, 1), line()).run(70, times)
    expected = exactly(lambda u, v, t: kinetics(3, u, v), [1.5, 1], times)[0]
    np.testing.assert_allclose(result.mean("u"), expected, atol=0.005 * np.ptp(expected))


def test_a_tiny_turing_seed_grows_at_its_rate_and_forms_a_pattern():
    model, cytosol, _ = plain()
    wave, cells = np.pi / 5, 20
    a = model.species("a", cytosol, 1, 1 + 1e-9 * ufl.cos(wave * model.x[0]))
    b = model.species("b", cytosol, 20, 0.9)
    model.reaction([], [a], 0.1 - a + a * a * b)
    model.reaction([], [b], 0.9 - a * a * b)
    result = cc.Simulation(model, line(cells, 5)).run(400, [40, 60, 400])
    squared = (2 * cells / 5 * np.sin(wave * 5 / cells / 2)) ** 2
    rate = np.linalg.eigvals([[0.8 - squared, 1], [-1.8, -1 - 20 * squared]]).max()
    swing = result.max(a) - result.min(a)
    assert np.log(swing[1] / swing[0]) / 20 == pytest.approx(rate, rel=2e-3)
    assert swing[2] > 1


def test_an_instability_in_a_small_part_of_the_cell_is_seen():
    model, cytosol, _ = plain()
    b = 1.5 + 1.2 * ufl.exp(-((model.x[0] - 7) ** 2))
    u, v = model.species("u", cytosol, 1e-4, 1 + 1e-6), model.species("v", cytosol, 0, b)
    for species, rate in zip((u, v), kinetics(b, u, v), strict=True):
        model.reaction([], [species], rate)
    times = np.linspace(0, 50, 101)
    result = cc.Simulation(model, line(20, 20)).run(50, times)
    alone = exactly(lambda u, v, t: kinetics(2.7, u, v), [1 + 1e-6, 2.7], times)[0]
    assert result.max(u).max() == pytest.approx(alone.max(), rel=0.03) and alone.max() > 2


@pytest.mark.parametrize("everywhere", [True, False])
def test_a_population_regrows_from_a_deep_trough_in_time(everywhere):
    model, u = one(1, 0)
    model.reaction([], [u], u * (1 - u))
    model.reaction([u], [], 2 * u, where=model.t < 40 if everywhere else ufl.And(model.t < 40, model.x[0] > 0.25))
    result = cc.Simulation(model, line()).run(100, [80 + np.log(2)])
    assert result.min(u)[0] == pytest.approx(0.5, abs=0.01)


def test_a_trough_too_deep_to_follow_is_warned_of():
    model, u = one(1)
    model.reaction([], [u], u * (1 - u))
    model.reaction([u], [], 300 * u, where=model.t < 1)
    with warns("'u' grew back from a trough"):
        cc.Simulation(model, line(), cc.Rosenbrock(0.02)).run(400)


def test_a_trace_is_followed_where_a_rate_feels_it():
    model, u = one(1e4)
    p = model.species("p", model["cytosol"])
    model.reaction([u], [], u)
    model.reaction([], [p], cc.hill(u, 1e-4))
    assert cc.Simulation(model, line()).run(100).mean(p)[-1] == pytest.approx(np.log(1 + 1e8), rel=1e-3)


# Conditions on species

WINDOWS = {
    "two conditions": (lambda u: ufl.conditional(u > 7, 1, 0) - ufl.conditional(u > 7.01, 1, 0), 0.01),
    "distance": (lambda u: ufl.conditional(abs(u - 7) < 0.01, 1, 0), 0.02),
    "tent": (lambda u: ufl.max_value(0, 1 - abs(u - 7) / 0.1), 0.1),
    "Gaussian": (lambda u: ufl.exp(-((ufl.ln(u / 7 + 1e-9) / 0.002) ** 2)), 0.014 * np.pi**0.5),
    "two tanh": (lambda u: ufl.tanh(200 * (u - 7)) - ufl.tanh(200 * (u - 7.1)), 0.2),
    "two Hill laws": (lambda u: cc.hill(u / 7, 1, 100) - cc.hill(u / 7.7, 1, 100), 0.7),
    "Python": (cc.Function(lambda u: np.exp(-(((u - 7) / 0.05) ** 2))), 0.05 * np.pi**0.5),
    "table": (cc.Table([7, 7.01, 7.02], [0, 1, 0]), 0.01),
}


@pytest.mark.parametrize("name", WINDOWS)
def test_a_window_in_a_species_is_not_stepped_over(name):
    (window, area), (model, u) = WINDOWS[name], one(0)
    p = model.species("p", model["cytosol"], 1, 0.01)
    model.reaction([], [u], 1)
    model.reaction([], [p], window(u))
    assert cc.Simulation(model, line()).run(100).mean(p)[-1] - 0.01 == pytest.approx(area, rel=0.01)


def test_a_threshold_that_is_passed_only_at_a_peak_is_seen():
    model, u = one(0)
    p = model.species("p", model["cytosol"], 1, 1)
    model.reaction([], [u], 2 - 2 * model.t)
    model.reaction([], [p], 1, where=u > 1 - 0.05**2)
    assert cc.Simulation(model, line()).run(1.9).mean(p)[-1] == pytest.approx(1.1, rel=2e-3)


@pytest.mark.parametrize("pump", [2, 1e6])
def test_a_species_slides_along_a_set_point_and_leaves_it_in_time(pump):
    model, u = one(0)
    model.reaction([], [u], ufl.conditional(model.t < 100, 1.5, 0))
    relief = model.reaction([u], [], pump, where=u > 1)
    model.reaction([u], [], u)
    result = cc.Simulation(model, line()).run(101, [50, 101])
    np.testing.assert_allclose([*result.mean(u), result.rate(relief)[0]], [1, np.exp(-1), 0.5], rtol=2e-3)
    assert result.statistics.steps < 200


def test_uptake_stops_where_nothing_is_left():
    model, u = one(1)
    model.fix(u, model.membrane("left", model["cytosol"], tag="left"), 1)
    model.reaction([u], [], 8, where=u > 0)
    result = cc.Simulation(model, cc.geometry.box((1, 0.1), 0.05)).run(2)
    assert result.mean(u)[-1] == pytest.approx(1 / 6, rel=0.01)
    assert result.min(u).min() > -1e-6 and result.statistics.steps < 400


def test_a_species_exactly_on_a_threshold_is_not_past_it():
    model, u = one(1)
    model.reaction([], [u], u, where=u > 1)
    assert cc.Simulation(model, line()).run(10).max(u)[-1] == 1


# Rows between the steps


@pytest.mark.parametrize("method", ["rodas4", "rodas3"])
def test_rows_and_rates_of_a_fast_species_meet_the_tolerance(method):
    model, u = one(2)
    relaxing = model.reaction([], [u], 1e6 * (2 + ufl.sin(model.t) - u))
    times = np.linspace(0.01, 12, 400)
    result = cc.Simulation(model, line(), cc.Rosenbrock(method=method)).run(12, times)
    np.testing.assert_allclose(result.mean(u), 2 + np.sin(times), rtol=1e-3)
    np.testing.assert_allclose(result.rate(relaxing), np.cos(times), atol=0.03)


def test_a_row_soon_after_a_jump_shows_no_ringing():
    model, u = one(1)
    model.reaction([], [u], 1e7 * (ufl.conditional(model.t > 1, 3, 1) - u))
    result = cc.Simulation(model, line()).run(100, 1 + np.geomspace(1e-8, 10, 100))
    np.testing.assert_allclose(result.mean(u), 3 - 2 * np.exp(-1e7 * (result.times - 1)), rtol=1e-3)


def test_a_small_signal_on_a_high_baseline_is_resolved():
    model, u = one(1000)
    model.reaction([], [u], 30 * (1001 - u))
    result = cc.Simulation(model, line()).run(100, np.geomspace(1e-3, 100, 100))
    np.testing.assert_allclose(result.mean(u) - 1000, 1 - np.exp(-30 * result.times), atol=0.01)


def test_a_set_point_that_acts_through_an_intermediate_settles():
    model, u = one(0)
    between = model.species("between", model["cytosol"], 1)
    model.reaction([], [between], 3, where=u < 1)
    model.reaction([between], [u], 20 * between)
    model.reaction([u], [], u)
    result = cc.Simulation(model, line()).run(1000, [1000])
    assert [result.mean(u)[0], result.mean(between)[0]] == pytest.approx([1, 0.05], rel=2e-3)
    assert result.statistics.steps < 1500


def test_a_threshold_that_speeds_a_fall_up_does_not_hold_it():
    model, u = one(1)
    p = model.species("p", model["cytosol"], 1)
    model.reaction([u], [], 1e-3 * u)
    model.reaction([u], [p], 1e4 * u, where=u < 0.5)
    result = cc.Simulation(model, line()).run(700, [690, 700])
    np.testing.assert_allclose(result.mean(p), [0, 0.5], atol=1e-3)
