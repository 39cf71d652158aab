"""The figures of docs/learning.md: how well learned gates follow the Markov RyR, alone and in a wave."""

import argparse
import time
import warnings
from pathlib import Path

import common  # noqa: F401  (one thread, and the examples on the path)
import numpy as np
from learned_ryr import draw, wave
from radial_wave import TIMES, radial_model

import calcyte as cc
from calcyte import calcium, learn

STEPPERS = {
    "rtol 1e-3": cc.Rosenbrock(1e-3),
    "rtol 2.5e-4": cc.Rosenbrock(2.5e-4),
    "dt 2 ms": cc.Implicit(2e-3, order=2),
    "dt 0.5 ms": cc.Implicit(5e-4, order=2),
}


def pulse_errors(gate, step):
    """By height, the RMS error on a symmetric and an asymmetric pulse. No training set has their shape."""
    t = np.linspace(0, 4, round(4 / step) + 1)
    fine = np.linspace(0, 4, 4001)
    for height in (0.5, 2.5, 20, 25):
        errors = []
        for rise, fall in ((0.4, 0.4), (0.15, 0.65)):
            ca = 0.05 + (height - 0.05) * np.exp(-(((fine - 2) / np.where(fine < 2, rise, fall)) ** 2))
            exact = np.interp(t, fine, learn.respond(calcium.keizer_levine(), fine, ca))
            errors.append(np.sqrt(np.mean((learn.respond(gate, t, np.interp(t, fine, ca)) - exact) ** 2)))
        yield f"{height} µM: {errors[0]:.4f} / {errors[1]:.4f}"


def mesh_error(gate, stimulus):
    """Of the peak at the ER, on the example's mesh. At order 2, it is 4/3 of the change when the cells are halved."""
    model, geometry = radial_model(stimulus, gate), cc.geometry.radial_cell(np.pi, 1.5, h=0.02)
    simulations = (cc.Simulation(model, mesh, cc.Rosenbrock(1e-4)) for mesh in (geometry, geometry.refined()))
    coarse, fine = (one.run(4, TIMES).mean("ca_at_er").max() for one in simulations)
    return f"The mesh's error is {4 / 3 * (coarse / fine - 1):+.4%} of {coarse:.4f} µM."


def kept(path, train):
    """A gate from an earlier run, or else a new one."""
    if not path.exists():
        start = time.perf_counter()
        train().save(path)
        print(f"{path.name} took {time.perf_counter() - start:.0f} s to make")
    return learn.load(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/learning"), help="keeps the gates and a picture")
    parser.add_argument("--epochs", type=int, default=100, help="of the paper's network")
    parser.add_argument("--only", nargs="+", choices=["shipped", "paper", "I", "II"], help="gates to measure")
    args = parser.parse_args()
    warnings.simplefilter("always", cc.CalcyteWarning)
    makers = {
        "shipped": learn.ryr,
        "paper": lambda: kept(
            args.out / f"paper_{args.epochs}.json",
            lambda: learn.train_one_step(learn.cosine_pulses(calcium.keizer_levine()), epochs=args.epochs),
        ),
        "I": lambda: kept(args.out / "I.json", lambda: learn.train(learn.designed_pulses("I"), updates=2000)),
        "II": lambda: kept(args.out / "II.json", lambda: learn.train(learn.designed_pulses("II"), updates=2000)),
    }
    results = {"Markov": wave(None)}
    shut = calcium.Markov({("C", "O"): 0, ("O", "C"): 1}, open=["O"])
    print(f"With the channels shut, stimulus 600 gives a peak of {wave(shut, 600).mean('ca_at_er').max():.4f} µM.")
    print(mesh_error(shut, 600))
    for name in args.only or makers:
        gate, designed = makers[name](), name in ("I", "II")
        print(f"\n{name}: {gate}")
        if designed:
            t = np.linspace(0, 4, 401)
            for height in (gate.ca_range[1], 10, 25):
                p = learn.respond(gate, t, height * np.sin(np.pi / 2 * np.minimum(t / 2, 1)) ** 2)
                print(f"  calcium rises to {height:g} µM and stays: P peaks at {p.max():.3f}, ends at {p[-1]:.4f}")
        else:
            for step in (0.05, 0.005):
                print(f"  step {step} s:", "; ".join(pulse_errors(gate, step)))
        for label, stepper in STEPPERS.items():
            result = wave(gate, 600 if designed else 1200, stepper)
            peak, opened = result.mean("ca_at_er").max(), result.mean("ryr.open").max()
            print(f"  wave at {label}: peak {peak:.4f} µM, largest P {opened:.3f}", flush=True)
        print(" ", mesh_error(gate, 600 if designed else 1200))
        results[f"set {name}, stimulus 600" if designed else name] = result
    args.out.mkdir(parents=True, exist_ok=True)
    draw(results, args.out / "gates.png")


if __name__ == "__main__":
    main()
