"""A program that was written for a release keeps working."""

import io
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from released.names import all_breaks, listed, present

ROOT = Path(__file__).parents[2]
RELEASE = "ad2b470"
SHORT_RUNS = {
    "branch_wave": "--reach 1.5",
    "calcium_wave": "--t-end 2",
    "cluster_wave": "--t-end 0.01",
    "convergence": "--levels 2",
    "cortex_eeg": "--cells 8",
    "dendrite_wave": "--radius 0.2 --er-radius 0.05 --ryr-density 4 --length 15",
    "learned_ryr": "",
    "ligand_release": "--dt 0.1",
    "membrane_binding": "--t-end 1",
    "minimal_wave": "--degree 1",
    "own_mechanisms": "",
    "puff": "--t-end 1",
    "radial_wave": "",
    "spark": "--t-end 0.005",
    "spine": "--t-end 0.005",
    "wave_threshold": "--accuracy 0.2",
}


def test_every_listed_name_and_argument_stays_and_each_new_one_is_listed():
    old, new = listed(), present()
    assert all_breaks(old, new) == []
    assert old == new, "run `python tests/released/names.py`"


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 :c=None d=2", True),
        ("a=0 b=1 c=None", True),
        ("b=1 a :c=None", False),
        ("a b=2 :c=None", False),
        ("a :b=1 :c=None", False),
        ("a b=1", False),
        ("a b=1 :c=None :d", False),
    ],
)
def test_the_check_tells_growth_from_a_break(new, fits):
    assert (all_breaks({"f": ["a", "b=1", ":c=None"]}, {"f": new.split()}) == []) == fits


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    command = ["git", "archive", RELEASE, "README.md", "docs", "examples", "meshes"]
    if (archive := subprocess.run(command, cwd=ROOT, capture_output=True)).returncode:
        pytest.skip(f"needs the commit {RELEASE} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder := tmp_path_factory.mktemp("release"), filter="data")
    return folder


def check_runs(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.parametrize("name", SHORT_RUNS)
def test_a_released_example_runs(name, release, tmp_path):
    check_runs(tmp_path, release / "examples" / f"{name}.py", *SHORT_RUNS[name].split())


@pytest.mark.long
def test_the_code_of_the_released_manual_runs(release):
    pages = [page for page in sorted(release.rglob("*.md")) if "```python" in page.read_text("utf-8")]
    assert len(pages) > 5
    for page in pages:
        (folder := release / page.stem).mkdir()
        check_runs(folder, "-c", "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)))
