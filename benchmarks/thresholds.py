"""Breit and Queisser's eight thresholds: no wave at 0.9 times their ER radius, and a wave at 1.1 times."""

import argparse
from time import perf_counter

import common  # noqa: F401
from dendrite_wave import send_wave

import calcyte as cc

# The authors' least ER radius that carries a wave, by dendrite radius, for 1 to 4 RyRs per µm².
THRESHOLDS = {0.2: (0.085, 0.062, 0.051, 0.045), 0.4: (0.204, 0.132, 0.096, 0.076)}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--refine", type=float, default=1, help="divide the cell sizes and the step by this")
parser.add_argument("--length", type=float, default=50, help="of the dendrite, in µm")
args = parser.parse_args()

for radius, row in THRESHOLDS.items():
    for density, threshold in enumerate(row, start=1):
        line = f"radius {radius}, {density} RyR/µm², ER {threshold}:"
        for factor in (0.9, 1.1):
            start = perf_counter()
            result, speed = send_wave(radius, factor * threshold, density, length=args.length, refine=args.refine)
            found = f"stalls at {result.max('front').max():.1f} µm" if speed is None else f"wave at {speed:.3f} µm/ms"
            miss = " MISS" if (speed is None) != (factor < 1) else ""
            line += f"  ×{factor} {found} ({perf_counter() - start:.0f} s){miss}"
        cc.echo(line)
