"""Breit and Queisser's eight thresholds: no wave at 0.9 times their ER radius, and a wave at 1.1 times."""

import argparse
from time import perf_counter

import common  # noqa: F401
import numpy as np
from dendrite_wave import ARRIVED, RTOL, dendrite_at_rest, send_wave

import calcyte as cc

# The authors' least ER radius that carries a wave, by dendrite radius, for 1 to 4 RyRs per µm².
THRESHOLDS = {0.2: (0.085, 0.062, 0.051, 0.045), 0.4: (0.204, 0.132, 0.096, 0.076)}


def verdicts(radius, threshold, density, length, refine):
    for factor in (0.9, 1.1):
        start = perf_counter()
        result, speed = send_wave(radius, factor * threshold, density, length=length, refine=refine)
        found = f"stalls at {result.max('front').max():.1f} µm" if speed is None else f"wave at {speed:.3f} µm/ms"
        miss = " MISS" if (speed is None) != (factor < 1) else ""
        yield f"×{factor} {found} ({perf_counter() - start:.0f} s){miss}"


def steady_speed(radius, er_radius, density, refine, rtol=RTOL):
    """In µm/ms, from 6 to 9 µm along a dendrite of 10 µm."""
    simulation = dendrite_at_rest(radius, er_radius, density, 10, refine, rtol)
    result = simulation.run(0.04, np.arange(1001) * 4e-5, until=lambda now: now.max("far_ca") > ARRIVED)
    scan = result.line_scan("along")
    steady = abs(scan.distances - 7.5) <= 1.5
    return 1 / np.polyfit(scan.distances[steady], 1000 * scan.arrivals(ARRIVED)[steady], 1)[0]


def errors(radius, threshold, density, refine):
    """Three meshes that are 1.5 times apart cost a fifth of `converge`, whose meshes are 2 times apart."""
    case = radius, 1.1 * threshold, density
    speeds = [steady_speed(*case, refine * factor) for factor in (1, 1.5, 2.25)]
    first, second = np.diff(speeds)
    limit = speeds[-1] + second**2 / (first - second)  # the sum of changes that keep shrinking by the same factor
    steps = speeds[0] - steady_speed(*case, refine, RTOL / 10)
    yield ", ".join(f"{speed:.4f}" for speed in speeds) + f" µm/ms, at order {np.emath.logn(1.5, first / second):.1f},"
    yield f"tend to {limit:.4f} ± {1.25 * abs(limit - speeds[-1]):.4f}."
    yield f"Errors of the first: mesh {(speeds[0] - steps) / limit - 1:+.2%}, steps {steps / limit:+.2%}."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refine", type=float, default=1, help="divide the cell sizes by this")
    parser.add_argument("--length", type=float, default=50, help="of the dendrite, in µm")
    parser.add_argument("--errors", action="store_true", help="find the errors of the speeds, on 10 µm")
    args = parser.parse_args()

    for radius, row in THRESHOLDS.items():
        for density, threshold in enumerate(row, start=1):
            case = radius, threshold, density
            found = errors(*case, args.refine) if args.errors else verdicts(*case, args.length, args.refine)
            cc.echo(f"radius {radius}, {density} RyR/µm², ER {threshold}:", *found)
