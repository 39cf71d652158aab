"""Meshes of label images, against the shapes that were voxelised and against the voxels themselves."""

import json
import math
import warnings

import numpy as np
import pytest
import tifffile
from pytest import approx
from scipy import ndimage
from support import RANK, warns

import calcyte as cc
from calcyte.geometry import from_image, inspection
from calcyte.geometry.building import simplices
from calcyte.geometry.files.picture import _gathered
from calcyte.geometry.images.builder import image_in_box

long = pytest.mark.long


def ball(radius, voxel, centre):
    """`centre` is in voxels, from a voxel's centre."""
    axes = [
        (np.arange(-(n := int(radius / size) + 2), n + 1) - c) * size for size, c in zip(voxel, centre, strict=True)
    ]
    return sum(x**2 for x in np.meshgrid(*axes[::-1], indexing="ij")) <= radius**2


def blobs(shape, width, count, seed=0):
    random = np.random.default_rng(seed)
    return np.argmax([ndimage.gaussian_filter(random.normal(size=shape), width) for _ in range(count)], axis=0)


def least_angle(geometry):
    record = _gathered(geometry)
    return geometry.comm.bcast(record and inspection.mesh_statistics(record)["quality"]["min_angle"])


def pieces(geometry):
    """Of the mesh, as far as species can pass."""
    cells = _gathered(geometry).cells.astype(np.int32)
    return len(set(simplices.groups(cells.max() + 1, np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())))


def each_label(values, voxel, h=None, path=None):
    """Every label but 0 is a region."""
    regions = {str(label): label for label in np.unique(values[values != 0])}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*touch at a voxel's edge")
        return from_image(values if path is None else path, regions, voxel, h)


def check_against_voxels(geometry, values, voxel, rtol, degrees):
    padded, expected = np.pad(values, 1).astype(int), set()
    for axis in range(values.ndim):
        pairs = np.column_stack([padded.ravel(), np.roll(padded, 1, axis).ravel()])
        expected |= {frozenset(map(str, pair)) for pair in np.unique(pairs, axis=0) if pair[0] != pair[1]}
    facts = inspection.measure(geometry)
    found = {frozenset(pair.split("|")) for pair in facts["interfaces"]}
    assert found | {frozenset([name, "0"]) for name in facts["outer_areas"]} == expected
    volumes = {name: np.sum(values == int(name)) * math.prod(voxel) for name in geometry.regions}
    assert facts["regions"] == approx(volumes, rel=rtol)
    assert least_angle(geometry) > degrees


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("voxel", "centre", "rtol"),
    [
        ((1, 1, 1), (0, 0, 0), 0.02),
        ((1, 1, 3), (0.3, 0.1, 0.27), 0.03),
        pytest.param((1, 1, 1), (0.5, 0.5, 0.5), 0.02, marks=long),
        pytest.param((1, 1, 1), (0.3, 0.1, 0.27), 0.02, marks=long),
        pytest.param((1, 1, 3), (0, 0, 0), 0.03, marks=long),
        pytest.param((1, 1, 3), (0.5, 0.5, 0.5), 0.03, marks=long),
    ],
)
def test_a_voxelised_sphere_has_its_volume_and_area(voxel, centre, rtol):
    values = ball(10, voxel, centre)
    geometry = from_image(values, {"cytosol": 1}, voxel)
    assert geometry.volume("cytosol") == approx(values.sum() * math.prod(voxel), rel=1e-6)
    if voxel[2] == 1:  # seven planes do not hold a sphere's volume to 1 %, wherever they lie
        assert geometry.volume("cytosol") == approx(4000 / 3 * math.pi, rel=0.01)
    assert geometry.area("cytosol") == approx(400 * math.pi, rel=rtol)
    assert geometry.tags == ("membrane",) and least_angle(geometry) > inspection.SLIVER


