"""Which of a mesh's outer facets lie on the walls of a box. In SBML those are no membrane."""

from dataclasses import replace

import numpy as np

from calcyte.geometry import Geometry
from calcyte.geometry.record import Floats, Indices
from calcyte.geometry.shapes.boxes import FACES
from calcyte.geometry.topology import EXTERIOR, corners

REST = "membrane"  # the tag of all other borders, as in a mesh of an image


def on_walls(geometry: Geometry, box: Floats) -> dict[str, Indices]:
    """This rank's facets, by the tags of `cc.geometry.box`."""
    mesh, borders, dim = geometry.mesh, geometry._borders, box.shape[1]
    outer = borders.facets[borders.sides[:, 0] == EXTERIOR]
    mesh.topology.create_connectivity(dim - 1, 0)
    x = mesh.geometry.x[corners(mesh, dim - 1, outer)]
    return {
        tag: outer[(abs(x[:, :, axis] - end) < 1e-6 * np.ptp(ends)).all(axis=1)]
        for axis, ends in enumerate(box.T)
        for tag, end in zip(FACES[axis], ends, strict=True)
    }


def with_walls(geometry: Geometry, box: Floats) -> Geometry:
    """With those tags and `REST`, also once it is refined."""
    tagged, anew = on_walls(geometry, box), geometry._mesh_anew
    tagged[REST] = np.setdiff1d(geometry._borders.facets, np.concatenate(list(tagged.values())))
    tagged = {tag: facets for tag, facets in tagged.items() if geometry._anywhere(facets)}
    return replace(geometry, _tagged=tagged, _mesh_anew=anew and (lambda *how: with_walls(anew(*how), box)))
