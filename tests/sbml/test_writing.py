"""What is written must be valid SBML, and give the same result when it is read again."""

import re
from pathlib import Path

import libsbml
import numpy as np
import pytest
import ufl
from sbml_files import saved
from support import new, warns

import calcyte as cc
from calcyte import neuro

ROOT = Path(__file__).parents[2]
TIGHT = cc.Rosenbrock(1e-6)


def again(model, folder, geometry):
    cc.sbml.write(model, path := folder / "model.xml", geometry)
    document = libsbml.readSBML(str(path))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)  # numbers in formulas have none
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [one.getMessage() for one in errors if one.isError()] == []
    return cc.sbml.read(path)


def assert_same(model, geometry, imported, t_end, within, stepper=TIGHT, mesh=None):
    times = np.linspace(0, t_end, 21)
    ours = cc.Simulation(model, geometry, stepper).run(t_end, times)
    theirs = cc.Simulation(imported.model, mesh or imported.geometry(), stepper).run(t_end, times)
    for one in model.parts(cc.Species | cc.Observable):
        assert theirs.mean(one.name) == pytest.approx(ours.mean(one), abs=within * abs(ours.mean(one)).max()), one.name


def readme_model():
    names = {}
    exec(re.search(r"```python\n(.*?)geometry = ", (ROOT / "README.md").read_text("utf-8"), re.S)[1], names)
    return names["model"]


@pytest.mark.mpi(2)
def test_the_readmes_model_gives_the_same_result(shared_path):
    model, disc = readme_model(), cc.geometry.disc_cell(2, 1.2, 0.2)
    assert_same(model, disc, again(model, shared_path, disc), 2, 1e-4, cc.Rosenbrock(1e-4))


@pytest.mark.long
def test_so_it_does_from_the_image_that_other_programs_read(shared_path):
    model, disc = readme_model(), cc.geometry.disc_cell(2, 1.2, 0.05)
    cc.sbml.write(model, path := shared_path / "model.xml", disc)
    imported = cc.sbml.read(saved(shared_path, re.sub("<mesh.*</mesh>", "", path.read_text(), flags=re.S)))
    assert imported.geometry(0.05).regions == ("cytosol", "er", "outside")
    assert_same(model, disc, imported, 2, 0.01, cc.Rosenbrock(), imported.geometry(0.05))


def bench():
    """Much of what a model with no space can have, under names that are no ids."""
    model, cytosol = new()
    pm, k = model.membrane("pm", cytosol), model.parameter("k <&> 2", 2)
    a = model.species("time", cytosol, 5, initial=k / 2)
    b, held = model.species("2 b", pm, initial=a), model.species("2_b", cytosol)
    v = model.voltage("v", pm)
    model.add(neuro.HodgkinHuxley(v))
    model.inject(v, cc.Table([0, 2e-3, 8e-3], [0, 3, 1])(model.t))
    model.reaction({a: 2}, [b], 50 * k * a * ufl.sqrt(held) - ufl.min_value(b, 1.1) * (3 / cc.units.ms))
    model.source(a, 100 * cc.total(b), at=cytosol)
    model.fix(held, pm, 1 + model.t)
    model.event([0, 0.0042], {a: 2 * a, k: k + 1})
    model.event(v > 0, {b: b + k}, name="spike")
    model.warn_if(a > 1e9, cytosol, "a < b & c")
    model.observable("sum", a + cc.mean(b))
    return model, cc.geometry.well_mixed({"cytosol": 8}, {"cytosol": 20})


@pytest.mark.mpi(2)
def test_a_well_mixed_model_gives_the_same_result_twice_over(shared_path):
    model, sizes = bench()
    first = again(model, shared_path, sizes)
    assert_same(model, sizes, first, 0.01, 1e-4)
    assert_same(model, sizes, again(first.model, shared_path, None), 0.01, 1e-4)


def test_sizes_that_are_made_up_are_told(shared_path):
    with warns("written with 1 µm³"):
        cc.sbml.write(bench()[0], shared_path / "model.xml")


def channel(dim):
    model, cytosol = new()
    x, er = model.x, model.compartment("er")
    tensor = np.diag([1.3, 0.5, 2][:dim]).tolist()
    a = model.species("a", cytosol, tensor, 1 + x[0], velocity=[0.5, -0.2, 0][:dim])
    b, pool = model.species("b", er, 1 + x[0] ** 2, 1), model.species("pool", er, mixed=True)
    model.fix(a, model.membrane("inlet", cytosol, tag="left"), 1 + model.t)
    model.flux(model.membrane("outlet", er, tag="right"), b, rate=2 * b)
    model.flux(model.membrane("erm", cytosol, er), a, b, a - b)
    model.reaction([b], [pool], b, where=x[0] > 1.4)
    model.event(0.32, {b: b / 2}, where=x[0] < 1.6)
    return model, cc.geometry.box([2, 1, 1][:dim], 0.25, regions={"er": ([1, 0, 0][:dim], [2, 1, 1][:dim])})


