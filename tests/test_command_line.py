import os
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from calcyte import _startup
from calcyte.cli import doctor, examples, main

ROOT = Path(__file__).parent.parent


def python(*arguments, cwd=None, **env):
    env = {name: value for name, value in os.environ.items() if not name.startswith("PMI")} | env
    return subprocess.run([sys.executable, *arguments], cwd=cwd, env=env, capture_output=True, text=True, timeout=200)


def test_the_examples_are_listed_and_each_has_help(capsys):
    assert main(["example"]) == 0
    assert re.findall(r"^\w+", capsys.readouterr().out, re.M) == sorted(
        p.stem for p in (ROOT / "examples").glob("*.py")
    )
    for name in examples.summaries():
        with pytest.raises(SystemExit, match="0"):
            main(["example", name, "--help"])
        assert "--out" in capsys.readouterr().out


def test_an_example_runs_with_its_options(tmp_path, capsys):
    assert main(["example", "wave_threshold", "--accuracy", "0.02", "--out", str(tmp_path)]) == 0
    low, high = map(float, re.findall(r"[\d.]+", capsys.readouterr().out))
    assert 0 < 0.98 * high <= low < high < 1200 and (tmp_path / "traces.csv").exists()
    assert main(["example", "nonesuch"]) == 1
    assert "The examples are backpropagation, branch_wave, calcium_wave" in capsys.readouterr().err


def test_a_copy_has_what_it_needs_and_replaces_nothing(tmp_path, capsys):
    for name in ("spine", "cluster_wave"):
        assert main(["example", name, "--copy", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"spine.py", "spine.msh", "cluster_wave.py", "puff.py"}
    (tmp_path / "spine.py").write_text("mine")
    assert main(["example", "--copy", str(tmp_path), "spine"]) == 1
    assert (tmp_path / "spine.py").read_text() == "mine" and "exists and differs" in capsys.readouterr().err


def test_the_doctor_finds_a_missing_compiler_and_nothing_else(monkeypatch, capsys):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert not doctor.examine()
    printed = capsys.readouterr().out
    assert re.findall(r"^FAIL (\w+)", printed, re.M) == ["Compiler"] and "apt-get install gcc" in printed


def test_the_command_points_to_the_doctor_where_calcyte_cannot_be_imported(tmp_path):
    (tmp_path / "dolfinx_solver.py").write_text("raise ImportError('a library is missing')")
    command, path = Path(sys.executable).with_name("calcyte"), f"{tmp_path}:{ROOT / 'src'}"
    assert "Run `calcyte doctor`" in python(command, "example", PYTHONPATH=path).stderr
    done = python(command, "doctor", PYTHONPATH=path)
    assert done.returncode == 1 and "FAIL DOLFINx: ImportError: a library is missing" in done.stdout


def test_another_mpis_launcher_gets_a_plain_message():
    done = python("-c", "import calcyte", OMPI_COMM_WORLD_SIZE="4")
    assert done.returncode == 1 and "belongs to another MPI" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("slurm", "refused"),
    [
        ({"SLURM_STEP_ID": "0", "SLURM_PROCID": "0", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"SLURM_PROCID": "2", "SLURM_NTASKS": "4"}, True),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, False),  # a batch script
        ({"SLURM_STEP_ID": "4294967290", "SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, False),  # the shell of salloc
        ({"SLURM_STEP_ID": "1", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "4", "CALCYTE_SEPARATE_TASKS": "1"}, False),
    ],
)
def test_so_does_an_srun_that_starts_separate_copies(slurm, refused, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(slurm))
    with pytest.raises(SystemExit, match="started 4 times by an srun") if refused else nullcontext():
        _startup._refuse_foreign_srun(own_size=1)
    _startup._refuse_foreign_srun(own_size=4)
    _startup._refuse_foreign_srun(own_size=1)  # a child of one of those four ranks


@pytest.mark.parametrize(
    "arguments", [["-m", "calcyte", "--help"], ["-c", "import calcyte; print('x' * 10**6)"]], ids=["cli", "script"]
)
def test_a_closed_pipe_ends_the_program_quietly(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as pipe:
        done = subprocess.run([sys.executable, *arguments], stdout=pipe, stderr=subprocess.PIPE, timeout=60)
    assert (done.returncode, done.stderr) == (141, b"")
