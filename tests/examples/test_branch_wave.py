import re

import pytest


def test_the_wave_enters_both_daughters(run_example, tmp_path):
    out = run_example("branch_wave", "--out", tmp_path / "wave")
    assert out.splitlines()[-1] == "wave passed branch point 4: it reached 2 of 2 daughters"
    assert [float(t) for t in re.findall(r"after (\S+) ms", out)] == pytest.approx([4.75, 4.75], abs=0.25)
    assert (tmp_path / "wave" / "wave.png").stat().st_size > 10_000


def test_diffusion_alone_is_no_wave(run_example):
    out = run_example("branch_wave", "--ryr-density", 0.1, "--reach", 4)
    assert out.splitlines()[-1].startswith("no wave")
