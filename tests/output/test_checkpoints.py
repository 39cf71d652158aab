import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import RANK, firing_cell, plain, warns
from survivor import flickering

import calcyte as cc
from calcyte.output.storage import checkpoint

TESTS = Path(__file__).parent.parent
TIMES = np.linspace(0, 0.6, 13)
STEPPERS = [cc.Rosenbrock(1e-2), cc.IMEX(4e-3, 2), cc.IMEX(4e-3, 2, stabilise=True), cc.Implicit(1e-2, 2)]


class Broken(Exception):
    pass


def breaking(t):
    def callback(now):
        if now.t >= t:
            raise Broken

    return callback


def check_same(found, expected, tolerance=1e-10):
    for column, trace in expected.traces.items():
        np.testing.assert_allclose(
            found.traces[column], trace, tolerance, 1e-13 + tolerance * abs(trace).max(), err_msg=column
        )
    for name in expected.manifest["channels"]:
        ours, theirs = found.events(name), expected.events(name)
        assert (
            len(theirs) > 5
            and ours[["cluster", "channel", "opened"]].tolist() == theirs[["cluster", "channel", "opened"]].tolist()
        )
        np.testing.assert_allclose(ours.t, theirs.t, rtol=tolerance)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("stepper", STEPPERS, ids=range(len(STEPPERS)))
def test_a_resumed_run_takes_the_path_of_the_unbroken_one(stepper, shared_path):
    expected = flickering(stepper).run(0.6, TIMES, seed=2)
    with pytest.raises(Broken):
        flickering(stepper).run(0.6, TIMES, shared_path, seed=2, callback=breaking(0.3), checkpoint_every=1e-9)
    found = flickering(stepper).run(0.6, TIMES, shared_path, resume=True)
    assert expected.statistics.meshes > 0 and found.statistics.steps == expected.statistics.steps and found.seed == 2
    check_same(found, expected)
    check_same(cc.load(shared_path), expected)
    np.testing.assert_array_equal(found.field_times, TIMES)


@pytest.mark.mpi(2)
def test_so_does_one_with_multigrid(shared_path):
    def simulation():
        return cc.Simulation(firing_cell(), cc.geometry.sphere_cell(2, 1.2, 0.6), cc.Rosenbrock(0.1))

    expected = simulation().run(0.1)
    with pytest.raises(Broken):
        simulation().run(0.1, output=shared_path, fields=[], callback=breaking(0.02), checkpoint_every=1e-9)
    assert expected.statistics.iterations > 0
    check_same(simulation().run(0.1, output=shared_path, fields=[], resume=True), expected)


@pytest.mark.mpi(2, 3)
@pytest.mark.parametrize("kind", ["degree 3", "adapted"])
def test_a_run_goes_on_with_another_number_of_ranks_and_a_later_end(kind, shared_path):
    def simulation(comm):
        if kind == "adapted":
            return flickering(cc.Rosenbrock(1e-4), comm=comm)
        return cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.8, comm=comm), cc.Rosenbrock(1e-4), 3)

    times = TIMES / (1 if kind == "adapted" else 20)
    if RANK == 0:
        simulation(MPI.COMM_SELF).run(times[4], times[:5], shared_path, seed=2)
    MPI.COMM_WORLD.Barrier()
    simulation(MPI.COMM_WORLD).run(times[6], times[:7], shared_path, resume=True)
    if RANK == 0:
        found = simulation(MPI.COMM_SELF).run(times[8], times[:9], shared_path, resume=True)
        expected = simulation(MPI.COMM_SELF).run(times[8], times[:9], seed=2)
        np.testing.assert_allclose(found.mean("ca"), expected.mean("ca"), rtol=2e-2 if kind == "adapted" else 1e-4)
        np.testing.assert_allclose(
            sum(found.budget("ca").values()), found.total("ca") - found.total("ca")[0], atol=1e-9
        )


def test_a_run_that_its_condition_ended_goes_on_with_the_same_channels(tmp_path):
    simulation = flickering(cc.Rosenbrock(1e-6), adapt=False)
    expected = simulation.run(0.6, TIMES, seed=2)
    assert simulation.run(0.6, TIMES, tmp_path, seed=2, until=lambda now: now.t > 0.32).times[-1] == TIMES[7]
    check_same(simulation.run(0.6, TIMES, tmp_path, resume=True), expected, 1e-3)


