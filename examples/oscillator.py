"""A well-mixed calcium oscillator from an SBML file becomes a wave in a cell.

The file has no space. In the cell, the ER fills the cytosol as a fine network, so both share one region. One end has
the file's IP3, and sets the pace. The rest has less, so that each spike comes later there.
"""

import argparse
from pathlib import Path

import numpy as np
import ufl
from matplotlib.figure import Figure

import calcyte as cc

FILE = Path(__file__).resolve().parent / "oscillator.xml"
LENGTH, WIDTH, T_END = 100, 40, 100


def in_a_cell(imported, h):
    geometry = cc.geometry.cell({"cytosol": cc.geometry.Ellipsoid((LENGTH / 2, WIDTH / 2))}, h)
    cell = imported.in_space(geometry, {"Cytosol": "cytosol", "ER": "cytosol"}, diffusion={"ca": 20, "ca_er": 2})
    model = cell.model
    model["ip3"].initial = 0.36 + 0.14 / (1 + ufl.exp((model.x[0] + 30) / 3))
    model.probe("axis", model["ca"], (-LENGTH / 2 + 1, 0), (LENGTH / 2 - 1, 0))
    return cc.Simulation(model, geometry)


def draw(mixed, result) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplot_mosaic([["mixed", "scan"], ["cell", "scan"]])
    panels["mixed"].plot(mixed["time"], mixed["[ca]"])
    panels["mixed"].set(xlabel="time (s)", ylabel="Ca²⁺ (µM)", title="As the file has it")
    result.picture({"ca": "Ca²⁺"}, times=80, ax=panels["cell"])
    result.line_scan("axis").plot(ax=panels["scan"])
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--h", type=float, default=2, help="the size of the mesh's cells in µm")
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    args = parser.parse_args()

    imported = cc.sbml.read(FILE)
    mixed = imported.simulate(T_END, 600)
    simulation = in_a_cell(imported, args.h)
    result = simulation.run(T_END, np.linspace(0, T_END, 301), args.out, overwrite=args.overwrite)
    cc.echo(f"Well mixed, calcium peaks at {mixed['[ca]'].max():.2f} µM.")
    cc.echo(f"In the cell, the wave reaches {result.probe('axis')[150:, -1].max():.2f} µM at the far end.")
    if result.folder:
        figure = draw(mixed, result)  # on all ranks
        if simulation.geometry.comm.rank == 0:
            figure.savefig(result.folder / "wave.png")


if __name__ == "__main__":
    main()
