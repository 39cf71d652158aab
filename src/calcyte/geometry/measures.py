"""Exact sizes of straight-sided simplices, given their corners as an array (simplex, corner, xyz)."""

import numpy as np

from calcyte.geometry.record import Floats, Symmetry

BATCH = 100_000  # simplices to measure at a time, which bounds the memory


def sizes(corners: Floats) -> Floats:
    """Volumes, areas or lengths. A point counts as 1."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 0:
        return np.ones(len(corners))
    if edges.shape[1] == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    normals = np.cross(edges[:, 0], edges[:, 1])
    if edges.shape[1] == 2:
        return np.linalg.norm(normals, axis=1) / 2
    return np.abs((normals * edges[:, 2]).sum(axis=1)) / 6


def mean_weights(corners: Floats, symmetry: Symmetry) -> Floats:
    """The mean of 1, 2πr or 4πr² over each simplex."""
    r = corners[:, :, 0]
    if symmetry == "cylindrical":
        return 2 * np.pi * r.mean(axis=1)
    if symmetry == "spherical":
        count = r.shape[1]
        return 4 * np.pi * ((r**2).sum(axis=1) + r.sum(axis=1) ** 2) / (count * (count + 1))
    return np.ones(len(corners))
