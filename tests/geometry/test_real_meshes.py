"""Public meshes as their authors saved them, against sizes that were measured without calcyte."""

import json

import numpy as np
import pytest
from pytest import approx

import calcyte as cc
from calcyte.geometry.inspection import measure

# File: its unit in µm, and the two regions of the model
MESHES = {
    "spine_er_tets.inp": (1, "EB1", "EB2"),
    "spine_er_order2.msh": (1, "cytosol", "ER"),
    "spine_er_psd.mesh": (1, "3", "1"),
    "neuropil/mesh.xdmf": (1e-3, "2", "1"),
    "two_tag_sphere_v2ascII.msh": (1, "outer", "inner"),
    "two_tag_sphere_v4ascII.msh": (1, "outer", "inner"),
    "two_tag_sphere_v4binary.msh": (1, "outer", "inner"),
    "complex_bsb_mesh_2.xml": (1, "1", "5"),
    "brick_40_4_4_1400tets.node": (1, "0", None),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("name", MESHES)
def test_sizes_are_right_and_calcium_is_conserved(shared_data, name):
    unit, near, far = MESHES[name]
    cell = cc.geometry.read(shared_data / "meshes" / name, length_unit=unit)
    expected, found = json.loads((shared_data / "expected.json").read_text())["files"][f"meshes/{name}"], measure(cell)
    called = dict(zip(expected["regions"], cell.regions, strict=True))
    volumes = {called[key]: region["volume"] * unit**3 for key, region in expected["regions"].items()}
    areas = {
        "|".join(map(called.get, key.split("|"))): it["area"] * unit**2 for key, it in expected["interfaces"].items()
    }
    assert found["regions"] == approx(volumes, rel=1e-6, abs=0)
    assert found["interfaces"] == approx(areas, rel=1e-6, abs=0)
    assert found["outer_area"] == approx(expected["outer_area"] * unit**2, rel=1e-6)
    tags = [tag["area"] for tag in expected.get("facet_tags", {}).values()]
    assert list(found["tags"].values()) == approx(tags, rel=1e-6)

    # Calcium leaks from the far region, or with only one region from a pool on its boundary.
    model = cc.Model()
    inside = model.compartment(near)
    ca = model.species("ca", inside, diffusion=220, initial=0.05)
    rate = 10 * cell.volume(near) / cell.area(near, far)
    if far:
        outside = model.compartment(far)
        store = model.species("store", outside, diffusion=220, initial=250)
        model.flux(model.membrane("wall", inside, outside), source=store, target=ca, rate=rate * (store - ca))
    else:
        store = model.species("store", model.membrane("wall", inside), initial=250)
        model.reaction([store], [ca], rate=rate * store)
    result = cc.Simulation(model, cell, cc.IMEX(dt=1e-3)).run(2e-3)
    assert result.mean(ca)[-1] > 1
    total = result.total(ca) + result.total(store)
    assert np.abs(total / total[0] - 1).max() < 1e-9
