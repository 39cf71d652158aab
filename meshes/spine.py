"""Make spine.msh: a mushroom spine on a piece of dendrite, with an ER that reaches into its head.

Lengths are in µm. The dendrite runs along x and the spine rises along y.
"""

import math
from pathlib import Path

import gmsh

LENGTH = 0.8  # of the piece of dendrite
HEAD_Y = 0.8  # height of the head's centre over the dendrite's axis
PLASMA_MEMBRANE = {"shaft": 0.25, "neck": 0.1, "head": 0.25}  # radii
ER = {"shaft": 0.08, "neck": 0.04, "head": 0.11}
SYNAPSE_Y = HEAD_Y + 0.18  # the head's cap above this height is tagged "psd"


def body(shaft, neck, head):
    occ = gmsh.model.occ
    parts = [
        occ.addCylinder(-LENGTH / 2, 0, 0, LENGTH, 0, 0, shaft),
        occ.addCylinder(0, 0, 0, 0, HEAD_Y, 0, neck),
    ]
    ball = occ.addSphere(0, HEAD_Y, 0, head)
    occ.rotate([(3, ball)], 0, HEAD_Y, 0, 1, 0, 0, math.pi / 2)  # its poles on the spine's axis
    return occ.fuse([(3, ball)], [(3, part) for part in parts])[0]


def surfaces_within(low, high):
    margin = 1e-4
    box = [x - margin for x in low] + [x + margin for x in high]
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim=2)]


def main():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Geometry.OCCBoundsUseStl", 1)  # tight bounding boxes
    model, occ = gmsh.model, gmsh.model.occ

    cell, er = body(**PLASMA_MEMBRANE), body(**ER)
    rim_radius = (PLASMA_MEMBRANE["head"] ** 2 - (SYNAPSE_Y - HEAD_Y) ** 2) ** 0.5
    rim = occ.addCircle(0, SYNAPSE_Y, 0, rim_radius, zAxis=[0, 1, 0], xAxis=[1, 0, 0])
    _, (both, er, _) = occ.fragment(cell, [*er, (1, rim)])
    occ.synchronize()

    model.addPhysicalGroup(3, [tag for dim, tag in both if (dim, tag) not in er], 1, "cytosol")
    model.addPhysicalGroup(3, [tag for _, tag in er], 2, "er")
    end = LENGTH / 2
    left, right = (surfaces_within((x, -1, -1), (x, 1, 1)) for x in (-end, end))
    outside = [tag for _, tag in model.getBoundary(both, oriented=False)]
    model.addPhysicalGroup(2, [tag for tag in outside if tag not in left + right], 10, "pm")
    model.addPhysicalGroup(2, surfaces_within((-1, SYNAPSE_Y, -1), (1, 2, 1)), 11, "psd")
    model.addPhysicalGroup(2, left, 12, "left")
    model.addPhysicalGroup(2, right, 13, "right")

    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.06)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 10)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.02)
    model.mesh.generate(3)
    gmsh.write(str(Path(__file__).with_suffix(".msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
