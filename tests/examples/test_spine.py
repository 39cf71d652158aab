import numpy as np
import pytest
from support import traces


def check_release(folder):
    found = traces(folder)
    assert found["ryr.open.mean"].max() > 0.5
    assert found["ca_er.mean"][-1] < 200
    held = found["ca.total"] + found["buffer.bound.total"] + found["ca_er.total"]
    entered = found["stimulus.amount"] + found["leak_pm.amount"] - found["pmca.amount"] - found["ncx.amount"]
    np.testing.assert_allclose(held - entered, held[0], rtol=1e-9)
    assert (folder / "spine.png").exists()


def test_our_spine_releases_calcium(run_example, tmp_path):
    run_example("spine", "--out", tmp_path)
    check_release(tmp_path)


@pytest.mark.long
def test_a_reconstructed_spine_releases_calcium_on_two_ranks(run_example, shared_data, tmp_path):
    run_example("spine", "--mesh", shared_data / "meshes" / "spine_er_tets.inp", "--out", tmp_path, ranks=2)
    check_release(tmp_path)
