"""Reading the fields of result format 1, which kept each domain's numbers in NumPy files.

fields/data/mesh0-1-points.npy     mesh 0 of domain 1, with mesh0-1-cells.npy
fields/data/frame12-1.npy          frame 12 of domain 1: a row for each field, a column for each point
"""

from pathlib import Path

import numpy as np

from calcyte.errors import OutputError
from calcyte.geometry.orientation import right_handed


def mesh(data: Path, number: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells. These were saved either way round, and a membrane's two sides cannot be told apart now."""
    points, cells = (np.array(_load(data / f"mesh{number}-{k}-{name}.npy")) for name in ("points", "cells"))
    dim = cells.shape[1] - 1
    return points, cells if not dim or points[:, dim:].any() else right_handed(points[:, :dim], cells)


def frame(data: Path, number: int, k: int) -> np.ndarray:
    return _load(data / f"frame{number}-{k}.npy")


def _load(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise OutputError(f"{path} is missing or damaged: {error}.") from error
