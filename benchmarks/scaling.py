"""A wave's onset in one 3D dendrite on finer and finer meshes and on more ranks, beside the first release."""

import argparse
import resource

from common import cylinder_model, limit, measure, python_on, release

SIZES = {"100k": 0.05, "300k": 0.034, "1M": 0.0225, "10M": 0.0105}  # h in µm


def stop_after(steps):
    """A run has no limit of steps, so move its end once it has taken them."""
    from calcyte.simulation.run import Run

    def advance(run, take_step=Run.advance):
        take_step(run)
        if run.statistics.steps >= steps:
            run.end = run.t

    Run.advance = advance


def run(h, steps, with_limit):
    import calcyte as cc

    if steps:
        stop_after(steps)
    geometry = cc.geometry.dendrite(0.4, 0.15, 10, h, max_cells=50e6)
    simulation = cc.Simulation(cylinder_model(), geometry, cc.Rosenbrock(3e-2))
    result = simulation.run(0.16, [0, 0.16])
    found = result.statistics
    memory = geometry.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
    cc.echo(found)
    cc.echo(f"unknowns={found.unknowns} matrices={found.factorisations} iterations={found.iterations / found.solves}")
    cc.echo(f"step={found.seconds['stepping'] / found.factorisations} memory={memory / found.unknowns}")
    cc.echo(f"open={result.max('ryr.open')[-1]} limit={limit(simulation) if with_limit else 'nan'}")


def show(name, ranks, found):
    unknowns, step = found.figure("unknowns"), found.figure("step")
    print(
        f"{name:8}{unknowns:10.0f}{ranks:7}{found.figure('matrices'):7.0f}{found.figure('iterations'):12.2f}"
        f"{found.seconds:7.0f} s{step:7.2f} s{found.figure('limit'):7.2f} s{1e6 * step / unknowns:17.2f}"
        f"{found.figure('memory') / 1000:12.2f}{found.figure('open'):11.4f}".replace("nan s", "     "),
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases = ["100k:1", "100k:2", "1M:1", "1M:2"]
    parser.add_argument("cases", nargs="*", default=cases, help=f"SIZE:RANKS, with a size from {', '.join(SIZES)}")
    parser.add_argument("--steps", type=int, default=0, help="stop after so many steps, and leave out the release")
    parser.add_argument("--ten-million", action="store_true", help="run ten steps of that size alone, in about 18 GB")
    parser.add_argument("--only", type=float, metavar="H", help="run this one mesh in this process")
    parser.add_argument("--limit", action="store_true", help="with --only, also time the limit")
    args = parser.parse_args()
    if args.only:
        return run(args.only, args.steps, args.limit)
    if args.ten_million:
        args.cases, args.steps = ["10M:1"], 10
    print(
        f"{'':8}  unknowns  ranks  steps  iterations  process   a step    limit  µs/step/unknown  kB/unknown  most open"
    )
    on_one_rank = {}
    for size, ranks in ((size, int(ranks)) for size, ranks in (case.split(":") for case in args.cases)):
        command = *python_on(ranks), __file__, "--only", SIZES[size], "--steps", args.steps
        show("calcyte", ranks, new := measure(*command, "--limit", timeout=7200))
        if ranks == 1:
            on_one_rank[size] = new.figure("step")
        if ranks == 1 and not args.steps:
            show("release", ranks, old := measure(*command, env=release()))
            step, memory = (new.figure(key) / old.figure(key) for key in ("step", "memory"))
            print(f"  A step costs {step:.2f} of the release's, and an unknown {memory:.2f} of its memory.")
        elif ranks > 1 and size in on_one_rank:
            print(f"  A step is {on_one_rank[size] / new.figure('step'):.2f} times faster than on one rank.")


if __name__ == "__main__":
    main()
