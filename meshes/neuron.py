"""Write neuron.swc: a made-up pyramidal cell, whose branches wander and fork at random."""

from pathlib import Path

import numpy as np

SOMA, AXON, BASAL, APICAL = 1, 2, 3, 4
STEP = 12.0  # µm between two points
random = np.random.default_rng(5)
points = [(SOMA, np.zeros(3), 8.0, -1)]  # the type, the position, the radius and the parent's id


def heading(degrees):
    return np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees)), random.normal(0, 0.2)])


def grow(parent, kind, degrees, length, radii):
    """An unbranched stretch. Returns the ids of its points."""
    ids, position, count = [], points[parent - 1][1], round(length / STEP)
    if parent == 1:
        points.append((kind, position := 8 * heading(degrees), radii[0], parent))
        parent = len(points)
    for radius in np.linspace(*radii, count + 1)[1:]:
        position = position + STEP * heading(degrees + random.normal(0, 14))
        points.append((kind, position, radius, parent))
        ids.append(parent := len(points))
    return ids


def bush(parent, kind, degrees, radius, forks):
    end = grow(
        parent, kind, degrees, random.uniform(25, 50) if forks else random.uniform(50, 90), (radius, 0.9 * radius)
    )
    for side in (-1, 1) if forks else ():
        bush(end[-1], kind, degrees + side * random.uniform(15, 30), 0.7 * radius, forks - 1)


trunk = grow(1, APICAL, 0, 300, (1.5, 0.8))
for k, point in enumerate(trunk[3:-3:3]):
    bush(point, APICAL, (-1) ** k * 65, 0.45, k % 2)
for degrees in (-30, 30):
    bush(trunk[-1], APICAL, degrees, 0.6, 2)
for degrees in (105, 145, 215, 255):
    bush(1, BASAL, degrees, 0.7, 2)
grow(1, AXON, 180, 220, (0.5, 0.35))

rows = ("{} {} {:.2f} {:.2f} {:.2f} {:.3f} {}".format(k, t, *x, r, p) for k, (t, x, r, p) in enumerate(points, 1))
Path(__file__).with_suffix(".swc").write_text("\n".join(["# id type x y z radius parent", *rows, ""]))
