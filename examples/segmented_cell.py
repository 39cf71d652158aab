"""Calcium in a cell whose shape comes from a segmented image.

Channels open all over the plasma membrane for 50 ms. The thin processes have the most membrane for their volume, so
their calcium rises highest. The image is synthetic, and the influx, the pump, the pores and the matrix's buffer are
ours.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import calcyte as cc
from calcyte import calcium

HERE = Path(__file__).resolve().parent
IMAGE = (HERE if (HERE / "segmented_cell.tif").exists() else HERE.parent / "meshes") / "segmented_cell.tif"
REGIONS = {"cytosol": 1, "nucleus": 2, "mito": [3, 4, 5, 6, 7]}
REST = 0.136  # µM, at which the mitochondria's defaults balance
PLACES = {"thin process": (28.1, 17), "thick process": (29, 11.3), "soma": (16, 9.5)}


def cell_model() -> cc.Model:
    model = cc.Model()
    cytosol, nucleus, mito = (model.compartment(name) for name in REGIONS)
    pm, imm = model.membrane("pm", cytosol), model.membrane("imm", cytosol, mito)
    ca = model.species("ca", cytosol, diffusion=220, initial=REST)
    ca_nucleus = model.species("ca_nucleus", nucleus, diffusion=220, initial=REST)
    ca_mito = model.species("ca_mito", mito, diffusion=220, initial=0.2)
    model.add(calcium.Buffer(ca), calcium.Buffer(ca_nucleus, name="nuclear_buffer"))
    model.add(calcium.Buffer(ca_mito, total=10000, k_on=10, k_off=1000, diffusion=0, name="matrix_buffer"))
    model.add(calcium.MCU(imm, ca, ca_mito), calcium.NCLX(imm, ca, ca_mito))
    model.flux(pm, target=ca, rate=cc.bump(model.t, 0.02, 0.07, height=300), name="influx")
    model.flux(pm, ca, rate=50 * (ca - REST), name="pump")
    model.flux(model.membrane("envelope", cytosol, nucleus), ca, ca_nucleus, 20 * (ca - ca_nucleus), name="pores")
    for name, place in PLACES.items():
        model.probe(name, ca, place)
    return model


def draw(geometry, result) -> Figure:
    figure = Figure(figsize=(9, 5), layout="constrained")
    panels = figure.subplot_mosaic([["mesh", "traces"], ["calcium", "traces"]], width_ratios=(3, 2))
    geometry.plot(ax=panels["mesh"])
    result.picture({"ca": "cytosolic Ca²⁺"}, times=0.06, ax=panels["calcium"])
    result.plot(*PLACES, overlay=True, ax=panels["traces"])
    panels["traces"].set_ylabel("cytosolic Ca²⁺ (µM)")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--h", type=float, default=0.25, help="the size of the mesh's cells in µm")
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in that folder")
    args = parser.parse_args()

    geometry = cc.geometry.from_image(IMAGE, REGIONS, h=args.h)
    result = cc.Simulation(cell_model(), geometry).run(
        0.3, np.linspace(0, 0.3, 151), args.out, overwrite=args.overwrite
    )
    cc.echo(geometry)
    for name in PLACES:
        cc.echo(f"In the {name}, calcium peaks at {result.probe(name).max():.2f} µM.")
    if result.folder:
        figure = draw(geometry, result)  # on all ranks
        if geometry.comm.rank == 0:
            figure.savefig(result.folder / "cell.png")


if __name__ == "__main__":
    main()
