import json
from pathlib import Path

import numpy as np
import pytest
from sbml_files import analytic, parameter, rule, saved, spatial, species, text, unit
from sbml_suite import table
from support import RANK

import calcyte as cc
from calcyte.cli import main

OSCILLATOR = Path(__file__).parents[2] / "examples" / "oscillator.xml"
RAMP = text(
    unit("min", "second", multiplier=60), parameter("p"), rule("assignment", "p", "2 * time"), about='timeUnits="min"'
)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("t_end", ["2", "120 s"])
def test_run_gives_traces_in_both_units_and_a_picture(shared_path, t_end):
    out = shared_path / "out"
    assert main(["run", str(saved(shared_path, RAMP)), "--t-end", t_end, "--out", str(out), "--steps", "4"]) == 0
    assert table(out / "sbml.csv")["p"] == pytest.approx(np.arange(5)) and cc.load(out).times[-1] == pytest.approx(120)
    assert (out / "traces.png").stat().st_size > 5000


def test_run_draws_the_fields_of_a_spatial_file_and_keeps_earlier_results(shared_path, capsys):
    path = saved(
        shared_path, spatial([2, 1], analytic(cell="true"), ["cell"], species("A", "cell", 1), rule("rate", "A", "x"))
    )
    command = ["run", str(path), "--t-end", "1", "--out", str(shared_path / "out"), "--h", "0.5"]
    assert main(command) == 0 and (shared_path / "out" / "fields.png").exists()
    assert main(command) == 1 and "already holds results" in capsys.readouterr().err
    assert main([*command, "--overwrite", "--t-end", "soon"]) == 1 and "--t-end is 'soon'" in capsys.readouterr().err


@pytest.mark.mpi(2)
def test_inspect_describes_a_file(capsys):
    assert main(["inspect", str(OSCILLATOR), "--json"]) == 0
    if RANK == 0:
        facts = json.loads(capsys.readouterr().out)
        assert facts["species"]["ca_er"] == {"compartment": "ER", "changed_by": "reactions", "micromolar_per_unit": 1}
    assert main(["inspect", str(OSCILLATOR)]) == 0
    assert ("Species: 3, reactions: 2" in capsys.readouterr().out) == (RANK == 0)


def test_the_example_takes_its_file_along(tmp_path):
    assert main(["example", "oscillator", "--copy", str(tmp_path)]) == 0
    assert (tmp_path / "oscillator.xml").exists()


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_examples_wave_crosses_the_cell(run_example, tmp_path, ranks):
    run_example("oscillator", "--out", tmp_path, ranks=ranks)
    result = cc.load(tmp_path)
    scan = result.probe("axis")[result.times > 65]
    start = scan[:60, 0].argmax()
    lags = scan[start : start + 50, :80].argmax(axis=0)
    assert (scan.max(axis=0) > 2 * scan.min(axis=0)).all() and (np.diff(lags) >= 0).all() and lags[-1] > 20
