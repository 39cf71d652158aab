"""Large meshes are read, built and refined in slices, and come out as they do on one rank."""

import tracemalloc
import warnings
from contextlib import contextmanager

import h5py
import meshio
import numpy as np
import pytest
from dolfinx import io, mesh
from mpi4py import MPI
from pytest import approx

import calcyte as cc
from calcyte import geometry
from calcyte.errors import GeometryError
from calcyte.geometry.building import running
from calcyte.geometry.files import reading
from calcyte.geometry.files.formats import xdmf
from calcyte.geometry.inspection import measure
from calcyte.geometry.partition import refinement, slices
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.ranks import bisect_points
from calcyte.geometry.partition.refinement import SizeTarget, graded
from calcyte.geometry.shapes import grids
from calcyte.parallel import on_root

WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF
pytestmark = pytest.mark.mpi(2, 4)


def own_cells(shape):
    return shape.mesh.topology.index_map(shape.mesh.topology.dim).size_local


def spelled_out(shape):
    """All that a geometry is, in a form that no numbering changes. Rank 0 has it."""
    record = gather_record(shape)

    def by_place(rows):
        return [frozenset(map(tuple, x)) for x in record.points[rows].tolist()]

    cells = dict(zip(by_place(record.cells), record.cell_regions.tolist(), strict=True))
    tags = [(tag, set(by_place(facets))) for tag, facets in record.tagged.items()]
    return shape.regions, shape._tag_numbers, shape.bounds.tolist(), len(record.points), len(record.cells), cells, tags


def outcome(path, comm, **options):
    """The geometry or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            found = spelled_out(geometry.read(path, comm=comm, **options))
        except GeometryError as error:
            found = str(error)
    return found, [str(one.message) for one in heard]


def read_alike(path, monkeypatch, sliced=True, **options):
    """Check that all ranks together find what one does alone, and return that."""
    alone, by_rank_0, distribute = outcome(path, SELF, **options), [], reading.distribute
    monkeypatch.setattr(reading, "distribute", lambda *args: by_rank_0.append(1) or distribute(*args))
    together = outcome(path, WORLD, **options)
    assert bool(by_rank_0) == (WORLD.size == 1 or not sliced)
    if WORLD.rank == 0:
        assert together == alone
    else:
        assert (together[0] == alone[0] or not isinstance(alone[0], str)) and not together[1]
    return alone


def bar(length=6, width=2):
    """Its points, cells and cells' tags, and the facets of its two ends."""
    record = grids.line(np.arange(width + 1.0), {})
    for count in (width, length):
        record = grids.extrude(record, np.arange(count + 1.0), ("low", "high"))
    tags = np.where(record.centres()[:, 2] > length - 1, 5, 2)  # the last slice alone has 5
    return record.points, record.cells, tags, record.tagged["low"], record.tagged["high"]


def write(path, points, blocks, tags=None, data_format="HDF", **arrays):
    data = meshio.Mesh(points, blocks, cell_data=arrays | ({"tags": tags} if tags else {}))
    on_root(WORLD, lambda: meshio.xdmf.write(path, data, data_format=data_format))
    return path