@pytest.mark.mpi(2)
@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.long)])
def test_transport_and_walls_give_the_same_result(shared_path, dim):
    model, box = channel(dim)
    assert_same(model, box, again(model, shared_path, box), 1, 1e-3, cc.Rosenbrock(1e-4))


def test_a_curved_cell_and_a_pattern(shared_path):
    model, cytosol = new()
    a = model.species("a", cytosol, 0.1, 2 + cc.Noise(1)(model.x))
    model.fix(a, model.membrane("pm", cytosol), 1)
    disc = cc.geometry.cell({"cytosol": cc.geometry.Ball(2)}, 0.3, dim=2, curved=True)
    with warns("written as its values at the voxels"):
        imported = again(model, shared_path, disc)
    assert imported.geometry().volume("cytosol") == pytest.approx(disc.volume("cytosol"), rel=1e-12)
    assert_same(model, disc, imported, 1, 2e-3, cc.Rosenbrock())


def test_version_1_of_our_annotation_opens():
    imported = cc.sbml.read(Path(__file__).with_name("samples") / "annotation_version_1.xml")
    assert imported.geometry()._extent == (8, 1) and imported.geometry().volume("er") == pytest.approx(1)
    assert imported.model["a.diffusion_x"].value == 1.3


def test_an_image_that_was_changed_outranks_our_mesh(shared_path):
    content = (Path(__file__).with_name("samples") / "annotation_version_1.xml").read_text("utf-8")
    geometry = cc.sbml.read(saved(shared_path, content.replace("0 0 0 0 1 1 1 1", "1 1 1 1 1 1 1 1"))).geometry()
    assert geometry.volume("er") == pytest.approx(1.25)


def disc():
    return cc.geometry.disc_cell(2, None, 1)


UNSAYABLE = {
    "discrete channels": (
        lambda m, a, pm: m.add(
            cc.calcium.RyR(pm, a, m.prescribed("bath", 1), clusters=[cc.Cluster((2, 0), 1)], radius=0.1)
        ),
        disc,
    ),
    "the function 'sinc'": (lambda m, a, pm: m.reaction([a], [], cc.Function(np.sinc, name="sinc")(a)), disc),
    "uses erf": (lambda m, a, pm: m.reaction([a], [], ufl.erf(a)), disc),
    "takes a gradient": (lambda m, a, pm: m.reaction([a], [], a.dx(0)), disc),
    r"uses mean\(a": (lambda m, a, pm: m.reaction([a], [], cc.mean(a)), disc),
    "a voltage in space": (lambda m, a, pm: m.voltage("v", pm), disc),
    "cross-diffusion": (lambda m, a, pm: m.species("b", a.domain, cross_diffusion={a: 1}), disc),
    "off its diagonal": (lambda m, a, pm: m.species("b", a.domain, [[2, 1], [1, 2]]), disc),
    "at a point": (lambda m, a, pm: m.source(a, 1, (0, 0)), disc),
    "is a probe": (lambda m, a, pm: m.probe("p", a, (0, 0)), disc),
    "anywhere in space": (lambda m, a, pm: m.event(a > 1, {a: 0}), disc),
    "fixed on a patch": (lambda m, a, pm: m.fix(a, pm, 0, where=m.x[0] > 0), disc),
    "has the tag 'left'": (
        lambda m, a, pm: m.membrane("end", a.domain, tag="left"),
        lambda: cc.geometry.box((1, 1), 1),
    ),
    "cylindrical symmetry": (lambda m, a, pm: None, lambda: cc.geometry.radial_cell(1, None, 0.5)),
    "depends on position": (lambda m, a, pm: m.reaction([a], [], m.x[0]), lambda: None),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("words", UNSAYABLE)
def test_what_sbml_cannot_say_is_refused_and_costs_no_file(shared_path, words):
    model, cytosol = new()
    declare, geometry = UNSAYABLE[words]
    declare(model, model.species("a", cytosol), model.membrane("pm", cytosol))
    path = saved(shared_path, "older")
    with pytest.raises(cc.ModelError, match=words):
        cc.sbml.write(model, path, geometry())
    assert path.read_text() == "older"
