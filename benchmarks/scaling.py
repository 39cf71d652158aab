"""A wave's onset in one 3D dendrite on finer and finer meshes, and on more and more ranks."""

import argparse
import resource

from common import cylinder_model, measure, python_on

SIZES = {"100k": 0.05, "300k": 0.034, "1M": 0.0225}  # h in µm


def run(h):
    import calcyte as cc

    geometry = cc.geometry.dendrite(0.4, 0.15, 10, h)
    result = cc.Simulation(cylinder_model(), geometry, cc.Rosenbrock(3e-2)).run(0.16, [0.16])
    found = result.statistics
    memory = geometry.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    cc.echo(found)
    cc.echo(f"unknowns={found.unknowns} matrices={found.factorisations} iterations={found.iterations / found.solves}")
    cc.echo(f"stepping={found.seconds['stepping']} memory={memory} open={result.max('ryr.open')[0]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases = ["100k:1", "100k:2", "100k:4", "100k:8", "1M:1", "1M:2"]
    parser.add_argument("cases", nargs="*", default=cases, help=f"SIZE:RANKS, with a size from {', '.join(SIZES)}")
    parser.add_argument("--only", type=float, metavar="H", help="run this one mesh in this process")
    args = parser.parse_args()
    if args.only:
        return run(args.only)
    print(" unknowns  ranks  steps  iterations  stepping  process  µs/step/unknown  kB/unknown  most open")
    for size, ranks in (case.split(":") for case in args.cases):
        found = measure(*python_on(int(ranks)), __file__, "--only", SIZES[size])
        unknowns, steps, stepping = (found.figure(key) for key in ("unknowns", "matrices", "stepping"))
        print(
            f"{unknowns:9.0f}{ranks:>7}{steps:7.0f}{found.figure('iterations'):12.2f}{stepping:8.1f} s"
            f"{found.seconds:7.1f} s{1e6 * stepping / steps / unknowns:17.2f}"
            f"{found.figure('memory') / unknowns / 1000:12.2f}{found.figure('open'):11.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
