"""Puffs spread from cluster to cluster: 36 clusters of 20 IP3 receptors, 5.5 µm apart, as in puff.py."""

import argparse

import numpy as np
from puff import SIDE, draw, graded_sheet, sheet_model

import calcyte as cc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", help="a folder for the traces, the events, the fields and pictures")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint in that folder")
    parser.add_argument("--t-end", type=float, default=3.4, help="in s")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    places = (np.arange(6) + 0.5) * SIDE / 6
    clusters = [cc.Cluster((x, y), channels=20) for x in places for y in places]
    geometry = graded_sheet(clusters, h=0.015)
    simulation = cc.Simulation(sheet_model(clusters), geometry, cc.Rosenbrock(5e-2, method="rodas3"))
    times = np.linspace(0, args.t_end, 341)
    result = simulation.run(
        args.t_end, times, args.out, seed=args.seed, fields=times[::17], resume=args.resume, overwrite=args.overwrite
    )

    cc.echo(result.statistics)
    events = result.events("ip3r")
    cc.echo(f"{len(events)} openings and closings in {len(set(events.cluster))} clusters.")
    cc.echo(f"At most {result.open_count('ip3r').max()} channels were open at once.")
    if result.folder:
        result.picture(result.folder / "wave.png", "stationary.bound")
        if geometry.comm.rank == 0:
            draw(result, result.folder / "puffs.png")


if __name__ == "__main__":
    main()
