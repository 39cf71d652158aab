"""Orders of convergence on manufactured solutions: Examples 1 and 2 of Guan and Queisser.

All forcing is derived from the exact solutions by UFL, so none of it can be mistyped.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import ufl

import calcyte as cc
from calcyte import calcium

# isort: split
# After calcyte, which loads the libraries under DOLFINx in the right order.
from dolfinx import fem
from mpi4py import MPI

T_END = 1.3


def exact_solutions(example, x, t):
    u = ufl.exp((x[0] ** 2 + x[1] ** 2 + 4 * t) / 4) / 10
    wave = ufl.exp(x[0] + x[1]) * (ufl.sin(t) + 2)
    if example == 1:
        return {"ca": u, "ca_er": wave / 8}
    return {"ca": u, "ca_er": wave / 16 + 1, "buffer": ufl.exp(x[0] * x[1] * t / 16)}


def manufactured_model(example):
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    er = model.compartment("er")
    pm = model.membrane("pm", cytosol)
    erm = model.membrane("erm", cytosol, er)
    t, x = model.t, model.x
    exact = exact_solutions(example, x, t)
    outward = ufl.as_vector([x[0], x[1], 0]) / ufl.sqrt(x[0] ** 2 + x[1] ** 2)

    species = {}
    for name, u in exact.items():
        one = species[name] = model.species(name, er if name == "ca_er" else cytosol, diffusion=1, initial=u)
        model.reaction([], [one], ufl.diff(u, t) - ufl.div(ufl.grad(u)))
        slope = ufl.dot(ufl.grad(u), outward)
        model.flux(erm, target=one, rate=slope if name == "ca_er" else -slope)
        if name != "ca_er":
            model.flux(pm, target=one, rate=slope)

    # Each nonlinear law acts on the unknowns, and is taken back as it acts on the exact solutions.
    gate = calcium.keizer_levine(initial={"C1": 0.5, "C2": 0.5})
    for sign, u, name in ((1, species, "ryr"), (-1, exact, "exact_ryr")):
        release = gate.open_probability(model, erm, u["ca"], name) * (u["ca_er"] - u["ca"])
        if example == 2:
            release -= u["ca"] / ((1 + u["ca"]) * u["ca_er"])
            model.reaction([species["ca"], species["buffer"]], [], sign * u["ca"] * u["buffer"])
        model.flux(erm, species["ca_er"], species["ca"], sign * release)
    return model


def errors(example, h, **options):
    """The L2 and H1 errors at the end, over all species."""
    model = manufactured_model(example)
    geometry = cc.geometry.disc_cell(radius=2, er_radius=1, h=h)
    simulation = cc.Simulation(model, geometry, cc.Rosenbrock(rtol=1e-5), **options)
    simulation.run(T_END, times=[T_END])
    squares = np.zeros(2)
    for name in exact_solutions(example, model.x, model.t):
        computed = simulation.function(model[name])
        mesh = computed.function_space.mesh
        error = computed - exact_solutions(example, ufl.SpatialCoordinate(mesh), T_END)[name]
        for k, part in enumerate((error, ufl.grad(error))):
            squares[k] += fem.assemble_scalar(fem.form(ufl.inner(part, part) * ufl.dx(degree=4)))
    return np.sqrt(geometry.comm.allreduce(squares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder for errors.csv")
    parser.add_argument("--overwrite", action="store_true", help="replace the errors.csv in that folder")
    parser.add_argument("--levels", type=int, default=3, choices=range(2, 6), help="meshes, from h = π/16 down")
    parser.add_argument("--quadrature", action="store_true", help="assemble the UFL forms, not at the nodes")
    args = parser.parse_args()
    if args.out and (args.out / "errors.csv").exists() and not args.overwrite:
        parser.error(f"{args.out / 'errors.csv'} exists: choose another folder, or pass --overwrite")

    sizes, rows = np.pi / 16 / 2 ** np.arange(args.levels), []
    for example in (1, 2):
        found = np.array([errors(example, h, quadrature=args.quadrature) for h in sizes])
        for h, (l2, h1) in zip(sizes, found, strict=True):
            cc.echo(f"Example {example}  h = {h:.4f}  L2 error {l2:.3e}  H1 error {h1:.3e}")
            rows.append([example, h, l2, h1])
        l2_order, h1_order = np.polyfit(np.log(sizes), np.log(found), 1)[0]
        cc.echo(f"Example {example}  order {l2_order:.2f} in L2 and {h1_order:.2f} in H1")

    if args.out and MPI.COMM_WORLD.rank == 0:
        args.out.mkdir(parents=True, exist_ok=True)
        with (args.out / "errors.csv").open("w", newline="") as file:
            csv.writer(file).writerows([["example", "h", "L2", "H1"], *rows])


if __name__ == "__main__":
    main()
