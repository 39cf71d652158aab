"""Neurolucida's .asc format, which MorphIO parses."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import GeometryError
from calcyte.geometry.files import text
from calcyte.geometry.morphology.soma import ball_within
from calcyte.geometry.morphology.tree import NO_PARENT, SOMA, Morphology
from calcyte.parallel import warn


def parse(path: Path, scale: float) -> Morphology:
    """The file's morphology, with its lengths multiplied by `scale`. Points are numbered from 1, the soma first."""
    cell = _load(path)
    points, radii, types, parents = [], [], [], []
    if len(rim := scale * cell.soma.points.astype(float)):
        centre, radius = ball_within(rim)
        points, radii, types, parents = [centre], [radius], [SOMA], [NO_PARENT]
        if np.ptp(distances := np.linalg.norm(rim - centre, axis=1)) > 0.7 * radius:
            warn(
                MPI.COMM_SELF,
                f"The soma's outline in {path} is {distances.min():.3g} to {distances.max():.3g} µm from its centre. "
                f"It is taken as a ball of radius {radius:.3g} µm. To mesh its true shape, use from_surfaces.",
            )
    ends: dict[int, int] = {}
    for section in cell.iter():
        x, r = scale * section.points.astype(float), scale * section.diameters.astype(float) / 2
        parent = (0 if len(rim) else NO_PARENT) if section.is_root else ends[section.parent.id]
        # A branch starts with a copy of its fork, which matters only if it has a radius of its own.
        repeats = not section.is_root and np.array_equal(x[0], points[parent]) and r[0] == radii[parent]
        for position, radius in zip(x[int(repeats) :], r[int(repeats) :], strict=True):
            if not (np.isfinite([*position, radius]).all() and radius >= 0):
                raise GeometryError(
                    f"The point at {(position / scale).round(3).tolist()} has the diameter {2 * radius / scale:g}. "
                    "Give finite numbers, and no negative diameter."
                )
            points.append(position)
            radii.append(radius)
            types.append(int(section.type))
            parents.append(parent)
            parent = len(points) - 1
        ends[section.id] = parent
    if not points:
        raise GeometryError("The file has no cell body, dendrite or axon. Export the tracing again.")
    return Morphology(np.arange(len(points)) + 1, np.array(types), np.array(points), np.array(radii), np.array(parents))


def _load(path: Path) -> Any:
    content = "\n".join(text.lines(text.read_bytes(path))).rstrip("\x1a") + "\n"  # DOS ends a file with Ctrl-Z
    content = re.sub(r'("[^"\n]*")|;.*', r"\1", content)  # MorphIO miscounts the lines after a comment
    try:
        import morphio
    except ImportError:
        raise GeometryError(
            "Reading Neurolucida files needs MorphIO. Run: pip install 'calcyte[neurolucida]'"
        ) from None
    try:
        # MorphIO would print its warnings. They are of zero radii and missing somata, which `from_swc` deals with.
        cell = morphio.Morphology(content, "asc", warning_handler=morphio.WarningHandlerCollector())
    except (morphio.MorphioError, RuntimeError, ValueError) as error:
        reason = re.sub(r"\$STRING\$:(\d+):error", r"Line \1:", re.sub(r"\x1b\[[\d;]*m", "", str(error)))
        raise GeometryError(
            f"MorphIO cannot read it. {' '.join(reason.replace(': $STRING$', '').split()).rstrip('.')}. "
            "Check that it is a whole Neurolucida file, with at most one outline of a cell body."
        ) from None
    return cell
