"""A ligand binds to the edge of an ellipse: example 2 of SMART.

A diffuses inside and binds X on the edge, which makes B. Both X and B diffuse along the edge.
"""

import argparse

import gmsh
import numpy as np

import calcyte as cc


def binding_model() -> cc.Model:
    """In molecules and µm. A flat cell counts as 1 µm deep."""
    u = cc.units
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    edge = model.membrane("edge", cytosol)
    a = model.species("A", cytosol, diffusion=100, initial=1 * u("molecule/um**3"))
    x = model.species("X", edge, diffusion=1, initial=1 * u("molecule/um**2"))
    b = model.species("B", edge, diffusion=1)
    model.reaction([a, x], [b], cc.mass_action(1 * u("um**3/(molecule*s)"), [a, x], 1 / u.s, [b]), name="binding")
    for species, unit in ((a, "molecule/um**3"), (x, "molecule/um**2"), (b, "molecule/um**2")):
        model.observable(f"{species.name}_molecules", species / (1 * u(unit)))
    return model


def ellipse(aspect_ratio, h=0.1):
    """It has the area π at any aspect ratio."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    disc = gmsh.model.occ.addDisk(0, 0, 0, aspect_ratio**0.5, aspect_ratio**-0.5)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [disc], name="cytosol")
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.model.mesh.generate(2)
    geometry = cc.geometry.from_gmsh()
    gmsh.finalize()
    return geometry


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and the fields")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--aspect-ratio", type=float, default=1, help="1 or more")
    parser.add_argument("--dt", type=float, help="take backward Euler steps, as SMART does with 0.05")
    parser.add_argument("--t-end", type=float, default=10, help="in s")
    args = parser.parse_args()
    if args.aspect_ratio < 1:
        parser.error("the aspect ratio must be 1 or more")

    stepper = cc.Implicit(args.dt) if args.dt else cc.Rosenbrock()
    simulation = cc.Simulation(binding_model(), ellipse(args.aspect_ratio), stepper)
    times = None if args.dt else np.linspace(0, args.t_end, 201)
    result = simulation.run(args.t_end, times, args.out, overwrite=args.overwrite)
    cc.echo(f"At the end, A is {result.mean('A_molecules')[-1]:.6f} molecules/µm² on average.")
    cc.echo(f"At the steady state it is {simulation.steady_state().mean('A_molecules')[0]:.6f}.")


if __name__ == "__main__":
    main()
