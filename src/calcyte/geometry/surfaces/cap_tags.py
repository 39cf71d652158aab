"""Telling the caps from the real membrane in a finished mesh, so that a model can keep its channels off a cut face."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from calcyte.geometry.building import simplices
from calcyte.geometry.measures import sizes
from calcyte.geometry.record import MeshRecord
from calcyte.geometry.surfaces.shells import Shell, location, nearest_is_cap
from calcyte.parallel import warn


def with_cap_tags(record: MeshRecord, shells: list[Shell]) -> MeshRecord:
    """Tag each facet on a region's border "cap" or "membrane", whichever is nearer, and report the caps."""
    beyond = simplices.neighbours(record.cells)
    # Each facet between two regions is taken once, from the side of the later one.
    borders = np.where(beyond == simplices.NOBODY, -1, record.cell_regions[beyond]) < record.cell_regions[:, None]
    facets = simplices.faces(record.cells, borders)
    for name in record.regions:
        _report(name, [shell for shell in shells if shell.name == name])
    on_cap = nearest_is_cap(shells, record.points[facets].mean(axis=1))
    tagged = {"membrane": facets[~on_cap], "cap": facets[on_cap]}
    return replace(record, tagged={tag: own for tag, own in tagged.items() if len(own)})


def _report(name: str, shells: list[Shell]) -> None:
    caps = [cap for shell in shells for cap in shell.caps]
    if areas := [float(sizes(cap).sum()) for cap in caps]:
        warn(
            MPI.COMM_SELF,
            f"{name!r} had {len(caps)} hole{'s' * (len(caps) > 1)}, the largest around "
            f"{location(caps[np.argmax(areas)].mean(axis=(0, 1)))}. Repaired: caps of {sum(areas):.3g} µm² were added, "
            f"which is {sum(areas) / sum(shell.area for shell in shells):.1%} of its surface. They have the tag 'cap'.",
        )
