"""Write segmented_cell.tif: the label image of a made-up cell, with thin processes, a nucleus and mitochondria."""

from pathlib import Path

import numpy as np
import tifffile

PIXEL = 0.15  # µm
CYTOSOL, NUCLEUS, FIRST_MITOCHONDRION = 1, 2, 3
y, x = PIXEL * np.indices((130, 220))


def stroke(points, radii):
    """The pixels along a bent line whose radius tapers. The three points are those of a Bézier curve."""
    s = np.linspace(0, 1, 200)
    centres = np.column_stack([(1 - s) ** 2, 2 * s * (1 - s), s**2]) @ np.array(points)
    radius = radii[1] + (radii[0] - radii[1]) * (1 - s) ** 3
    return (np.hypot(x[..., None] - centres[:, 0], y[..., None] - centres[:, 1]) < radius).any(axis=-1)


labels = np.zeros(x.shape, dtype=np.uint8)
labels[np.hypot((x - 13) / 6, (y - 9.5) / 4.6) < 1] = CYTOSOL
for points, radii in [
    ([(15, 10), (24, 13), (32, 10.5)], (3.6, 0.45)),
    ([(11, 11), (7, 16), (1.5, 17.5)], (3, 0.2)),
    ([(11, 8), (6, 6), (2, 1.5)], (3, 0.25)),
    ([(15, 8), (19, 3), (25, 2)], (2.8, 0.15)),
    ([(24, 11.6), (26, 15), (29, 18)], (0.6, 0.15)),
]:
    labels[stroke(points, radii)] = CYTOSOL
labels[np.hypot((x - 12.5) / 2.6, (y - 9.6) / 2.1) < 1] = NUCLEUS
MITOCHONDRIA = [
    [(17, 11.5), (18.5, 11), (20, 11.4)],
    [(15.5, 7.6), (16.6, 7.4), (17, 6.2)],
    [(8.2, 8), (8.1, 9.4), (8.7, 10.6)],
    [(10, 12.8), (11.5, 13), (12.8, 12.6)],
    [(10, 6.6), (11.2, 5.9), (12.6, 6.2)],
]
for label, points in enumerate(MITOCHONDRIA, FIRST_MITOCHONDRION):
    labels[stroke(points, (0.35, 0.35))] = label

calibration = {"resolution": (1 / PIXEL, 1 / PIXEL), "metadata": {"unit": "um"}}
tifffile.imwrite(Path(__file__).with_suffix(".tif"), labels, imagej=True, compression="zlib", **calibration)
