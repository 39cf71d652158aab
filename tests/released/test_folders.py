"""What a release has stored opens and resumes, however models are printed now."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import ufl
from released import samples
from released.every_part import every_part
from support import frames_by_meshio, plain, signed_sizes
from survivor import flickering

import calcyte as cc
from calcyte.model.identity import identity
from calcyte.output.storage.first_identity import first_identity

HERE = Path(__file__).parent


@pytest.fixture
def other_printing(monkeypatch):
    def change():
        monkeypatch.setattr("calcyte.model.symbolic.printing._write", lambda *_: ("?", 0))
        monkeypatch.setattr("calcyte.model.symbolic.units.Dimension.__str__", lambda _: "a unit")
        monkeypatch.setattr("calcyte.model.description._equation", lambda *_: "an equation")

    return change


@pytest.mark.mpi(2)
def test_a_folder_of_format_1_opens_and_goes_on(shared_path, other_printing):
    other_printing()
    simulation = flickering()
    if simulation.geometry.comm.rank == 0:
        shutil.copytree(HERE / "format-1", shared_path, dirs_exist_ok=True)
    simulation.geometry.comm.Barrier()
    old = cc.load(shared_path)
    assert old.times.tolist() == [0, 0.1, 0.2] and old.seed == 2 and len(old.events("channel")) > 0
    assert old.field("ca", 0.2).values.max() == old.max("ca")[-1] > 0.1
    first = old.field("ca", 0.2)
    assert signed_sizes(first.points, first.cells).min() > 0
    simulation.model["k"].value = 11
    with pytest.raises(cc.OutputError, match=r"Parameters, k: was 10\.0; is now 11\.0$"):
        simulation.run(0.3, output=shared_path, resume=True)
    simulation.model["k"].value = 10
    found = simulation.run(0.3, [0, 0.1, 0.2, 0.3], shared_path, resume=True)
    np.testing.assert_array_equal(found.mean("ca")[:3], old.mean("ca"))
    assert sum(found.budget("ca").values())[-1] == pytest.approx(found.total("ca")[-1] - 0.1)
    frames = frames_by_meshio(shared_path / "fields" / "cytosol.xdmf")
    assert [t for t, *_ in frames] == found.field_times.tolist() == [0.2, 0.3]
    for field in (old.field("ca", 0.2), found.field("ca", 0.2)):
        np.testing.assert_array_equal(field.values, first.values)
        np.testing.assert_array_equal(field.points[field.cells], first.points[first.cells])
    for (_, points, cells, values), total in zip(frames, found.total("ca")[2:], strict=True):
        assert signed_sizes(points, cells) @ values["ca"][cells].mean(axis=1) == pytest.approx(total)


def test_fields_of_format_2_open():
    """Two ranks saved `support.growing` on a box, in which each species is 5 + x + t."""
    result = cc.load(HERE / "fields-2")
    assert result.field_times.tolist() == [0, 1]
    for name, size in (("inside", 27), ("on it", 9)):
        field = result.field(name, 1)
        assert len(field.points) == size and field.values == pytest.approx(6 + field.points[:, 0])
        assert field.to_pyvista().integrate_data()[name] == pytest.approx(result.total(name)[1:])


@pytest.mark.mpi(2)
def test_a_checkpoint_of_format_2_goes_on(shared_path):
    """Two ranks saved the first 0.1 s."""
    simulation = flickering(cc.Rosenbrock(1e-5), adapt=False)
    if simulation.geometry.comm.rank == 0:
        shutil.copytree(HERE / "checkpoint-2", shared_path, dirs_exist_ok=True)
    simulation.geometry.comm.Barrier()
    found = simulation.run(0.2, [0.1, 0.2], shared_path, resume=True, fields=[])
    np.testing.assert_allclose(found.max("ca"), simulation.run(0.2, [0.1, 0.2], seed=2).max("ca"), rtol=1e-3)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("name", ["fixed-1", "protocol-2", "cable-2"])
def test_a_stored_run_resumes_and_starts_another(name, shared_path):
    """The first release had no columns for a fixed boundary, and a run that goes on in its folder has none either."""
    simulation = getattr(samples, name.replace("-", "_"))()
    if simulation.geometry.comm.rank == 0:
        shutil.copytree(HERE / name, shared_path, dirs_exist_ok=True)
    simulation.geometry.comm.Barrier()
    old, whole = cc.load(shared_path), simulation.run(0.4, [0, 0.2, 0.4])
    assert simulation.run(0.4, [0.4], start=old).mean("u") == pytest.approx(whole.mean("u")[-1:], rel=1e-4)
    simulation.run(0.4, [0, 0.2, 0.4], shared_path, resume=True, fields=[0.2])
    resumed = cc.load(shared_path)
    assert resumed.traces.keys() == old.traces.keys()
    for column, trace in resumed.traces.items():
        np.testing.assert_allclose(trace, whole.traces[column], rtol=1e-3, atol=1e-5, err_msg=column)


def test_a_new_folder_goes_on_when_the_printing_has_changed(tmp_path, other_printing):
    flickering(adapt=False).run(0.01, [0.01], tmp_path, seed=1)
    other_printing()
    assert flickering(adapt=False).run(0.02, [0.01, 0.02], tmp_path, resume=True).times.tolist() == [0.01, 0.02]


def test_every_kind_of_part_is_known_by_what_was_stored(other_printing):
    model, stored = every_part(), json.loads((HERE / "descriptions.json").read_text("utf-8"))
    other_printing()
    assert first_identity(model) == stored["texts"]
    assert identity(model.parts()) == stored["identity"]


def identity_with(law):
    model, cytosol, _ = plain()
    a, b = (model.species(name, cytosol) for name in "ab")
    model.reaction([a], [], law(a, b, model.t), name="r")
    return identity(model.parts())


def test_the_identity_tells_laws_apart_but_not_the_order_of_their_terms():
    laws = [
        lambda a, b, t: a * b * t + b,
        lambda a, b, t: a * b * (t + b),
        lambda a, b, t: a * b * t - b,
        lambda a, b, t: a * t / b + b,
        lambda a, b, t: b * t / a + b,
        lambda a, b, t: a * b * t + 1.000001 * b,
        lambda a, b, t: ufl.conditional(a < b, 1, 0),
        lambda a, b, t: ufl.conditional(a > b, 1, 0),
        lambda a, b, t: a.dx(0),
        lambda a, b, t: a.dx(1),
        lambda a, b, t: 1 * cc.units("1/s") * a,
        lambda a, b, t: 1 * cc.units("1/ms") * a,
    ]
    assert len({identity_with(law)["Rates"]["r"] for law in laws}) == len(laws)
    assert identity_with(laws[0]) == identity_with(lambda a, b, t: b + t * (b * a))
    assert identity_with(laws[-1]) == identity_with(lambda a, b, t: 1000 * cc.units("1/s") * a)
