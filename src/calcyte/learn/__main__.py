"""Train the RyR that ships with calcyte: `python -m calcyte.learn ryr.json`."""

import argparse
from pathlib import Path

from calcyte.calcium.gating import keizer_levine
from calcyte.errors import CalcyteError
from calcyte.learn.sets import random_pulses
from calcyte.learn.storage import check_target
from calcyte.learn.training import train


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m calcyte.learn", description=__doc__)
    parser.add_argument("file", type=Path, help="where to save the gate")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")
    args = parser.parse_args()
    try:
        check_target(args.file, args.overwrite)  # before the wait, not after it
        train(random_pulses(keizer_levine()), updates=8000).save(args.file, overwrite=args.overwrite)
    except CalcyteError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
