"""The 80 s disc wave as one spatial SBML file, run by calcyte and by Spatial Model Editor on one core."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, measure, median, reference

PEER, PIXEL = HERE / "peers" / "sme_wave.py", 0.0125  # at twice that, the peer's error is 5 %


def ours(path, rtol):
    import calcyte as cc

    imported, expected = cc.sbml.read(path), reference("disc_wave")
    result = cc.Simulation(imported.model, imported.geometry(), cc.Rosenbrock(rtol)).run(80, expected["t"], fields=[])
    print(f"error={100 * np.abs(result.mean('ca') - expected['mean_u']).max() / expected['mean_u'].max()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="one that has the packages sme and python-libsbml")
    parser.add_argument("--only", metavar="FILE", help="run calcyte alone, on this file")
    parser.add_argument("--rtol", type=float, help="with --only")
    args = parser.parse_args()
    if args.only:
        return ours(args.only, args.rtol)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wave.xml")
        trace = HERE.parent / "tests" / "reference" / "disc_wave.csv"
        peer = measure(args.python, PEER, trace, "--solver", "dune", "--pixel", PIXEL, "--dt", 0.03, "--keep", path)
        print(f"Spatial Model Editor: error {peer.figure('error'):.2f} %, {peer.seconds:.1f} s")
        for rtol in (1e-3, 1e-2):
            runs = [measure(sys.executable, __file__, "--only", path, "--rtol", rtol) for _ in range(4)]
            run = median(runs[1:])  # the first compiles
            cost = f"{run.seconds:.1f} s, {peer.seconds / run.seconds:.0f} times less"
            print(f"calcyte, rtol = {rtol}: error {run.figure('error'):.2f} %, {cost}")


if __name__ == "__main__":
    main()
