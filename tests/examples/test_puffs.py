import numpy as np
import pytest
from cluster_wave import grid, verdict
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


def test_36_clusters_at_rest_have_no_wave(run_example, tmp_path):
    assert "No wave: 0 of 36" in run_example("cluster_wave", "--t-end", 0.02, "--out", tmp_path)
    check_conserved(traces(tmp_path))
    assert (tmp_path / "wave.png").exists()


def puffs_at(starts, duration):
    """The events of clusters that each open three channels at their start, and shut them after a time."""
    changes = [(0, True, 1), (1e-6, True, 2), (2e-6, True, 3)]
    changes += [(duration + t, False, 3 - count) for t, _, count in changes]
    rows = [(start + t, k, opened, count) for k, start in enumerate(starts) for t, opened, count in changes]
    return np.rec.fromrecords(sorted(rows), names="t,cluster,opened,open")


def test_a_wave_is_told_from_puffs_that_overlap():
    positions = grid(3)[1]
    one, other = (np.linalg.norm(positions - positions[k], axis=1) / 15 for k in (0, 35))
    assert verdict(puffs_at(one, 2), 3).startswith("A wave at 15 µm/s: 36 of 36 clusters fired, and at most 36 were")
    assert "no one speed" in verdict(puffs_at(np.minimum(one, other + 0.01), 2), 3)
    by_chance = np.random.default_rng(1).permutation(36) * 0.1
    assert verdict(puffs_at(by_chance, 0.45), 3) == "No wave: 36 of 36 clusters fired, and at most 5 were open at once."


def test_the_sheet_keeps_the_size_of_the_paper_while_the_clusters_fit():
    for spacing, side, corner in (2, 33, 11.5), (5.5, 33, 2.75), (11, 66, 5.5):
        assert (grid(spacing)[0], *grid(spacing)[1][0]) == (side, corner, corner)


@pytest.mark.long
def test_a_spark_in_3d(run_example, tmp_path):
    run_example("spark", "--t-end", 3e-4, "--out", tmp_path)
    found = traces(tmp_path)
    assert found["ryr.open.total"].max() > 5
    held = found["ca.total"] + found["buffer.bound.total"] + found["ca_er.total"]
    np.testing.assert_allclose(held, held[0], rtol=1e-10)