@pytest.mark.parametrize("data_format", ["HDF", "Binary"])
def test_a_mixed_topology_in_any_order_with_unused_nodes(data_format, shared_path, monkeypatch):
    monkeypatch.setattr(xdmf, "_WINDOW", 37)
    monkeypatch.setattr(slices, "BATCH", 50)
    points, cells, tags, low, high = bar()
    points = np.vstack([points, np.full((9, 3), 50.0)])
    order = np.random.default_rng(0).permutation(len(points))
    number = np.argsort(order)
    blocks = [("triangle", low), ("tetra", cells[:100]), ("triangle", high), ("tetra", cells[100:])]
    values = [np.full(len(low), 7), tags[:100], np.full(len(high), 8), tags[100:]]
    rows = np.split(np.arange(len(cells) + 2 * len(low)), np.cumsum([len(one) for one in values])[:-1])
    blocks = [(kind, number[nodes]) for kind, nodes in blocks]
    path = write(shared_path / "a.xdmf", points[order], blocks, values, data_format, row=rows)
    (regions, numbers, bounds, *_), heard = read_alike(
        path, monkeypatch, regions={"er": 5}, length_unit="um", tag_array="tags"
    )
    assert (regions, numbers, bounds[1], heard) == (("er", "2"), {7: "7", 8: "8"}, [2, 2, 6], [])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_dolfinx_lists_the_tagged_cells_a_second_time(dim, shared_path, monkeypatch):
    cube = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)[dim - 1](WORLD, *[4] * dim)
    cube.topology.create_connectivity(dim - 1, dim)
    with io.XDMFFile(WORLD, shared_path / "cube.xdmf", "w") as file:
        file.write_mesh(cube)
        for tagged, reach in ((dim, 0.26), (dim - 1, 0.01)):
            tags = mesh.meshtags(cube, tagged, mesh.locate_entities(cube, tagged, lambda x, r=reach: x[0] < r), 3)
            tags.name = f"tags {tagged}"
            file.write_meshtags(tags, cube.geometry)
    read_alike(shared_path / "cube.xdmf", monkeypatch, regions={"er": 3})
    shape = geometry.read(shared_path / "cube.xdmf", {"er": 3}, 10)
    assert (shape.volume("er"), shape.area("er", tag=3)) == approx((10**dim / 4, 10 ** (dim - 1)))
    assert np.ptp(WORLD.allgather(own_cells(shape))) <= 1


@pytest.mark.parametrize(
    ("fault", "said"), [("none", None), ("folded", "fold over"), ("torn", "disagree on their edge nodes")]
)
def test_curved_cells(fault, said, shared_path, monkeypatch):
    record = WORLD.bcast(gather_record(geometry.disc_cell(2, 1, 0.7, curved=True)))
    points, cells = record.points.copy(), record.cells[:, [0, 1, 2, 5, 3, 4]]
    inner = np.flatnonzero(np.bincount(cells[:, 3:].ravel())[cells[:, 3]] == 2)[-1]
    if fault == "folded":
        points[cells[inner, 3]] = points[cells[inner, :3]].T @ [0.1, 0.1, 0.8]
    elif fault == "torn":
        points = np.vstack([points, points[cells[inner, 3]] + 0.01])
        cells[inner, 3] = len(points) - 1
    path = write(shared_path / "a.xdmf", points, [("triangle6", cells)], [record.cell_regions])
    found, heard = read_alike(path, monkeypatch)
    assert said in str([found, heard]) if said else found[3] == len(points)


