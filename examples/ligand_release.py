"""A ligand opens the way out of a store: example 5 of SMART.

A pulse of B enters a cube through one face, and binds receptors on the ER. Bound receptors let A out.
"""

import argparse

import numpy as np
import ufl

import calcyte as cc


def release_model(dt=None) -> cc.Model:
    """With `dt`, the influx is its mean over the step that ends at t, as SMART applies it."""
    u = cc.units
    density = 1 * u("molecule/um**2")
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    er = model.compartment("er")
    pm = model.membrane("pm", cytosol, tag="left")
    erm = model.membrane("erm", cytosol, er)

    t, x = model.t, model.x
    a = model.species("A", cytosol, diffusion=1, initial=0.01)
    b = model.species("B", cytosol, diffusion=1)
    a_er = model.species("AER", er, diffusion=5, initial=200)
    pattern = (x[1] - x[0]) ** 2 * (3 + ufl.sin(40 * x[0]) + ufl.sin(40 * x[1]) + ufl.cos(40 * x[2]))
    closed = model.species("R1", erm, diffusion=0.02, initial=pattern * cc.convert(density, "uM*um"))
    opened = model.species("R1o", erm, diffusion=0.02)

    def entered(t):
        return 500 * cc.convert(density, "uM*um") * ufl.atan(200 * (t - 0.1))

    influx = ufl.diff(entered(t), t) if dt is None else (entered(t) - entered(t - dt)) / dt
    model.flux(pm, target=b, rate=influx, name="influx")
    model.reaction([b], [], 10 / u.s * b, name="decay")
    model.reaction([b, closed], [opened], cc.mass_action(100 / (u.uM * u.s), [b, closed], 100 / u.s, [opened]))
    model.flux(erm, a_er, a, 2000 / (u.uM * u.s) * opened * (a_er - a), name="release")
    for receptor in (closed, opened):
        model.observable(f"{receptor.name}_molecules", receptor / density)
    return model


def cube():
    return cc.geometry.box((1, 1, 1), 1 / 16, regions={"er": (5 / 16, 11 / 16)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and the fields")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--dt", type=float, help="take SMART's backward Euler steps and mass matrix; it uses 0.01")
    args = parser.parse_args()

    if args.dt:
        stepper = cc.Implicit(args.dt, follow_stimuli=False)
        simulation = cc.Simulation(release_model(args.dt), cube(), stepper, lumped=False)
    else:
        simulation = cc.Simulation(release_model(), cube(), cc.Rosenbrock(1e-2))
    result = simulation.run(1, None if args.dt else np.linspace(0, 1, 201), args.out, overwrite=args.overwrite)
    cc.echo(result.statistics)
    cc.echo(f"The integral of mean A over time is {np.trapezoid(result.mean('A'), result.times):.5f} µM·s.")


if __name__ == "__main__":
    main()
