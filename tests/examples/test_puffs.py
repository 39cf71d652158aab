import numpy as np
import pytest
from support import reference, traces


def check_conserved(found):
    held = (
        found["ca.total"] + found["stationary.bound.total"] + found["mobile.bound.total"] + found["ca_er.total"] / 5.4
    )
    np.testing.assert_allclose(held, held[0], rtol=1e-10)


@pytest.mark.parametrize(("count", "ranks"), [(1, 2), pytest.param(20, 1, marks=pytest.mark.long)])
def test_channels_held_open_meet_the_reference(count, ranks, run_example, tmp_path):
    run_example("puff", "--open", count, "--t-end", 0.7, "--out", tmp_path, ranks=ranks)
    found, expected = traces(tmp_path), reference("puff")
    centre = np.interp(np.log(found["t"][1:]), np.log(expected["t"]), expected[f"c_centre_N{count}"])
    assert found["t"][1] == 1e-3
    np.testing.assert_allclose(found["ca.max"][1:], centre, rtol=0.02)
    check_conserved(found)


@pytest.mark.long
def test_a_cluster_puffs(run_example, tmp_path):
    assert "Puff at" in run_example("puff", "--out", tmp_path)
    check_conserved(traces(tmp_path))
    assert traces(tmp_path)["ip3r.open.total"].max() > 5


def test_the_first_of_36_clusters_open(run_example, tmp_path):
    run_example("cluster_wave", "--t-end", 0.02, "--out", tmp_path)
    check_conserved(traces(tmp_path))
    assert (tmp_path / "wave.png").exists()


@pytest.mark.long
def test_a_spark_in_3d(run_example, tmp_path):
    run_example("spark", "--t-end", 3e-4, "--out", tmp_path)
    found = traces(tmp_path)
    assert found["ryr.open.total"].max() > 5
    held = found["ca.total"] + found["buffer.bound.total"] + found["ca_er.total"]
    np.testing.assert_allclose(held, held[0], rtol=1e-10)