FAULTS = {
    "flat": "has no volume",
    "overlap": "three share a face",
    "undefined": "node 999 is used but never defined",
    "not finite": "not a finite number",
    "unjoined": "1 nodes lie on other nodes",
    "stray": "1 of the facets tagged 7 are on no cell",
    "tiny": "very small",
    "two arrays": "'other' (0, 1), 'tags' (2, 5)",
    "no such region": "no region 9. Choose from 2, 5",
    "shared region": "share cells",
    "damaged": "cut short or damaged",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_one_slice_is_told_as_on_one_rank(fault, shared_path, monkeypatch):
    points, cells, tags, low, _ = bar()
    options, arrays = {}, {"row": [np.arange(len(cells)), np.arange(len(low))]} if fault == "stray" else {}
    if fault == "flat":
        points[-1] = points[-2]
    elif fault == "overlap":  # a cell of the first slice has a neighbour in the last
        points = np.vstack([points, [9, 8, 7.5]])
        cells, tags = np.vstack([cells, [*cells[1, 1:], len(points) - 1]]), np.append(tags, 5)
    elif fault == "undefined":
        cells[-1, 0] = 999
    elif fault == "not finite":
        points[-1, 0] = np.nan
    elif fault == "unjoined":
        points = np.vstack([points, -points[0]])
        cells[0, 0] = len(points) - 1
        low = low[2:]
    elif fault == "stray":
        low[0, 0], options = len(points) - 1, {"tag_array": "tags"}
    elif fault == "tiny":
        options = {"length_unit": "nm"}
    elif fault == "two arrays":
        arrays = {"other": [(tags == 5).astype(int), np.zeros(len(low), dtype=int)]}
    elif fault.endswith("region"):
        options = {"regions": {"er": 9} if fault == "no such region" else {"a": 5, "b": [2, 5]}}
    blocks = [("tetra", cells), ("triangle", low)]
    path = write(shared_path / "a.xdmf", points, blocks, [tags, np.full(len(low), 7)], **arrays)
    if fault == "damaged":
        on_root(WORLD, lambda: spoil_last_chunk(path.with_suffix(".h5"), "data0"))
    assert FAULTS[fault] in str(read_alike(path, monkeypatch, **options)).replace("\\'", "'")


def test_a_warning_that_is_an_error_stops_every_rank(shared_path):
    points, cells, *_ = bar()
    path = write(shared_path / "a.xdmf", points, [("tetra", cells)])
    with pytest.raises((cc.CalcyteWarning, RuntimeError), match="very small"):
        geometry.read(path, length_unit="nm")


def spoil_last_chunk(path, name):
    with h5py.File(path, "r+") as file:
        values = file.pop(name)[()]
        chunks = file.create_dataset(name, data=values, chunks=(4, 3), compression="gzip").id
        last = chunks.get_chunk_info(chunks.get_num_chunks() - 1)
    with path.open("r+b") as file:
        file.seek(last.byte_offset)
        file.write(b"\xff" * last.size)


@pytest.mark.parametrize("case", ["same nodes", "other order", "numbers in the XML"])
def test_tag_files_and_what_rank_0_reads_alone(case, shared_path, monkeypatch):
    points, cells, tags, low, _ = bar()
    form = "XML" if case == "numbers in the XML" else "HDF"
    row = {"row": [np.arange(len(cells))]}  # no slice is long enough to show that it only counts
    path = write(shared_path / "a.xdmf", points, [("tetra", cells)], [tags], form, **row)
    if case == "other order":
        points, low = points[::-1], len(points) - 1 - low
    facets = write(shared_path / "facets.xdmf", points, [("triangle", low)], [np.full(len(low), 7)])
    found, _ = read_alike(path, monkeypatch, sliced=case == "same nodes", tag_files=facets)
    assert (found[0], len(found[-1][0][1])) == (("2", "5"), len(low))


def test_a_file_that_only_rank_0_sees(shared_path, monkeypatch):
    points, cells, *_ = bar()
    write(shared_path / "a.xdmf", points, [("tetra", cells)])
    monkeypatch.chdir(shared_path if WORLD.rank == 0 else shared_path.parent)
    assert geometry.read("a.xdmf").volume("0") == approx(24)


@pytest.mark.parametrize("size", [2, 5])
def test_bisection_of_slices_shares_out_weights_evenly(size):
    """The points of a grid tie along every axis."""
    points, own = np.indices((30, 4)).reshape(2, -1).T.astype(float), slices.own_slice(WORLD, 120)
    weights = np.where(points[:, 0] < 10, 9, 1)
    shares = np.concatenate(WORLD.allgather(bisect_points(points[own], weights[own], size, WORLD)))
    assert np.bincount(shares, weights) == approx(weights.sum() / size, abs=9)
    assert all(np.ptp(points[shares == share, 0]) <= 25 for share in range(size))


@pytest.mark.parametrize(
    "build",
    [
        lambda comm: geometry.box((1, 2, 0.5), 0.5, regions={"er": (0, 0.5)}, comm=comm),
        lambda comm: geometry.box((2, 1), 0.5, periodic=[0], comm=comm).refined(3),
        lambda comm: geometry.dendrite(0.4, 0.2, 0.5, 0.2, comm=comm),
    ],
)
def test_a_grid_is_built_in_slices(build):
    together, alone = spelled_out(build(WORLD)), spelled_out(build(SELF))
    assert WORLD.rank or together == alone


def test_fewer_cells_than_ranks_are_shared_out_once_they_are_split(shared_path):
    blocks = [("tetra", [[0, 1, 2, 3]]), ("triangle", [[0, 1, 2]])]
    path = write(shared_path / "a.xdmf", np.eye(4, 3, -1), blocks, [[1], [7]])
    fine = geometry.read(path).refined(6)
    assert own_cells(fine) == 6**3 / WORLD.size
    assert (fine.volume("1"), fine.area("1", tag=7)) == approx((1 / 6, 1 / 2))


def test_a_shape_too_large_for_rank_0_is_meshed_coarser_and_split(monkeypatch):
    disc = geometry.disc_cell(2, 1, 0.5)
    twice = disc.refined(2)
    monkeypatch.setattr(running, "_MOST_ANEW", 1.5 * WORLD.allreduce(own_cells(twice)))
    fine = disc.refined(4)
    assert WORLD.allreduce(own_cells(fine)) == 4 * WORLD.allreduce(own_cells(twice))
    assert measure(fine)["interfaces"] == approx(measure(twice)["interfaces"])


def test_grading_at_one_corner_does_not_crowd_one_rank(monkeypatch):
    monkeypatch.setattr(refinement, "_CROWDED", 500)
    square, targets = geometry.box((8, 8), 0.5), [SizeTarget(0.03, 2.0, np.array([[1.0, 1.0, 0.0]]))]
    counts = WORLD.allgather(len(refinement.refined(square, square.tags, targets, 1e6).cells))
    assert max(counts) < 1.5 * np.mean(counts)
    assert graded(square, targets, 1e6).area("cytosol", tag="left") == approx(8)


@contextmanager
def peak_of_arrays(peaks, name):
    tracemalloc.start()
    try:
        yield
        peaks[name] = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.long
def test_no_rank_needs_much_more_than_its_share_of_the_memory(shared_path, monkeypatch):
    """From the file to a resumed run. NumPy's arrays are traced, and so is whatever is gathered."""
    monkeypatch.setattr(slices, "BATCH", 500)
    monkeypatch.setattr(xdmf, "_WINDOW", 2000)
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    model.species("ca", cytosol, 1, 1 + model.x[2])

    def peaks(comm, length, width):
        points, cells, tags, low, _ = bar(length, width)
        rng, found = np.random.default_rng(0), {}
        order, shuffled = rng.permutation(len(points)), rng.permutation(len(cells))  # no slice is in one place
        blocks = [("tetra", np.argsort(order)[cells[shuffled]]), ("triangle", np.argsort(order)[low])]
        path = write(shared_path / "a.xdmf", points[order], blocks, [tags[shuffled], np.full(len(low), 7)])
        folder = shared_path / (f"alone-{WORLD.rank}" if comm is SELF else f"together-{length}")
        with peak_of_arrays(found, "read"):
            shape = geometry.read(path, {"cytosol": [2, 5]}, comm=comm)
        with peak_of_arrays(found, "build"):
            geometry.box((width, width, length / 2), 1, comm=comm).refined(2)
        with peak_of_arrays(found, "split"):
            shape = shape.refined(2)
        for end in (1e-3, 2e-3):
            with peak_of_arrays(found, f"run to {end}"):
                cc.Simulation(model, shape, cc.IMEX(1e-3)).run(end, [end], folder, resume=True)
        return found

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cc.CalcyteWarning)
        peaks(WORLD, 2, 2)  # imports and compiles
        alone, together = peaks(SELF, 60, 6), peaks(WORLD, 60, 6)
    shares = {name: together[name] / alone[name] * WORLD.size for name in alone}
    assert shares.pop("build") < 2.3  # one rank alone has no cells to sort and send
    assert max(shares.values()) < 1.4, shares
    for peak in together.values():
        assert WORLD.allreduce(peak, MPI.MAX) < 1.2 * WORLD.allreduce(peak, MPI.MIN), together
