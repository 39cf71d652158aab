import numpy as np
import pytest
from support import crossing, reference, traces


def test_the_calcium_wave_meets_its_reference_on_two_ranks(run_example, tmp_path):
    printed = run_example("calcium_wave", "--out", tmp_path, ranks=2)
    found, expected = traces(tmp_path), reference("disc_wave")
    assert int(printed.split(" steps")[0].split()[-1]) <= 400
    assert found["t"][-1] == 80 and np.diff(found["t"][found["t"] <= 2]).max() <= 0.01
    ca, ca_er = (np.interp(expected["t"], found["t"], found[column]) for column in ("ca.mean", "ca_er.mean"))
    np.testing.assert_allclose(ca, expected["mean_u"], atol=0.01 * 4.85521)
    np.testing.assert_allclose(ca_er, expected["mean_ue"], rtol=0.01)
    assert found["ryr.open.max"].max() == pytest.approx(0.96252, rel=0.01)
    assert str(tmp_path / "wave.png") in printed and (tmp_path / "wave.png").exists()


@pytest.mark.long
def test_the_minimal_wave_meets_its_reference(run_example, tmp_path):
    run_example("minimal_wave", "--out", tmp_path)
    found = traces(tmp_path)
    assert found["ca.mean"].max() == pytest.approx(1.56434, rel=0.01)
    assert crossing(found["t"], found["ryr.open.max"], 0.5) == pytest.approx(0.6727, rel=0.03)
    assert crossing(found["t"], found["ryr.open.min"], 0.5) == pytest.approx(1.4417, rel=0.03)
    assert found["ca_er.mean"].min() == pytest.approx(176.241, rel=1e-3)
