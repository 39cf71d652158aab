"""Mesh a plasma membrane and its ER, compare the mesh with them, and run the spine's calcium model in it."""

import argparse
import time
from pathlib import Path

import common  # noqa: F401  (it puts the examples on the path)
import numpy as np
from spine import spine_model

import calcyte as cc


def measure(file):
    """The volume and area of a surface by VTK, which shares no code with the mesher or our readers."""
    import pyvista

    surface = pyvista.read(file).extract_surface(algorithm="dataset_surface")
    return surface.volume, surface.area


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pm", type=Path, help="the plasma membrane, in µm")
    parser.add_argument("er", type=Path, help="the ER membrane, in µm")
    parser.add_argument("--h", type=float, help="in µm")
    parser.add_argument("--t-end", type=float, default=0.01, help="in s; 0 to mesh only")
    parser.add_argument("--out", help="a folder for the traces, the fields and a picture")
    args = parser.parse_args()

    start = time.perf_counter()
    geometry = cc.geometry.from_surfaces({"cytosol": args.pm, "er": args.er}, args.h)
    cells = geometry.mesh.topology.index_map(3).size_global
    cc.echo(f"{cells} cells in {time.perf_counter() - start:.1f} s")
    (cell_volume, pm_area), (er_volume, er_area) = measure(args.pm), measure(args.er)
    figures = {
        "cytosol volume": (geometry.volume("cytosol"), cell_volume - er_volume),
        "ER volume": (geometry.volume("er"), er_volume),
        "plasma membrane area": (geometry.area("cytosol"), pm_area),
        "ER membrane area": (geometry.area("cytosol", "er"), er_area),
    }
    for what, (meshed, given) in figures.items():
        cc.echo(f"{what}: {meshed:.5g} against {given:.5g}, {meshed / given - 1:+.2%}")

    if args.t_end:
        simulation = cc.Simulation(spine_model(geometry), geometry, cc.Rosenbrock(rtol=1e-2))
        times = np.linspace(0, args.t_end, 11)
        result = simulation.run(args.t_end, times, args.out)
        cc.echo(result.statistics)
        cc.echo(f"Cytosolic calcium: mean up to {result.mean('ca').max():.3g} µM, least {result.min('ca').min():.3g}")
        if result.folder:
            result.picture(result.folder / "surfaces.png", "ca", "ca_er", times=times[[2, 5, 10]])
    if any(abs(meshed / given - 1) > 0.02 for meshed, given in figures.values()):
        raise SystemExit("The mesh is more than 2 % off.")


if __name__ == "__main__":
    main()
