"""The harness must turn every way in which a parallel test can go wrong into a failure, and soon."""

import os
import subprocess
import sys
import textwrap
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from dolfinx import jit
from mpi4py import MPI

from calcyte.errors import CalcyteWarning

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi(2, 3)
def test_all_ranks_share_one_folder(shared_path):
    (shared_path / str(WORLD.rank)).touch()
    WORLD.Barrier()
    assert len(list(shared_path.iterdir())) == WORLD.size


@pytest.mark.mpi(2)
def test_warnings_are_errors():
    with pytest.raises(CalcyteWarning):
        warnings.warn("doubtful", CalcyteWarning, stacklevel=1)
    with pytest.raises(RuntimeWarning):
        np.ones(1) / 0


def test_forms_are_compiled_in_a_cache_of_our_own():
    assert jit.get_options()["cache_dir"].parent == Path(os.environ["CALCYTE_TEST_CACHE"])


PRELUDE = """
import pytest
from mpi4py import MPI
WORLD = MPI.COMM_WORLD
"""


@pytest.fixture
def suite(tmp_path):
    """Run a test file in a small project with a copy of the harness, made less patient."""
    harness = Path(__file__).with_name("conftest.py").read_text()
    (tmp_path / "tests").mkdir()
    (tmp_path / "pytest.ini").write_text("[pytest]\ntimeout = 60\n")

    def run(code, select="::on_2_ranks", settings="GRACE = 1"):
        (tmp_path / "tests/conftest.py").write_text(f"{harness}\n{settings}\n")
        (tmp_path / "tests/test_it.py").write_text(PRELUDE + textwrap.dedent(code))
        command = [sys.executable, "-m", "pytest", "-rs", f"tests/test_it.py{select}"]
        env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)

    return run


def is_running(pid):
    try:
        return "\nState:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_a_failure_on_one_rank_is_shown_and_does_not_hold_up_the_others(suite):
    start = time.monotonic()
    result = suite("""
        class TestInAClass:
            @pytest.mark.mpi(2)
            def test_it(self):
                assert WORLD.rank != 1, "only here"
                WORLD.allreduce(1)
    """)
    assert result.returncode == 1
    assert "AssertionError: only here" in result.stdout.partition("--- rank 1 ---")[2]
    assert time.monotonic() - start < 50


@pytest.mark.long
def test_a_hang_fails_and_says_where(suite):
    result = suite("""
        @pytest.mark.mpi(2)
        @pytest.mark.timeout(1)
        def test_it():
            WORLD.recv()
    """)
    assert result.returncode == 1
    assert "in test_it" in result.stdout


@pytest.mark.long
def test_a_launch_that_runs_nothing_fails(suite):
    result = suite("""
        if WORLD.size == 1:
            @pytest.mark.mpi(2)
            def test_it(): ...
    """)
    assert result.returncode == 1
    assert "ran no test" in result.stdout


@pytest.mark.long
def test_a_hang_before_any_test_times_out(suite):
    code = """
        if WORLD.size > 1:
            WORLD.recv()
        @pytest.mark.mpi(2)
        @pytest.mark.timeout(1)
        def test_it(): ...
    """
    result = suite(code, settings="START_UP = 2")
    assert result.returncode == 1
    assert "timed out" in result.stdout


@pytest.mark.long
def test_a_launch_without_its_data_is_a_skip_and_leaves_out_serial_tests(suite):
    result = suite("""
        @pytest.mark.mpi(2)
        def test_it(shared_data): ...
        def test_serial(): assert False
    """)
    assert result.returncode == 0
    assert "1 skipped" in result.stdout


@pytest.mark.long
def test_examples_give_their_output_or_fail_and_leave_no_rank_behind(suite, tmp_path):
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples/echo.py").write_text("import sys; print('said'); sys.exit(int(sys.argv[1]))")
    (tmp_path / "examples/hang.py").write_text(
        "import os, time; open(f'{__file__}.{os.getpid()}', 'w'); time.sleep(100)"
    )
    code = """
        def test_it(run_example):
            assert run_example("echo", 0, ranks=2).count("said") == 2
            with pytest.raises(AssertionError, match="exited with 3"):
                run_example("echo", 3)
            with pytest.raises(AssertionError, match="timed out"):
                run_example("hang", ranks=2, timeout=3)
    """
    result = suite(code, select="")
    assert result.returncode == 0, result.stdout
    pids = [path.suffix[1:] for path in tmp_path.glob("examples/hang.py.*")]
    assert len(pids) == 2
    assert not any(map(is_running, pids))