@pytest.mark.parametrize("dim", [2, 3])
def test_membranes_are_smooth_where_three_labels_meet(dim):
    x = np.indices((25,) * dim) - 12.2
    values = ((x**2).sum(axis=0) <= 100) * (1 + (x[0] * math.cos(0.5) + x[1] * math.sin(0.5) > 0))
    geometry = from_image(values, {"one": 1, "other": 2}, 1)
    half, between = {2: (10 * math.pi, 20), 3: (200 * math.pi, 100 * math.pi)}[dim]
    assert [geometry.area("one", "other"), geometry.area("one")] == approx([between, half], rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_large_h_gives_few_cells_also_on_the_membrane(dim):
    values = ball(radius := {2: 60, 3: 10}[dim], [1] * dim, [0.3] * dim)
    fine, coarse = (from_image(values, {"cell": 1}, 1, h) for h in (1, radius / 2))
    assert len(coarse.cells("cell")) < len(fine.cells("cell")) / 10
    assert len(coarse.facets("cell")) < len(fine.facets("cell")) / 3
    assert coarse.volume("cell") == approx(values.sum(), rel=1e-6)
    assert coarse.area("cell") == approx(fine.area("cell"), rel=0.015)


def test_a_coarse_mesh_stays_within_the_image():
    values = ball(200, (1, 1), (0, 0))[1:-1, 1:-1]
    geometry = from_image(values, {"cell": 1}, 1, h=200, origin=0.5)
    assert geometry.bounds.min() >= 0 and geometry.bounds.max() <= len(values)
    assert geometry.volume("cell") == approx(values.sum(), rel=1e-4)


@pytest.mark.parametrize("width", [1, 2])
def test_a_thin_process_keeps_its_own_volume(width):
    values = np.zeros((10, 10, 40), dtype=int)
    values[1:9, 1:9, 1:9] = values[4 : 4 + width, 4 : 4 + width, 9:39] = 1
    geometry, model = from_image(values, {"cytosol": 1}, 0.1, h=1), cc.Model()
    model.species("u", model.compartment("cytosol"), 0, cc.Grid(np.arange(40) >= 15, 0.1)(model.x[0]))
    assert cc.Simulation(model, geometry).run(1e-3).total("u")[0] == approx(24 * width**2 * 1e-3, rel=0.02)
    assert geometry.bounds[1, 0] == approx(3.85, abs=0.05) and pieces(geometry) == 1


HARD = {
    "blobs": lambda dim: blobs((40, 40) if dim == 2 else (12, 12, 12), 2, 5),
    "noise": lambda dim: np.random.default_rng(1).integers(0, 4, (16, 16) if dim == 2 else (6, 6, 6)),
    "checkerboard": lambda dim: np.indices((4,) * dim).sum(axis=0) % 2 + 1,
    "one voxel": lambda dim: np.ones((1,) * dim, dtype=int),
    "a voxel in a cell": lambda dim: np.pad(np.pad(np.full((1,) * dim, 2), 1, constant_values=1), 1),
    "one layer": lambda dim: blobs((1, 14, 14)[:dim], 2, 3),
}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", HARD)
def test_contacts_and_volumes_are_those_of_the_voxels(kind, dim):
    values, voxel = HARD[kind](dim), (0.2, 0.3, 0.4)[:dim]
    check_against_voxels(each_label(values, voxel, h=1), values, voxel, rtol=0.005, degrees=3)


@long
@pytest.mark.parametrize("seed", range(40))
def test_random_images(seed):
    random, dim = np.random.default_rng(seed), 2 + seed % 2
    values = blobs(random.integers(3, (60, 18)[dim - 2], dim), random.uniform(0.5, 3), random.integers(2, 8), seed)
    voxel = random.uniform(1, 3, dim)
    check_against_voxels(each_label(values, voxel, random.uniform(1, 10)), values, voxel, rtol=0.02, degrees=2)


def test_voxels_that_share_only_a_corner_are_apart_or_there_is_a_warning():
    diagonal = np.eye(3, dtype=int)
    assert pieces(from_image(diagonal, {"cell": 1}, 1)) == 3
    assert pieces(from_image(np.stack([diagonal, 0 * diagonal[::-1]]), {"cell": 1}, 1)) == 3
    with pytest.warns(cc.CalcyteWarning, match="'bath' has 2 pieces in the image but 1"), warns("'cell' has 3 pieces"):
        from_image(diagonal, {"cell": 1, "bath": 0}, 1)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_walls_are_flat_and_have_the_tags_of_a_box(dim):
    values = sum((np.indices((9, 10, 12)[-dim:]) + 0.5) ** 2) < 49
    geometry = from_image(values, {"bath": 0, "cell": 1}, 0.5, origin=1.25)
    sides = np.array([6, 5, 4.5][:dim])
    areas, box = inspection.measure(geometry)["tags"], cc.geometry.box(sides, 3, origin=1)
    assert areas.pop("membrane") == approx(geometry.area("cell", "bath"))
    assert areas == approx(inspection.measure(box)["tags"], rel=1e-12)
    assert geometry.bounds == approx(box.bounds, abs=1e-12)
    assert geometry.volume("cell") + geometry.volume("bath") == approx(sides.prod(), rel=1e-12)
    alone = from_image(values, {"cell": 1}, 0.5)
    assert alone.area("cell", tag="membrane") == approx([1, 1.75 * math.pi, 6.125 * math.pi][dim - 1], rel=0.03)
    assert set(alone.tags) == {"membrane", *["left", "bottom", "back"][:dim]}


def test_a_box_cuts_the_outermost_voxels():
    values = np.repeat([[1] * 4 + [2] * 7], 6, axis=0)
    geometry = image_in_box(values, {"a": 1, "b": 2}, 0.1, box=([0, 0, 0], [1, 0.5, 0]))
    assert [geometry.volume("a"), geometry.volume("b"), geometry.area("a", "b")] == approx([0.175, 0.325, 0.5])
    with pytest.raises(cc.GeometryError, match="'a' lies outside the box"):
        image_in_box(values, {"a": 1, "b": 2}, 0.1, box=([0.5, 0], [1, 0.5]))


def test_labels_that_are_joined_have_no_membrane_between_them():
    geometry = from_image(np.repeat([[1, 1, 2, 2, 3, 3]], 2, axis=0), {"cell": [1, 2]}, 100 * cc.units("nm"))
    assert geometry.volume("cell") == approx(0.08) and geometry.area("cell") == approx(1.2)


@pytest.mark.mpi(2)
def test_refining_keeps_the_volume_and_settles_the_area():
    values = ball(20, (1, 1), (0.3, 0.1))
    coarse = from_image(values, {"cell": 1}, 1, h=8)
    meshes = [coarse, coarse.refined(), coarse.refined(2).refined(2), coarse.refined(8), coarse.refined(32)]
    counts, areas = np.array([(mesh._extent[0], mesh.area("cell")) for mesh in meshes]).T
    assert (counts[1:] > 2.5 * counts[:-1]).all() and counts[-1] > 10 * counts[-2]
    assert [mesh.volume("cell") for mesh in meshes] == approx([values.sum()] * 5, rel=1e-8)
    assert areas[2:] == approx(areas[-1], rel=2e-4) and areas[-1] == approx(40 * math.pi, rel=0.003)


def test_the_mesh_is_the_same_each_time():
    one, other = (each_label(blobs((30, 30), 2, 4), 1).mesh.geometry.x.copy() for _ in range(2))
    assert np.array_equal(one, other)


@pytest.mark.mpi(2)
def test_a_disc_empties_at_the_rate_of_its_true_membrane():
    """With D = 1, R = 1 and P = 1, the slowest mode decays at λ², where λ J₁(λ) = J₀(λ)."""
    geometry, model = from_image(ball(30, (1, 1), (0.2, 0.4)), {"cytosol": 1}, 1 / 30), cc.Model()
    cytosol = model.compartment("cytosol")
    u = model.species("u", cytosol, 1, 1)
    model.flux(model.membrane("pm", cytosol, tag="membrane"), u, rate=u)
    means = cc.Simulation(model, geometry).run(2, [1, 2]).mean("u")
    assert math.log(means[-2] / means[-1]) == approx(1.25578**2, rel=0.005)


@pytest.mark.mpi(2)
def test_an_intensity_image_lines_up_with_its_label_image(shared_path):
    z, y, x = np.indices((4, 7, 9), dtype=np.float32)
    inside = (x < 3) & (y > 4) & (z < 1)
    keys = {"imagej": True, "resolution": (10, 5), "metadata": {"unit": "um", "spacing": 0.3, "axes": "ZYX"}}
    if RANK == 0:
        tifffile.imwrite(shared_path / "labels.tif", inside.astype(np.uint8), **keys)
        tifffile.imwrite(shared_path / "dye.tif", 5 + 2 * inside.astype(np.float32), **keys)
    geometry, model = from_image(shared_path / "labels.tif", {"cell": 1}), cc.Model()
    assert geometry.bounds[[0, 1, 0], [0, 1, 2]] == approx([-0.05, 1.3, -0.15])  # the corner of the image that it fills
    model.species("u", model.compartment("cell"), 1, cc.Grid(shared_path / "dye.tif")(model.x))
    assert 6.3 < cc.Simulation(model, geometry).run(1e-3).mean("u")[0] < 7


TWO = np.array([[0, 7], [7, 9]])
GREY = np.random.default_rng(0).poisson(20, (30, 30))
BAD = {
    "no label 3, 4. Choose among its labels: 0, 7, 9": (TWO, {"a": [3, 7, 4]}, 1),
    "no voxel size": (TWO, {"a": 7}),
    r"has \d+ grey levels from \d+ to": (GREY, {"a": 20}, 1),
    "has 25 grey levels": (np.indices((100, 100))[0] // 4, {"a": 20}, 1),
    "from 0 to 4.5, and is no labelling": (TWO / 2, {"a": 0}, 1),
    "one channel at one time": (np.ones((2, 2, 2, 2)), {"a": 1}, 1),
    "no array of numbers": ([[1, 2], [3]], {"a": 1}, 1),
    "Map names to labels": (TWO, [7], 1),
    "Give a whole number": (TWO, {"a": 7.5}, 1),
    "Both 'a' and 'b' have the label 7": (TWO, {"a": 7, "b": [9, 7]}, 1),
    "voxel has 3 coordinates": (TWO, {"a": 7}, (1, 1, 1)),
    "voxel is 0": (TWO, {"a": 7}, (1, 0)),
    "over the limit": (TWO, {"a": 7}, 1, 1e-200),
    "cannot be read as an image: No such file": ("nowhere.tif", {"a": 7}),
}


@pytest.mark.mpi(2)
def test_bad_input_is_refused_on_every_rank():
    for message, arguments in BAD.items():
        with pytest.raises(cc.GeometryError, match=message):
            from_image(*arguments)


@long
@pytest.mark.mpi(2)
@pytest.mark.parametrize("name", ["neuron_2d", "neuron_3d", "spots_3d", "spots_3d.ome", "nuclei_3d"])
def test_a_real_image_is_meshed_and_runs(shared_data, name):
    path = shared_data / "images" / f"{name}.tif"
    known = json.loads(path.with_name("index.json").read_text(encoding="utf-8"))[path.name]["voxel_um"]
    values, voxel = tifffile.imread(path), (known or [0.5] * 3)[::-1]
    geometry = each_label(values, None if known else voxel, path=path)
    check_against_voxels(geometry, values, voxel, rtol=1e-3, degrees=5)

    pair = next(iter(inspection.measure(geometry)["interfaces"]), "255").split("|")
    model = cc.Model()
    sides = [model.compartment(region) for region in pair]
    u, *v = (model.species(f"u{k}", side, 1, 1 - k) for k, side in enumerate(sides))
    model.flux(model.membrane("between", *sides), u, *v, rate=0.1 * u, name="leak")
    result = cc.Simulation(model, geometry).run(1e-3)
    lost = result.total("u0")[0] - result.total("u0")[-1]
    assert lost == approx(0.1 * 1e-3 * geometry.area(*pair), rel=0.01) and lost == approx(result.amount("leak")[-1])
