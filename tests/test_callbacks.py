import numpy as np
import pytest
import ufl
from mpi4py import MPI
from support import every_stepper, plain

import calcyte as cc

pytestmark = pytest.mark.mpi(2)


def filling(rate=lambda k, t: k):
    model, cytosol, _ = plain()
    k, u = model.parameter("k", 1), model.species("u", cytosol, 1)
    model.reaction([], [u], rate(k, model.t))
    return model, k, u


@pytest.mark.parametrize(
    ("until", "expected"),
    [
        (lambda now: now.mean("u") > 7, 10 - np.sqrt(86)),
        (lambda now: 20 < now.mean("u") < 22, 10 - np.sqrt(60)),
        (lambda now: now.mean("u") > 49.9, 10 - np.sqrt(0.2)),
    ],
    ids=["crossing", "window", "peak"],
)
def test_without_times_a_run_ends_at_the_moment_that_its_condition_turns_true(until, expected):
    model, _, u = filling(lambda k, t: 10 - t)
    simulation, seen = cc.Simulation(model, cc.geometry.box(1, 0.25)), []
    result = simulation.run(19, until=until, callback=lambda now: seen.append(now.t))
    assert result.times[-1] == pytest.approx(expected, rel=1e-5)
    assert seen == result.times.tolist()
    assert simulation.run(19, start=result).mean(u)[0] == pytest.approx(result.mean(u)[-1], rel=1e-12)


@every_stepper
def test_a_parameter_that_a_callback_sets_acts_from_that_row_on(stepper):
    model, k, u = filling()
    times = np.linspace(0, 1, 11)
    result = cc.Simulation(model, cc.geometry.box(1, 0.25), stepper).run(
        1, times, callback=lambda now: setattr(k, "value", 3 if now.t > 0.25 else 1)
    )
    np.testing.assert_allclose(result.mean(u), np.maximum(times, 3 * times - 0.6), atol=1e-9)


def test_a_callback_can_move_a_pulse_and_change_a_diffusion_constant():
    model, k, u = filling(lambda k, t: ufl.conditional(abs(t - 20 / k) < 1e-3, 500, 0))
    v = model.species("v", model["cytosol"], 0.1 * (k - 1), 1 + ufl.cos(np.pi * model.x[0]))
    result = cc.Simulation(model, cc.geometry.box(1, 0.02)).run(6, [4, 6], callback=lambda now: setattr(k, "value", 4))
    assert result.mean(u) == pytest.approx([0, 1])
    assert result.max(v) - 1 == pytest.approx([1, np.exp(-0.6 * np.pi**2)], rel=0.02)


def test_a_resumed_run_goes_on_with_what_a_callback_had_set(shared_path):
    model, k, u = filling()
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25))
    simulation.run(2, [1, 2], shared_path, callback=lambda now: setattr(k, "value", 5))
    k.value = 1
    assert simulation.run(3, [1, 2, 3], shared_path, resume=True).mean(u) == pytest.approx([1, 6, 11])


@pytest.mark.skipif(MPI.COMM_WORLD.size == 1, reason="needs several ranks")
def test_a_parameter_that_is_set_on_one_rank_alone_is_an_error_on_all():
    model, k, _ = filling()
    with pytest.raises(cc.ModelError, match="different ranks"):
        cc.Simulation(model, cc.geometry.box(1, 0.25)).run(
            1, callback=lambda now: setattr(k, "value", 1 + MPI.COMM_WORLD.rank)
        )