def start_survivor(folder, every, ranks=1):
    """`child.ranks` has the process of each rank."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("PMI")}
    launcher = [shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun", "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, TESTS / "survivor.py", folder, str(every)]
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=env)
    child.ranks = json.loads(child.stdout.readline())
    return child


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.launch)])
def test_twenty_kills_at_random_moments_change_nothing(ranks, tmp_path):
    """With a checkpoint after every step, most of the time goes into writing."""
    random, reached, folder = np.random.default_rng(0), set(), tmp_path / "killed"
    state = folder / "checkpoint" / "state.json"

    def saved():
        return json.loads(state.read_text())["values"]["t"] if state.exists() else 0

    for t in [0, 0, *np.sort(random.uniform(0, 0.8, 18))]:  # the first two die before or while the folder is made
        with start_survivor(folder, 1e-9, ranks) as child:
            while child.poll() is None and saved() < t:
                time.sleep(0.005)
            time.sleep(random.uniform(0, 0.05))
            os.kill(random.choice(child.ranks), signal.SIGKILL)
            child.communicate()
        assert abs(child.returncode) == signal.SIGKILL
        if (folder / "traces.csv").exists():
            reached.add(len(cc.load(folder).times))
    assert len(reached) > 2
    for path in (folder, tmp_path / "unbroken"):
        with start_survivor(path, 1000, ranks) as child:
            assert child.wait() == 0
    found, expected = cc.load(folder), cc.load(tmp_path / "unbroken")
    check_same(found, expected)
    for t in expected.field_times:
        np.testing.assert_allclose(np.sort(found.field("ca", t).values), np.sort(expected.field("ca", t).values), 1e-9)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, -2)])
def test_a_signal_saves_the_run_and_a_second_run_may_not_write_there(number, status, tmp_path):
    other = flickering()
    with start_survivor(tmp_path, 1000) as child:
        while not (tmp_path / "fields" / "data" / "frame2.h5").exists():
            assert child.poll() is None
            time.sleep(0.005)
        child.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(cc.OutputError, match="Another run is writing"):
                other.run(1, output=tmp_path, overwrite=True)
        finally:
            child.send_signal(number)
            child.send_signal(signal.SIGCONT)
    assert child.returncode == status
    assert 0.1 <= checkpoint.Checkpoint(tmp_path / "checkpoint", MPI.COMM_SELF).values["t"] < 1


@pytest.mark.mpi(2)
def test_a_full_disk_leaves_the_last_checkpoint_whole(shared_path, monkeypatch):
    simulation = flickering(adapt=False)

    def fill(now):
        if now.t > 0.3 and MPI.COMM_WORLD.size - 1 == RANK:
            monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(errno.ENOSPC, "No space left")))

    with pytest.raises(cc.OutputError, match=r"Could not write .* No space left"):
        simulation.run(0.6, TIMES, shared_path, seed=2, callback=fill, checkpoint_every=1e-9)
    monkeypatch.undo()
    check_same(simulation.run(0.6, TIMES, shared_path, resume=True), simulation.run(0.6, TIMES, seed=2))


def another_value():
    simulation = flickering()
    simulation.model["k"].value = 11
    return simulation


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (another_value, r"Parameters, k: was 10\.0; is now 11\.0"),
        (lambda: flickering(origin=(0, 0.01)), "Mesh, bounds"),
        (lambda: cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.8)), "Domains, er: was absent"),
    ],
)
def test_another_model_or_mesh_is_refused_with_what_differs(other, message, shared_path):
    flickering().run(0.01, [0, 0.01], shared_path, seed=1)
    with pytest.raises(cc.OutputError, match=message):
        other().run(1, output=shared_path, resume=True)
    assert cc.load(shared_path).times.tolist() == [0, 0.01]


def flip(path, place, bit=1):
    MPI.COMM_WORLD.Barrier()
    if RANK == 0:
        content = bytearray(path.read_bytes())
        content[place] ^= bit
        path.write_bytes(content)
    MPI.COMM_WORLD.Barrier()


def files_of(folder, state):
    arrays = json.loads((folder / "checkpoint" / state).read_text())["arrays"]
    return MPI.COMM_WORLD.allgather([folder / "checkpoint" / state, *(folder / "checkpoint" / arrays).iterdir()])[0]


@pytest.mark.mpi(2)
def test_any_flipped_bit_in_a_checkpoint_is_noticed(shared_path):
    flickering().run(0.01, [0, 0.01], shared_path, seed=1)
    random = np.random.default_rng(0)
    for path in sorted(files_of(shared_path, "state.json")):
        size = path.stat().st_size
        for place in [*range(40), *random.integers(size, size=10), size - 1]:
            flip(path, place, bit := 1 << int(random.integers(8)))
            with warns("last checkpoint in .* is damaged"):
                assert checkpoint.Checkpoint(shared_path / "checkpoint", MPI.COMM_WORLD).values["t"] == 0
            flip(path, place, bit)
    assert checkpoint.Checkpoint(shared_path / "checkpoint", MPI.COMM_WORLD).values["t"] == 0.01


@pytest.mark.mpi(2)
def test_a_damaged_checkpoint_falls_back_on_the_one_before(shared_path):
    simulation = flickering(adapt=False)
    with pytest.raises(Broken):
        simulation.run(0.6, TIMES, shared_path, seed=2, callback=breaking(0.3), checkpoint_every=1e-9)
    flip(max(files_of(shared_path, "state.json")[1:]), -3)
    with warns(r"values-0.npy fails its checksum.*goes on from the one before, at t = 0\.2"):
        check_same(simulation.run(0.6, TIMES, shared_path, resume=True), simulation.run(0.6, TIMES, seed=2))

    assert len(list(shared_path.glob("checkpoint/arrays-*"))) == 2
    for state in ("state.json", "previous.json"):
        flip(max(files_of(shared_path, state)[1:]), -3)
    with pytest.raises(cc.OutputError, match=r"checkpoint in .* is damaged"):
        simulation.run(1, output=shared_path, resume=True)
    assert len(cc.load(shared_path).times) == len(TIMES)


@pytest.mark.mpi(2)
def test_a_checkpoint_goes_on_when_a_builder_has_come_to_make_another_mesh(shared_path, monkeypatch):
    def simulation(h):
        model, cytosol, _ = plain()
        model.species("a", cytosol, 1, 1 + model.x[0])
        return cc.Simulation(model, cc.geometry.disc_cell(2, 1.2, h))

    simulation(0.2).run(0.5, [0.5], shared_path)
    with pytest.raises(cc.OutputError, match="Mesh, cells"):
        simulation(0.18).run(1, [0.5, 1], shared_path, resume=True)
    monkeypatch.setattr("calcyte.simulation.provenance.meshers_digest", lambda: "of a later version")
    with pytest.raises(cc.OutputError, match="Mesh, cells"):
        simulation(0.4).run(1, [0.5, 1], shared_path, resume=True)
    monkeypatch.setattr("calcyte.output.storage.nodal._CHUNK", 100)
    with warns("interpolated onto the present mesh"):
        found = simulation(0.18).run(1, [0.5, 1], shared_path, resume=True)
    np.testing.assert_allclose(found.max("a"), simulation(0.18).run(1, [0.5, 1]).max("a"), rtol=2e-3)
    assert len(found.field("a", 0.5).values) < len(found.field("a", 1).values)


def test_a_run_ten_times_longer_needs_no_more_memory_than_its_traces(tmp_path):
    model, cytosol, _ = plain()
    model.reaction([a := model.species("a", cytosol, 1, 1)], [], a / 100)
    simulation, peaks = cc.Simulation(model, cc.geometry.box(1, 1e-3), cc.IMEX(0.01)), []
    for t_end in (1, 3, 30):
        tracemalloc.start()
        result = simulation.run(t_end, output=tmp_path / str(t_end), fields=[0, t_end])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * 8 * len(result.traces) * len(result.times)
