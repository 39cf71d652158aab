import numpy as np
import pytest
import ufl
from PIL import Image
from support import RANK, cell, firing_cell, plain, warns

import calcyte as cc

pytestmark = pytest.mark.mpi(2)


def moving_ramp(folder=None):
    """u = 9 + 3 t - x, so each level moves at 3 µm/s."""
    model, cytosol, pm = plain()
    u = model.species("u", cytosol, initial=9 - model.x[0])
    model.reaction([], [u], 3, name="source")
    model.probe("point", u**2, (0.33, 0.2))
    model.probe("line", u, (0, 0.4), (2, 0.4), 21)
    model.probe("edge", u, (0.7, 0), domain=pm)
    return cc.Simulation(model, cc.geometry.box((2, 0.5), 0.25), degree=2).run(0.4, np.linspace(0, 0.4, 9), folder)


def test_probes_and_line_scans_during_a_run_and_after_it(shared_path):
    moving_ramp(shared_path)
    result = cc.load(shared_path)
    np.testing.assert_allclose(result.probe("point"), (8.67 + 3 * result.times) ** 2)
    np.testing.assert_allclose(result.probe("edge"), 8.3 + 3 * result.times)
    np.testing.assert_allclose(result.field("u", 0.2).at((0.33, 0.2), (2, 0.5)), [9.27, 7.6])
    for scan in (result.line_scan("line"), result.line_scan("u", (0, 0.1), (2, 0.1), 21)):
        np.testing.assert_allclose(scan.values, 9 + 3 * scan.times[:, None] - scan.distances)
        assert (scan.speed(8.95), scan.extent(8.95)) == pytest.approx((3, 1.2))
    with pytest.raises(cc.OutputError, match="No front of u"):
        scan.speed(50)
    with pytest.raises(cc.OutputError, match=r"0\.5 µm away"):
        result.line_scan("u", (0, 0), (2, 1), 2)


def test_a_probe_off_its_domain_is_an_error():
    model = firing_cell()
    model.probe("lost", model["ca"], (0, 0))
    with pytest.raises(cc.ModelError, match=r"Probe 'lost' has the point \[0.0, 0.0, 0.0\]"):
        cc.Simulation(model, cc.geometry.disc_cell(2, 1.2, 0.5))


def test_a_folder_explains_itself(shared_path):
    returned = moving_ramp(shared_path)
    result = cc.load(shared_path)
    assert "∂u/∂t = [source]" in str(result) and result.manifest["versions"]["dolfinx"].startswith("0.11")
    assert result.manifest["mesh"]["cells"] == "32 in 2D" and result.statistics.steps == returned.statistics.steps
    assert result.to_pandas().loc[0.4, "u.max"] == pytest.approx(10.2)
    assert result.to_xarray()["u.mean"].attrs["units"] == "µM"
    with pytest.raises(cc.OutputError, match="is not a result folder"):
        cc.load(shared_path / "fields")


def test_a_budget_adds_up():
    model = firing_cell()
    model.fix(model["ca"], model["pm"], 0.05)
    result = cc.Simulation(model, cc.geometry.disc_cell(2, 1.2, 0.6), cc.Rosenbrock(1e-2)).run(0.02)
    assert list(result.budget("ca", "buffer.bound")) == ["serca", "ryr", "leak_erm", "fixed values"]
    store = result.budget("ca_er")
    assert store["ryr"][-1] < 0 < store["serca"][-1]
    np.testing.assert_allclose(sum(store.values()), result.total("ca_er") - result.total("ca_er")[0], atol=1e-9)


def test_plots_slices_and_movies(shared_path):
    result = moving_ramp(shared_path / "flat")
    result.plot(shared_path / "traces.png", "u", "source", "point", ["u"])
    result.line_scan("line").plot(shared_path / "kymograph.png")
    for name in ("movie.gif", "movie.mp4"):
        result.movie(shared_path / name, "u")
    assert Image.open(shared_path / "movie.gif").n_frames == 9
    assert b"ftyp" in (shared_path / "movie.mp4").read_bytes()[:12]

    model, cytosol, _ = plain()
    model.species("a", cytosol, initial=model.x[0])
    solid = cc.Simulation(model, cc.geometry.box((1, 1, 1), 0.5)).run(1, [0], shared_path / "solid")
    solid.picture(shared_path / "slice.png", "a", cut=((0, 0, 0.3), (0, 0, 1)))
    for name in ("traces", "kymograph", "slice"):
        assert (np.ptp(np.array(Image.open(shared_path / f"{name}.png"))[..., :3], axis=2) > 50).mean() > 0.005
    with pytest.raises(cc.OutputError, match="'a' falls to 0, which has no logarithm"):
        solid.picture(shared_path / "log.png", log=True)
    with pytest.raises(cc.OutputError, match="misses 'a'"):
        solid.picture(shared_path / "none.png", "a", cut=((0, 0, 3), (0, 0, 1)))


def test_a_model_prints_its_equations():
    model, cytosol, er, _, erm = cell()
    a, b = model.species("a<1>", cytosol, 2, 1), model.species("b", er)
    model.flux(erm, a, b, model.parameter("p", 0.5 * cc.units("um/s")) * (a - b), name="leak")
    model.reaction([a, a], [], ufl.exp(-model.t), name="loss")
    for line in ("∂a<1>/∂t = ∇·(2 ∇a<1>) - 2 [loss]; influx through erm = - [leak]", "p*(a<1> - b)", "p: 0.5 µm/s"):
        assert line in str(model)
    assert "a&lt;1&gt;" in model._repr_html_() and "<1>" not in model._repr_html_()


def test_a_callback_sees_each_row_and_one_rank_can_end_the_run():
    model, cytosol, _ = plain()
    model.reaction([], [a := model.species("a", cytosol)], 2)
    seen = []
    result = cc.Simulation(model, cc.geometry.box(1, 0.25)).run(
        4,
        [0, 1, 2, 3],
        callback=lambda now: seen.append(now.mean(a)) or True,
        until=lambda now: RANK == 0 and now.t > 1,
    )
    assert seen == pytest.approx([0, 2, 4]) and result.times.tolist() == [0, 1, 2]


@pytest.mark.parametrize("together", [False, True])
def test_a_sweep_keeps_the_finished_cases_when_one_fails(together, shared_path):
    model, cytosol, _ = plain()
    k, a = model.parameter("k", 7), model.species("a", cytosol, 1, model.parameter("start", 1))
    model.reaction([], [a], k * a**2)
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25), cc.Rosenbrock(1e-4))
    options = {"ranks_per_case": simulation.geometry.comm.size if together else 1, "fields": [1]}
    for resume in (False, True):
        with warns("1 of 4 cases failed"):
            cases = simulation.sweep({k: [-1, 0.4], "start": [1, 3]}, 1, [0, 1], shared_path, resume=resume, **options)
        assert [case.result.mean(a)[-1] for case in cases[:3]] == pytest.approx([1 / 2, 3 / 4, 1 / 0.6], rel=1e-3)
        assert cases[3].parameters == {"k": 0.4, "start": 3} and "stopped at t = 0.833" in cases[3].error
    assert k.value == 7 and cc.load(shared_path / "case-002").parameters == {"k": 0.4, "start": 1}
    with pytest.raises(cc.ModelError, match="no parameter 'kk'"):
        simulation.sweep([{"kk": 1}], 1)
