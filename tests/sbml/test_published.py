"""The SBML Test Suite, BioModels, and the files of other spatial programs."""

import json

import numpy as np
import pytest
from sbml_suite import table, verdict

import calcyte as cc

pytestmark = pytest.mark.filterwarnings("ignore::calcyte.errors.CalcyteWarning")
long = pytest.mark.long
PARTS = 20
REFUSED = {
    "random order": "00962 00965 00966 01466 01591 01599 01605 01626 01627",
    "fires without end": "00374",  # its firings come ever faster, up to one instant
    "has the id 'time'": "01821",
}


def check_cases(folders):
    for folder in folders:
        outcome, why = verdict(folder)
        expected = next((words for words, cases in REFUSED.items() if folder.name in cases), None)
        assert (outcome == "refused" and expected in why) if expected else outcome == "passed", (folder.name, why)
    assert folders


@pytest.mark.mpi(2)
def test_a_sample_of_the_suite(shared_data):
    check_cases(sorted((shared_data / "sbml" / "suite").glob("0*"))[7::25])


@long
@pytest.mark.parametrize("part", range(PARTS))
def test_the_whole_suite(shared_data, part):
    check_cases(sorted((shared_data / "sbml" / "suite").glob("0*"))[part::PARTS])


@pytest.mark.parametrize(
    "number", [20, 47, 342, *(pytest.param(n, marks=long) for n in (19, 39, 56, 57, 81, 98, 122, 145, 152, 202, 216))]
)
def test_a_biomodel_has_its_trace(shared_data, number):
    path = shared_data / "sbml" / "biomodels" / f"BIOMD{number:010}.xml"
    expected = table(path.with_suffix(".csv"))
    found = cc.sbml.read(path).simulate(expected["time"][-1], 200)
    for key, values in expected.items():
        assert abs(found[key] - values).max() <= 1e-3 * abs(values).max(), key


@long
@pytest.mark.parametrize("number", [19, 39, 47, 81, 98, 122, 145, 202, 342])
def test_a_biomodel_of_several_compartments_keeps_its_trace_in_a_cell(shared_data, number):
    path = shared_data / "sbml" / "biomodels" / f"BIOMD{number:010}.xml"
    expected, imported = table(path.with_suffix(".csv")), cc.sbml.read(path)
    places = dict(zip(imported._facts()["compartments"], ["cytosol", "er", ("cytosol", None), "er"], strict=False))
    placed = imported.in_space(cc.geometry.radial_cell(1, 0.4, 0.2), places, diffusion=1e9)
    found = placed.simulate(expected["time"][-1], 200, rtol=1e-5)
    for key, values in expected.items():
        assert abs(found[key] - values).max() <= 1e-3 * abs(values).max(), key


# The reference, and the error that is allowed as a part of each peak. docs/validation.md has the reasons.
SPATIAL = {
    "parametric_nested": ("exact", 1e-6),
    "vcell_neumann": ("vcell", 1e-6),
    "membrane-reaction-circle": ("smooth", 0.03),
    "very-simple-model": ("smooth", 0.03),
    "ABtoC": ("pixel", 0.04),
    "brusselator-model": ("pixel", 0.02),
    "vcell_shared_domain": ("vcell", 0.01),
    "csg_bitten_sphere": ("vcell", 0.01),
    "vcell_sphere": ("radial", 2e-4),
    "analytic_3d": ("radial", 2e-3),
}


@pytest.mark.parametrize("name", [one if k < 3 else pytest.param(one, marks=long) for k, one in enumerate(SPATIAL)])
def test_a_spatial_model_has_its_trace(shared_data, name):
    folder, (kind, within) = shared_data / "sbml" / "spatial", SPATIAL[name]
    expected = table(folder / f"{name}.{kind}.csv")
    found = cc.sbml.read(folder / f"{name}.xml").simulate((times := expected.pop("time"))[-1], len(times) - 1)
    if name == "analytic_3d":  # the reference passes over the file's rule that this is x, whose mean is 1
        expected["s2_nuc"][:] = 1
    for key, values in expected.items():
        scale = 1e5 if key in ("R", "LR") else 1  # from µmol/dm² to µM·µm
        assert abs(scale * found[f"[{key}]"] - values).max() <= within * abs(values).max(), key


@pytest.mark.parametrize("name", ["deflated_image_old", "xito_neuron_2d", pytest.param("deflated_image", marks=long)])
def test_a_sampled_geometry_has_its_voxels(shared_data, name):
    folder = shared_data / "sbml" / "spatial"
    voxels = np.sort(list(json.loads((folder / "index.json").read_text("utf-8"))[name]["voxels"].values()))
    geometry = cc.sbml.read(folder / f"{name}.xml").geometry()
    volumes = np.sort([geometry.volume(region) for region in geometry.regions])
    within = 0.04 if name.endswith("old") else 1e-5  # VCell's voxels at the walls, 7 % of all, count by half
    assert volumes / volumes.sum() == pytest.approx(voxels / voxels.sum(), abs=within)


def test_surfaces_that_enclose_nothing_are_refused(shared_data):
    with pytest.raises(cc.GeometryError, match="open surface and lies outside"):
        cc.sbml.read(shared_data / "sbml" / "spatial" / "parametric-three-compartments.xml").geometry()
