"""Where the puffs of examples/cluster_wave.py turn into waves, and how far the calcium of one puff reaches.

It prints the tables of docs/channels.md. A run ends as soon as it has a wave, or else after the paper's 3.4 s.
"""

import argparse
from time import process_time

import common  # noqa: F401
import numpy as np
from cluster_wave import WAVE, cluster_sheet, firings, grid, open_clusters
from puff import CENTRE, graded_sheet, sheet_model

import calcyte as cc

POINTS = [(0.2, 3), (0.2, 4), (1, 4), (1, 5.5)]  # IP3 and spacing, on both sides of the transition
DISTANCES = (2, 3, 4, 5.5)


def row(*cells):
    cc.echo(f"| {' | '.join(map(str, cells))} |")


def reach(count, seconds=0.5):
    """Calcium at each of the distances from one cluster whose channels are held open."""
    clusters = [cc.Cluster(CENTRE, 20, schedule={0: count})]
    model = sheet_model(clusters)
    points = [(CENTRE[0] + distance, CENTRE[1]) for distance in DISTANCES]
    probes = [model.probe(f"ca_{k}", model["ca"], point) for k, point in enumerate(points)]
    geometry = graded_sheet(clusters, 0.015).refined(
        4
    )  # the edge of the raised calcium is steep, and far from the pore
    result = cc.Simulation(model, geometry, cc.Rosenbrock(1e-2), check_mesh=False).run(seconds, [0, seconds])
    return [result.probe(probe)[-1] for probe in probes]


def runs(ip3, spacing, seeds):
    """For each seed: how many clusters fired, the most that were open at once, and when the run ended."""
    example = cluster_sheet(ip3, spacing)
    model = example.model
    for k, position in enumerate(grid(spacing)[1]):
        model.probe(f"pore_{k}", model["ip3r.channels"], tuple(position), domain=model["cytosol"])
    simulation = cc.Simulation(model, example.geometry, example.stepper, check_mesh=False)

    def has_wave(now):
        return sum(now.traces[f"pore_{k}.0"] > 0.1 for k in range(36)) >= WAVE

    for seed in seeds:
        start = process_time()
        result = simulation.run(3.4, np.linspace(0, 3.4, 681), seed=seed, until=has_wave)
        events = result.events("ip3r")
        times, distances = firings(events, spacing)
        most = open_clusters(events).max(initial=0)
        correlation = f"{np.corrcoef(distances, times)[0, 1]:.2f}" if most >= WAVE else "none"
        cc.echo(
            f"{ip3:g} µM, {spacing:g} µm, seed {seed}: by {result.times[-1]:.2f} s, {len(times)} fired and {most} were "
            f"open at once; correlation {correlation}; {len(events)} events in {process_time() - start:.0f} s"
        )
        yield len(times), most, result.times[-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--at", nargs=2, type=float, action="append", metavar=("IP3", "SPACING"), help="may be repeated"
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    args = parser.parse_args()

    found = {tuple(point): list(runs(*point, args.seeds)) for point in args.at or POINTS}
    row("IP3 (µM)", "Spacing (µm)", "Waves", "Clusters that fired", "Most open at once", "End of the run (s)")
    row(*["---"] * 6)
    for (ip3, spacing), own in found.items():
        fired, most, ends = np.transpose(own)
        lists = [", ".join(f"{value:.2g}" for value in column) for column in (fired, most, ends)]
        row(f"{ip3:g}", f"{spacing:g}", f"{sum(most >= WAVE)} of {len(own)}", *lists)
    if not args.at:
        cc.echo("")
        row("Open channels", *(f"{distance:g} µm" for distance in DISTANCES))
        row(*["---"] * 5)
        for count in (1, 5, 10):
            row(count, *(f"{level:.2g}" for level in reach(count)))


if __name__ == "__main__":
    main()
