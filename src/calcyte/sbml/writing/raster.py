"""A mesh as a label image, which is the kind of geometry that other programs read."""

import numpy as np

from calcyte.geometry.record import Floats, MeshRecord

_MOST = {1: 4000, 2: 160_000, 3: 1_000_000}  # voxels
_VTK_TYPES = {1: 3, 2: 5, 3: 10}


def voxel_size(record: MeshRecord) -> float:
    """A quarter of the smallest usual cell of any region, unless that would give too many voxels."""
    dim, x = record.dim, record.points[record.cells[:, : record.dim + 1]]
    volumes = abs(np.linalg.det(x[:, 1:] - x[:, :1]))  # of the blocks that the cells would be cut from
    usual = min(np.median(volumes[record.cell_regions == k]) for k in np.unique(record.cell_regions))
    return max(usual ** (1 / dim) / 4, (np.ptp(record.points, axis=0).prod() / _MOST[dim]) ** (1 / dim))


def centres(box: Floats, counts: np.ndarray) -> Floats:
    """Of the voxels, as rows of three coordinates, with x running fastest."""
    axes = [
        low + (np.arange(count) + 0.5) * (high - low) / count for (low, high), count in zip(box.T, counts, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, len(axes))
    return np.pad(points, ((0, 0), (0, 3 - len(axes))))


def labels_at(record: MeshRecord, points: Floats) -> np.ndarray:
    """The place of each point's region, or the number of regions if it has none."""
    import pyvista

    corners = {_VTK_TYPES[record.dim]: record.cells[:, : record.dim + 1]}
    grid = pyvista.UnstructuredGrid(corners, np.pad(record.points, ((0, 0), (0, 3 - record.dim))))
    grid.cell_data["region"] = record.cell_regions
    found = pyvista.PolyData(points).sample(grid, tolerance=1e-9 * grid.length, locator="static_cell")
    return np.where(found["vtkValidPointMask"], found["region"], len(record.regions))
