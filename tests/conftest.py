"""The test harness: parallel runs, shared fixtures, and a form cache that nobody else writes to.

A test marked `@pytest.mark.mpi(2, 3)` runs serially, and again on 2 and on 3 ranks. Starting MPI is slow, so
all such tests of a folder share one launch per rank count. `FILE::on_3_ranks` selects those of one file. To debug
one of them, run `mpirun -n 3 python -m pytest FILE::TEST`. More ranks than cores are slow, so `make test` runs each
test on its fewest ranks and leaves the other counts to `make validate`.
"""

import calcyte  # noqa: F401  (it must load before anything that loads MPI)

# isort: split

import faulthandler
import fcntl
import itertools
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import hypothesis
import pytest
from mpi4py import MPI

ROOT = Path(__file__).resolve().parent.parent
WORLD = MPI.COMM_WORLD
GRACE = 10  # seconds that a rank with a failed test waits for the others to finish that test
START_UP = 30  # seconds allowed for launching and importing, on top of a test's own limit

# A child that saw these would try to join its parent's MPI job, or take itself for an xdist worker.
PARENT_ONLY = ("PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "OMPI_COMM_", "ORTE_", "PYTEST_")
# MPICH's waiting ranks already yield the core, so more ranks than cores need no setting. Making them sleep
# (MPIR_CVAR_ENABLE_HEAVY_YIELD) slows every collective several times over.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=25)
hypothesis.settings.load_profile("quick")


def python_on(ranks):
    """The command that starts Python. A system mpirun may belong to another MPI, so ours goes first."""
    if ranks == 1:
        return [sys.executable]
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    return [mpirun, "-n", str(ranks), sys.executable]


def launch(command, folder, overdue, cwd):
    """Run until done or `overdue()`. Return the exit status (None if stopped), stdout and stderr."""
    env = {name: value for name, value in os.environ.items() if not name.startswith(PARENT_ONLY)}
    out, err = folder / "stdout", folder / "stderr"
    # Files, not pipes: a rank that outlived mpirun would keep a pipe open, and us waiting on it.
    with out.open("w") as stdout, err.open("w") as stderr:
        process = subprocess.Popen(
            command,
            cwd=cwd,
            env=env | ONE_THREAD,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    try:
        while process.poll() is None and not overdue():
            time.sleep(0.05)
        status = process.returncode
    finally:
        # SIGTERM first: the ranks have process groups of their own, and mpirun passes it on to them.
        for number in (signal.SIGTERM, signal.SIGKILL):
            if process.poll() is None:
                os.killpg(process.pid, number)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(3)
        if process.returncode != 0 and WORLD.size == 1:
            forget_unfinished_forms()
    return status, out.read_text(errors="replace"), err.read_text(errors="replace")


def time_limit(item):
    marker = item.get_closest_marker("timeout")
    own = marker and (marker.args[0] if marker.args else marker.kwargs.get("timeout"))
    return float(own or item.config.getoption("timeout") or item.config.getini("timeout") or 300)


def rank_counts(item):
    return {count for marker in item.iter_markers("mpi") for count in marker.args}


def claim_form_cache(config):
    """Lock the first cache that no other test process holds, for this one and its children.

    It is for the forms that tests compile themselves. FFCx waits only 10 s for a form that another process is
    compiling, and a compilation that was killed blocks that form for good. In a cache with one owner there is nobody
    to wait for, and debris can go.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "calcyte-tests"
    for number in itertools.count():
        folder = home / str(number)
        (folder / "dolfinx").mkdir(parents=True, exist_ok=True)
        lock = (folder / "lock").open("w")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            lock.close()
    config.add_cleanup(lock.close)
    # The ranks of one job can still meet, on a form that each compiles on COMM_SELF.
    # On these small meshes, optimising a form takes longer than it saves.
    options = {"cache_dir": str(folder / "forms"), "timeout": 3600, "cffi_extra_compile_args": ["-O0", "-g0"]}
    (folder / "dolfinx" / "dolfinx_jit_options.json").write_text(json.dumps(options))
    os.environ["XDG_CONFIG_HOME"] = os.environ["CALCYTE_TEST_CACHE"] = str(folder)
    forget_unfinished_forms()


def forget_unfinished_forms():
    for source in Path(os.environ["CALCYTE_TEST_CACHE"], "forms").glob("*.c"):
        if not source.with_suffix(".c.cached").exists():
            source.unlink(missing_ok=True)


class ParallelRun(pytest.Item):
    """One launch of all the tests in some files that ask for this many ranks: either the long ones, or the rest."""

    def __init__(self, *, ranks, limit, chosen, **kwargs):
        super().__init__(**kwargs)
        self.ranks, self.limit, self.chosen, self.files = ranks, limit, chosen, [self.path]
        self.add_marker(pytest.mark.mpi(ranks))
        self.add_marker(pytest.mark.launch)
        self.add_marker(pytest.mark.timeout(0))  # the limit holds for each test inside, not for their sum

    def runtest(self):
        with tempfile.TemporaryDirectory(prefix="calcyte-mpi-") as name:
            folder = Path(name)
            command = [*python_on(self.ranks), "-m", "pytest", *map(str, self.files)]
            options = ["-q", "--no-summary", "--tb=short", "-p", "no:cacheprovider", "-p", "no:faulthandler"]
            options += [f"--ranks={self.ranks}", f"--rank-logs={folder}", "-m", self.chosen]

            def stalled():
                latest = max(path.stat().st_mtime for path in folder.glob("*.log"))
                return time.time() - latest > self.limit + START_UP

            logs = [folder / f"{rank}.log" for rank in range(self.ranks)]
            for log in logs:
                log.touch()
            status, out, err = launch(command + options, folder, stalled, self.config.rootpath)
            texts = [log.read_text(errors="replace") for log in logs]

        outcomes = [{line.partition(" ")[0] for line in text.splitlines()} for text in texts]
        if status is None:
            problem = "timed out"
        elif status not in (0, pytest.ExitCode.NO_TESTS_COLLECTED) or any("FAILED" in found for found in outcomes):
            problem = f"failed with exit status {status}"
        elif all("PASSED" in found for found in outcomes):
            return
        elif all(found & {"PASSED", "SKIPPED"} for found in outcomes):
            pytest.skip(f"every test on {self.ranks} ranks was skipped")
        else:
            problem = "ran no test"
        parts = [f"{shlex.join(command)} {problem}"]
        parts += [f"--- rank {rank} ---\n{text}" for rank, text in enumerate(texts)]
        pytest.fail("\n".join([*parts, "--- output ---", out, err]), pytrace=False)

    def reportinfo(self):
        return self.path, 0, f"{', '.join(file.name for file in self.files)} on {self.ranks} ranks"


def leaves(nodes):
    for node in nodes:
        yield from leaves(node.collect()) if isinstance(node, pytest.Collector) else [node]


class ModuleWithParallelRuns(pytest.Module):
    def collect(self):
        nodes = list(super().collect())
        limits, fewest = {}, set()
        for test in leaves(nodes):
            counts = rank_counts(test)
            if test.get_closest_marker("mpi") and not (counts and all(type(n) is int for n in counts)):
                raise self.CollectError(f"{test.name}: list the rank counts, as in mpi(2, 3)")
            is_long = bool(test.get_closest_marker("long"))
            fewest.add((min(counts - {1}, default=1), is_long))
            for ranks in counts - {1}:
                limits[ranks, is_long] = max(limits.get((ranks, is_long), 0), time_limit(test))
        for (ranks, is_long), limit in sorted(limits.items()):
            name, chosen = "long_" * is_long + f"on_{ranks}_ranks", "long" if is_long else "not long"
            nodes.append(ParallelRun.from_parent(self, name=name, ranks=ranks, limit=limit, chosen=chosen))
            if is_long or (ranks, False) not in fewest:  # or each of its tests also runs on fewer ranks
                nodes[-1].add_marker(pytest.mark.long)
        return nodes


class Rank:
    """The plugin inside a parallel run. It logs as it goes, since the run may be cut short."""

    def __init__(self, folder):
        self.log = (Path(folder) / f"{WORLD.rank}.log").open("a", buffering=1)
        self.comm = WORLD.Dup()  # so that our barrier cannot pair with a collective of the test
        faulthandler.enable(self.log)

    def exit_after(self, seconds):
        # This timer needs no GIL, which a rank blocked in C may hold. mpirun then ends the other ranks.
        faulthandler.dump_traceback_later(seconds, exit=True, file=self.log)

    def pytest_collection_modifyitems(self, items):
        items[:] = [item for item in items if WORLD.size in rank_counts(item)]

    def pytest_collectreport(self, report):
        if report.failed:
            self.pytest_runtest_logreport(report)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self.log.write(f"start {item.nodeid}\n")
        self.exit_after(time_limit(item))
        result = yield
        self.comm.Barrier()
        faulthandler.cancel_dump_traceback_later()
        return result

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.log.write(f"{report.outcome.upper()} {report.nodeid}\n")
        if report.failed:
            self.log.write(f"{report.longreprtext}\n{report.capstdout}{report.capstderr}\n")
            self.exit_after(GRACE)


def pytest_addoption(parser):
    parser.addoption("--ranks", type=int, help="internal: the size that this parallel run must have")
    parser.addoption("--rank-logs", help="internal: the folder where each rank reports")


def pytest_configure(config):
    config.addinivalue_line("markers", "mpi(*ranks): also run under mpirun, on each of these rank counts")
    config.addinivalue_line("markers", "launch: one mpirun of the tests in a folder that are marked mpi")
    config.addinivalue_line("markers", "long: a validation that `make validate` runs and `make test` leaves out")
    config.addinivalue_line("filterwarnings", "error::calcyte.errors.CalcyteWarning")
    # Most tests take coarse meshes on purpose. Those that care look at `result.unresolved`.
    config.addinivalue_line("filterwarnings", "ignore:The mesh does not resolve")
    config.addinivalue_line("filterwarnings", "error::RuntimeWarning")
    if ranks := config.getoption("ranks"):
        if ranks != WORLD.size:
            raise pytest.UsageError(f"{WORLD.size} ranks, not {ranks}: mpirun is not from mpi4py's MPI")
        config.pluginmanager.register(Rank(config.getoption("rank_logs")))
    elif WORLD.size == 1 and not config.getoption("numprocesses", None):  # xdist's controller runs no test
        claim_form_cache(config)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Join the selected launches of each folder."""
    first = {}
    for item in [item for item in items if isinstance(item, ParallelRun)]:
        if (host := first.setdefault((item.path.parent, item.name), item)) is not item:
            host.files.append(item.path)
            host.limit = max(host.limit, item.limit)
            items.remove(item)


def pytest_pycollect_makemodule(module_path, parent):
    return ModuleWithParallelRuns.from_parent(parent, path=module_path) if WORLD.size == 1 else None


@pytest.fixture
def shared_path(tmp_path):
    """An empty temporary folder, the same on all ranks."""
    return WORLD.bcast(tmp_path)


@pytest.fixture(params=["direct", pytest.param("iterative", marks=pytest.mark.mpi(2))])
def either_solver(request, monkeypatch):
    """The test runs twice, the second time with the solver that a large mesh would get, and on two ranks too."""
    if request.param == "iterative":
        monkeypatch.setattr("calcyte.stepping.linear.solver._DIRECT_LIMIT", dict.fromkeys(range(4), 0))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is not part of the repository."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the data in ../shared/data, beside the repository")
    return folder


@pytest.fixture(scope="session")
def run_example(tmp_path_factory):
    """`run_example(name, *args, ranks=1)` runs examples/NAME.py, which must succeed, and returns stdout."""

    def run(name, *args, ranks=1, timeout=280):
        command = [*python_on(ranks), str(ROOT / "examples" / f"{name}.py"), *map(str, args)]
        folder = tmp_path_factory.mktemp("example")  # also its cwd, so that default output stays out of git
        deadline = time.monotonic() + timeout
        status, out, err = launch(command, folder, lambda: time.monotonic() > deadline, folder)
        problem = f"timed out after {timeout} s" if status is None else f"exited with {status}"
        assert status == 0, f"{shlex.join(command)} {problem}\n{out}\n{err}"
        return out

    return run
