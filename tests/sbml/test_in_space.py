"""A file with no space, in a geometry of the user's."""

import math
from pathlib import Path

import numpy as np
import pytest
from sbml_files import compartment, event, parameter, reaction, rule, saved, species, text, unit
from support import warns

import calcyte as cc

FILE = text(
    unit("mM", "mole", -3),
    unit("ms", "second", -3),
    *(compartment("Cell", 1), compartment("Store", 0.2), compartment("Surface", 3, 2), compartment("Bath", 50)),
    *(species("C", "Cell", 0.1), species("S", "Store", 5), species("R", "Surface", 2, amount="true")),
    *(species("RC", "Surface", 0), species("L", "Bath", 1, held="true"), parameter("h", 1)),
    rule("rate", "h", "1 - h - C * h"),
    reaction("release", "S", "C", "Store * h * (S - C)"),
    reaction("binding", "C R", "RC", "L * C * R - RC"),
    reaction("loss", "C", "", "Cell * C^2"),
    event("wash", "RC > 0.05", {"L": 0.5}),
    about='substanceUnits="mM" timeUnits="ms" volumeUnits="litre"',
)
REGIONS = {"Cell": "cytosol", "Store": "er", "Surface": ("cytosol", None)}
GEOMETRIES = {
    "disc": lambda: cc.geometry.disc_cell(2, 1.5, 0.5),
    "dendrite": lambda: cc.geometry.radial_cell(0.5, 0.1, 0.1),
    "bricks": lambda: cc.geometry.box((2, 1, 1), 0.5, regions={"er": ((1, 0, 0), (2, 1, 1))}),
}


def assert_alike(table, published, within):
    for key in ("[C]", "S", "R", "[RC]", "h", "L"):
        assert table[key] == pytest.approx(published[key], abs=within * published[key].max()), key


@pytest.fixture
def imported(shared_path):
    return cc.sbml.read(saved(shared_path, FILE))


@pytest.mark.mpi(2)
@pytest.mark.parametrize("shape", GEOMETRIES)
def test_very_fast_diffusion_gives_the_published_course(imported, shape):
    placed = imported.in_space(GEOMETRIES[shape](), REGIONS, diffusion=1e9)
    assert placed.model["release"].domain.place[:2] in (("cytosol", "er"), ("er", "cytosol"))
    assert_alike(placed.simulate(3, 10, rtol=1e-4), imported.simulate(3, 10), 3e-4)


@pytest.mark.mpi(2)
def test_compartments_may_share_a_region_or_lie_apart(imported):
    published, line = imported.simulate(3, 10), cc.geometry.box(3, 0.5, regions={"gap": (1, 2), "er": (2, 3)})
    assert_alike(imported.in_space(line, dict.fromkeys(REGIONS, "gap")).simulate(3, 10), published, 1e-5)
    with warns("uses the mean of that|changes that evenly"):
        apart = imported.in_space(line, REGIONS, dict.fromkeys(["C", "S"], 1e9))
    assert_alike(apart.simulate(3, 10), published, 1e-4)
    mixed = imported.in_space(line, REGIONS, dict.fromkeys(["C", "S", "h"], math.inf))
    assert_alike(mixed.simulate(3, 10), published, 1e-5)


def test_slow_diffusion_shows_and_our_mechanisms_join_in(imported):
    placed = imported.in_space(GEOMETRIES["disc"](), REGIONS, diffusion={"C": 20, "S": 20})
    model = placed.model
    model.add(cc.calcium.Buffer(model["C"], total=100), cc.calcium.PMCA(model["cytosol|outside"], model["C"]))
    result = cc.Simulation(model, placed.geometry()).run(1e-3)
    assert result.max("C")[-1] > 2 * result.min("C")[-1] and result.amount("pmca")[-1] > 0
    total = result.total("C") + result.total("buffer.bound")
    assert sum(result.budget("C", "buffer.bound").values()) == pytest.approx(total - total[0], abs=1e-8 * total.max())


def test_a_compartment_may_grow(shared_path):
    parts = compartment("c", 1, constant="false"), species("A", "c", 2), rule("rate", "c", "1")
    imported = cc.sbml.read(saved(shared_path, text(*parts, reaction("r", "A", "", "A"))))
    table = imported.in_space(GEOMETRIES["disc"](), {"c": "er"}, 1).simulate(3, 3)
    assert table["[A]"] == pytest.approx(2 / (1 + table["time"]) ** 2, rel=1e-5)


def test_a_cable_takes_it_too(imported):
    cable = cc.geometry.cable(cc.geometry.read_swc(Path(__file__).parents[2] / "meshes" / "fork.swc"), 2)
    assert_alike(imported.in_space(cable, REGIONS, 1e11).simulate(3, 10, 1e-4), imported.simulate(3, 10), 3e-4)


MISTAKES = {
    "'Store' has no place": lambda one, disc: one.in_space(disc, {"Cell": "cytosol"}),
    "no compartment 'cell'. It has 'Cell'": lambda one, disc: one.in_space(disc, {"cell": "cytosol"}),
    "does not touch": lambda one, disc: one.in_space(disc, REGIONS | {"Surface": ("er", None)}),
    "no 'Ca', so it cannot diffuse": lambda one, disc: one.in_space(disc, REGIONS, {"Ca": 1}),
    "gives the value of 'L'": lambda one, disc: one.in_space(disc, REGIONS, {"L": 1}),
    "is negative": lambda one, disc: one.in_space(disc, REGIONS, -1),
    "Take the model of imported.in_space": lambda one, disc: cc.Simulation(one.model, disc),
    "`steps` is the number": lambda one, disc: one.simulate(1, np.linspace(0, 1, 5)),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_is_named(imported, words):
    with pytest.raises(cc.CalcyteError, match=words):
        MISTAKES[words](imported, GEOMETRIES["disc"]())
