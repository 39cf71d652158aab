"""The least stimulus that sets off the radial wave, by bisection. Each rank tries one value in each round."""

import argparse

import numpy as np
from radial_wave import radial_model

import calcyte as cc


def fired(now):
    return now.max("ryr.open") > 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces and fields of the weakest stimulus that fires")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--accuracy", type=float, default=1e-3, help="as a part of the threshold")
    args = parser.parse_args()

    model = radial_model()
    geometry = cc.geometry.radial_cell(radius=np.pi, er_radius=1.5, h=0.05)
    simulation = cc.Simulation(model, geometry, cc.Rosenbrock(1e-4))
    low, high = 0.0, 1200.0
    while high - low > max(args.accuracy, 1e-9) * high:
        tried = np.linspace(low, high, geometry.comm.size + 2)[1:-1]
        for amplitude, case in zip(tried, simulation.sweep({"amplitude": tried}, t_end=5, until=fired), strict=True):
            if case.error:
                raise SystemExit(case.error)
            if case.result.max("ryr.open")[-1] > 0.5:
                high = amplitude
                break
            low = amplitude
    cc.echo(f"The threshold is between {low:.2f} and {high:.2f}")
    if args.out:
        model["amplitude"].value = high
        simulation.run(5, np.linspace(0, 5, 501), args.out, overwrite=args.overwrite)


if __name__ == "__main__":
    main()
