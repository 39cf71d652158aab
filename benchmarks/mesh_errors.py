"""The mesh warning and `converge`, on problems whose answers are known. It prints the table of docs/validation.md.

It fails if a run is over 5 % off with no warning, or under 1 % off with one; or if `converge(rtol=0.01)` from the
coarsest mesh is not within 1 %, and within twice its own error bar.
"""

import argparse
import sys
import warnings

import common  # noqa: F401
import numpy as np
from mesh_problems import PROBLEMS

import calcyte as cc


def off(value, answer):
    """For a profile, the greatest error as a part of the greatest value."""
    return np.abs(value - answer).max() / np.abs(answer).max()


def try_sizes(problem, costs):
    """A cell of the table for each size of cell, and whether all warnings were right. It adds to `costs`."""
    cells, right = [], True
    for h in problem.sizes:
        result = cc.Simulation(problem.model, problem.geometry(h)).run(problem.t_end, problem.times)
        seconds = result.statistics.seconds
        costs.append((seconds["mesh check"], sum(seconds[task] for task in ("set-up", "stepping", "output"))))
        error, warned = off(problem.measure(result), problem.answer), bool(result.unresolved)
        cells.append(f"{h:.3g}: {100 * error:#.2g} %".replace(". ", " ") + ", **warns**" * warned)
        right &= error >= 0.01 if warned else error <= 0.05
    return cells, right


def try_converge(problem, quiet):
    simulation = cc.Simulation(problem.model, problem.geometry(problem.sizes[0]))
    study = simulation.converge(problem.t_end, problem.times, measure=problem.measure, rtol=0.01, quiet=quiet)
    error, bar = off(study.value, problem.answer), np.max(study.error) / np.abs(problem.answer).max()
    right = study.converged and error < 0.01 and np.all(np.abs(study.value - problem.answer) <= 2 * study.error)
    return [f"{100 * error:.2f} %", f"{100 * bar:.2f} %"], right


def main():
    names = {make.__name__: make for make in PROBLEMS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="NAME", help=f"by default all: {', '.join(names)}")
    parser.add_argument("--studies", action="store_true", help="also print the table of each study")
    args = parser.parse_args()
    if unknown := set(args.problems) - set(names):
        parser.error(f"There is no problem {unknown.pop()}.")
    warnings.simplefilter("ignore", cc.CalcyteWarning)

    cc.echo("| Problem | Coarse h: error | Medium | Fine | `converge` is off by | Its error bar |\n" + "|---" * 6 + "|")
    failed, costs = [], []
    for name in args.problems or names:
        problem = names[name]()
        (runs, warns_rightly), (study, converges) = try_sizes(problem, costs), try_converge(problem, not args.studies)
        cc.echo("|", " | ".join([names[name].__doc__, *runs, *study]), "|")
        failed += [name] * (not (warns_rightly and converges))
    check, rest = np.transpose(costs)
    longest = max(check[rest > 1] / rest[rest > 1], default=0)
    cc.echo(
        f"\nThe check adds {np.median(check / rest):.1%} to the median run, and up to {longest:.1%} to one of over 1 s."
    )
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
