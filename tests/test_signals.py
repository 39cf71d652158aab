"""A signal is put off until the run is saved, and is never lost."""

import os
import signal
import subprocess
import sys

import pytest
from mpi4py import MPI
from support import RANK, plain

import calcyte as cc

LAST = MPI.COMM_WORLD.size - 1


def decay():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, 1)
    model.reaction([u], [], model.parameter("k", 1) * u)
    return cc.Simulation(model, cc.geometry.box(1, 0.25))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("number", "ending"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)])
def test_one_in_the_last_step_ends_the_program_with_the_run_finished(number, ending, shared_path):
    def send(now):
        if now.t == 1 and RANK == LAST:
            os.kill(os.getpid(), number)

    with pytest.raises(ending):
        decay().run(1, [0.5, 1], shared_path, callback=send)
    assert cc.load(shared_path).times.tolist() == [0.5, 1] and cc.load(shared_path).statistics.steps > 0


@pytest.mark.mpi(2)
@pytest.mark.parametrize("when", [0.25, 1])
def test_one_in_a_sweep_stops_all_teams_and_the_sweep_resumes(when, shared_path):
    simulation, begun = decay(), set()

    def send(now):
        begun.add(simulation.model["k"].value)
        if now.t == when and RANK == LAST:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(SystemExit, match="143"):
        simulation.sweep({"k": [1, 2, 3, 4]}, 1, [0.25, 1], shared_path, callback=send)
    assert len(begun) == 1 or RANK != LAST
    assert simulation.model["k"].value == 1
    for case in simulation.sweep({"k": [1, 2, 3, 4]}, 1, [0.25, 1], shared_path, resume=True):
        assert case.result.mean("u")[-1] == pytest.approx(2.718282 ** -case.parameters["k"], rel=5e-3)


def test_one_that_comes_with_a_failure_reaches_the_handler_from_before(tmp_path):
    def fail(now):
        os.kill(os.getpid(), signal.SIGTERM)
        raise ZeroDivisionError

    heard = []
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        with pytest.raises(ZeroDivisionError):
            decay().run(1, output=tmp_path, callback=fail)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [signal.SIGTERM]


OWN_HANDLER = """
import signal
signal.signal(signal.SIGTERM, lambda *_: print("heard"))
import calcyte
signal.raise_signal(signal.SIGTERM)
with calcyte.geometry.building.gmsh_session.scratch_model():
    pass
signal.raise_signal(signal.SIGTERM)
"""


def test_the_users_own_handler_outlasts_petsc_and_gmsh():
    assert subprocess.run([sys.executable, "-c", OWN_HANDLER], capture_output=True, timeout=60).stdout == b"heard\n" * 2
