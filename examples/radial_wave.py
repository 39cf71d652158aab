"""A calcium wave in a cell that is the same all round: Example 1 of Gurung and Guan, in one dimension."""

import argparse

import numpy as np
import ufl

import calcyte as cc
from calcyte import calcium

TIMES = np.arange(4001) / 1000


def radial_model(stimulus=1200.0, gate=None, permeability=0.829468, tag=None) -> cc.Model:
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    er = model.compartment("er")
    pm = model.membrane("pm", cytosol, tag=tag)
    erm = model.membrane("erm", cytosol, er)

    ca = model.species("ca", cytosol, diffusion=220, initial=0.05)
    ca_er = model.species("ca_er", er, diffusion=220, initial=250)
    gate = gate or calcium.keizer_levine(initial={"C1": 0.994, "O1": 3.3734279e-4, "O2": 1.5721e-7, "C2": 5.6625e-3})
    model.add(  # the library's defaults are this paper's values
        calcium.Buffer(ca),
        calcium.PMCA(pm, ca),
        calcium.NCX(pm, ca),
        calcium.Leak(pm, ca, outside=1000),
        calcium.SERCA(erm, ca, ca_er),
        calcium.RyR(erm, ca, ca_er, gate=gate, permeability=permeability),
        calcium.Leak(erm, ca, ca_er),
    )
    t = model.t
    model.flux(
        pm,
        target=ca,
        rate=ufl.conditional(t < 1, model.parameter("amplitude", stimulus) * t**2 * (1 - t) ** 2, 0),
        name="stimulus",
    )
    model.observable("ca_at_er", ca, erm)
    model.observable("ca_at_pm", ca, pm)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and the fields")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--stimulus", type=float, default=1200, help="A in A t² (1 - t)², in µM·µm/s")
    parser.add_argument("--no-ryr", action="store_true", help="block the ryanodine receptors")
    args = parser.parse_args()

    model = radial_model(args.stimulus, permeability=0 if args.no_ryr else 0.829468)
    geometry = cc.geometry.radial_cell(radius=np.pi, er_radius=1.5, h=0.02)
    result = cc.Simulation(model, geometry, cc.Rosenbrock(1e-4)).run(4, TIMES, args.out, overwrite=args.overwrite)
    at_er = result.mean("ca_at_er")
    cc.echo(f"Calcium at the ER peaks at {at_er.max():.5f} µM at t = {TIMES[at_er.argmax()]:.3f} s.")
    cc.echo(f"At the plasma membrane it peaks at {result.mean('ca_at_pm').max():.5f} µM.")
    cc.echo(f"The ER falls to {result.min('ca_er').min():.3f} µM.")


if __name__ == "__main__":
    main()
