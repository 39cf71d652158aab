"""The `calcyte` command."""

import json
import math
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

from calcyte import geometry
from calcyte.cli import main

TWO = str(Path(__file__).parent / "geometry" / "samples" / "two.mesh")
ROOT = MPI.COMM_WORLD.rank == 0


@pytest.mark.mpi(2)
def test_json_is_all_that_is_printed_and_is_printed_once(capfd):
    assert main(["inspect", TWO, "--json"]) == 0
    out, err = capfd.readouterr()
    assert not err
    if not ROOT:
        assert not out
        return
    facts = json.loads(out)
    assert facts["regions"] == approx({"1": 1 / 6, "2": 1 / 3})
    assert facts["interfaces"] == approx({"1|2": 3**0.5 / 2})
    assert facts["outer_area"] == approx(1.5 + 1.5 * 3**0.5)
    assert facts["tags"] == approx({"7": 0.5})
    assert facts["bounds"] == [[0, 0, 0], [1, 1, 1]]
    assert facts["quality"]["min_angle"] == approx(math.degrees(math.acos(3**-0.5)))


@pytest.mark.mpi(2)
def test_an_error_is_one_plain_message(capfd):
    assert main(["inspect", "no such.msh", "--json"]) == 1
    message = "calcyte: error: Cannot read no such.msh: No such file or directory. Check the path.\n"
    assert capfd.readouterr() == ("", message if ROOT else "")


def test_the_table_for_people(capfd):
    assert main(["inspect", TWO, "--region", "réticulum=2"]) == 0
    rows = [line.split() for line in capfd.readouterr().out.splitlines()]
    assert ["réticulum", "1", "0.333333", "2.59808"] in rows
    assert ["réticulum|1", "0.866025"] in rows


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_picture_shows_each_region(tmp_path, dim):
    geometry.save(geometry.box([4] * dim, 1, regions={"$_er^": (1, 3)}), tmp_path / "box.vtu")
    assert main(["inspect", str(tmp_path / "box.vtu"), "--picture", str(tmp_path / "box.png")]) == 0
    red, _, blue, _ = np.moveaxis(matplotlib.image.imread(tmp_path / "box.png")[:, :1000], 2, 0)
    assert min(np.count_nonzero(red > blue + 0.3), np.count_nonzero(blue > red + 0.3)) > 1000


def test_a_warning_stays_out_of_the_json(tmp_path):
    (tmp_path / "nm.mesh").write_text(Path(TWO).read_text().replace("1.0", "600"))
    command = [sys.executable, "-m", "calcyte", "inspect", tmp_path / "nm.mesh", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert json.loads(done.stdout)["regions"]["1"] == approx(600**3 / 6)
    assert "calcyte: warning: This mesh is 600 µm across" in done.stderr
