import re

import numpy as np
import pytest

ON_THE_FINEST_MESH = [5.23, 5.26]  # ms, with --refine 3


def arrivals(out):
    """Each daughter's time and its error."""
    return np.array(re.findall(r"after (\S+) ms ± (\S+) ms", out), dtype=float).T


def lowest_calcium(out):
    return float(re.findall(r"calcium stayed between (\S+)", out)[0])


def test_the_wave_enters_both_daughters_and_calcium_stays_above_zero(run_example, tmp_path):
    out = run_example("branch_wave", "--reach", 2, "--refine", 1.5, "--out", tmp_path / "wave")
    assert out.splitlines()[-1] == "wave passed branch point 4: it reached 2 of 2 daughters"
    assert lowest_calcium(out) > 0
    times, errors = arrivals(out)
    assert len(times) == 2 and (errors > 0).all() and (errors < times).all()
    assert (tmp_path / "wave" / "wave.png").stat().st_size > 10_000


@pytest.mark.long
def test_the_stated_error_reaches_well_past_a_finer_mesh(run_example):
    out = run_example("branch_wave")
    times, errors = arrivals(out)
    assert lowest_calcium(out) > 0 and (errors < 0.2 * times).all()
    assert (abs(times - ON_THE_FINEST_MESH) < errors / 2).all()


def test_diffusion_alone_is_no_wave(run_example):
    out = run_example("branch_wave", "--ryr-density", 0.1, "--reach", 3, "--refine", 1)
    assert out.splitlines()[-1].startswith("no wave")
