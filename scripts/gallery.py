"""Remake the pictures of docs/gallery.md by running the commands that stand on that page."""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image
from scipy.spatial import KDTree

import calcyte as cc

ROOT = Path(__file__).resolve().parent.parent
RUNS, PICTURES = ROOT / "results" / "gallery", ROOT / "docs" / "images" / "gallery"
WIDTH, COLOURS, MOST_BYTES = 1200, 256, 60_000

# The examples that draw their own picture, and its name. The functions below draw the results of the others.
OWN = {
    "backpropagation": "spike.png",
    "branch_wave": "wave.png",
    "calcium_wave": "wave.png",
    "cluster_wave": "wave.png",
    "dendrite_3d": "wave.png",
    "dendrite_wave": "wave.png",
    "frap": "frap.png",
    "learned_ryr": "gates.png",
    "minimal_wave": "wave.png",
    "notebook": "figure.png",
    "oscillator": "wave.png",
    "organelles": "cell.png",
    "pairing": "pairing.png",
    "puff": "puffs.png",
    "segmented_cell": "cell.png",
    "spark": "spark.png",
    "spine": "spine.png",
    "tree_wave": "wave.png",
    "uncaging": "uncaging.png",
}
CALCIUM, OPEN = {"ca": "cytosolic Ca²⁺"}, {"ryr.open": "RyR open fraction"}
TRACES = {
    "cortex_eeg": {"mode.mean": "disturbance (mV)"},
    "ligand_release": {"B": "ligand B", "R1o_molecules": "bound receptors (1/µm²)", "A": "released A"},
    "membrane_binding": {"A_molecules": "free ligand A (1/µm³)", "B_molecules": "bound ligand B (1/µm²)"},
    "own_mechanisms": CALCIUM | {"channel.open": "open fraction"},
    "radial_wave": CALCIUM | OPEN | {"ca_er": "ER Ca²⁺"},
    "wave_threshold": CALCIUM | OPEN,
}


def commands() -> dict[str, list[str]]:
    """Each example with its options, but for `--out`, by the name of that folder."""
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    found = re.findall(r"^calcyte example (.*) --out results/(\w+)$", page, re.M)
    return {name: shlex.split(command) for command, name in found}


def draw_errors(table: Path, path: Path) -> None:
    rows = np.genfromtxt(table, delimiter=",", names=True)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for norm, order, axes in zip(("L2", "H1"), (2, 1), figure.subplots(1, 2), strict=True):
        for example in (1, 2):
            own = rows[rows["example"] == example]
            axes.loglog(own["h"], own[norm], "o-", label=f"Example {example}")
        axes.loglog(own["h"], own[norm][0] / 2 * (own["h"] / own["h"][0]) ** order, "k:", label=f"order {order}")
        axes.set(xlabel="mesh size h (µm)", ylabel=f"{norm} error")
        axes.set_xticks(own["h"], [f"{h:.3f}" for h in own["h"]])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
        axes.legend(frameon=False)
    figure.savefig(path, dpi=300)


def draw_traces(result: cc.Result, labels: dict[str, str], path: Path) -> None:
    panels = Figure(figsize=(8.5, 2.8), layout="constrained").subplots(1, len(labels), squeeze=False)[0]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.margins(x=0)
    result.plot(path, labels, ax=panels)


def draw(name: str, folder: Path) -> Path:
    path = folder / OWN.get(name, "gallery.png")
    if name == "convergence":
        draw_errors(folder / "errors.csv", path)
    elif name not in OWN:
        draw_traces(cc.load(folder), TRACES[name], path)
    return path


def with_palette(image: Image.Image) -> Image.Image:
    """A colour's votes are the root of its area. Else the background would leave too few for smooth fields."""
    pixels = np.array(image).reshape(-1, 3)
    colours, places, areas = np.unique(pixels, axis=0, return_inverse=True, return_counts=True)
    votes = Image.fromarray(np.repeat(colours, np.sqrt(areas).astype(int), axis=0)[None])
    chosen = votes.quantize(COLOURS - 1, Image.Quantize.MEDIANCUT, kmeans=3).getpalette()
    palette = np.vstack([[255, 255, 255], np.reshape(chosen, (-1, 3))])
    indexed = Image.fromarray(KDTree(palette).query(colours)[1][places].astype(np.uint8).reshape(image.size[::-1]))
    indexed.putpalette(palette.ravel().tolist())
    return indexed


def shrink(source: Path, target: Path) -> None:
    """As wide as the limit on the file's size allows."""
    whole = Image.open(source).convert("RGB")
    for width in range(WIDTH, 300, -50):
        image = whole.copy()
        image.thumbnail((width, width), Image.Resampling.BOX)
        with_palette(image).save(target, optimize=True)
        if target.stat().st_size < MOST_BYTES:
            return


def run_notebook(folder: Path) -> None:
    import nbformat
    from nbclient import NotebookClient

    folder.mkdir(parents=True, exist_ok=True)
    notebook = nbformat.read(ROOT / "examples" / "figure.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}).execute()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the pictures; by default all")
    parser.add_argument("--draw-only", action="store_true", help="use the runs that are in results/gallery")
    args = parser.parse_args()

    options = commands() | {"notebook": []}
    if unknown := set(args.names) - set(options):
        parser.error(f"docs/gallery.md has no command for {', '.join(sorted(unknown))}")
    PICTURES.mkdir(parents=True, exist_ok=True)
    for name in args.names or options:
        if name == "notebook" and not args.draw_only:
            run_notebook(RUNS / name)
        elif not args.draw_only:
            print(f"Running {name}", flush=True)
            example, *rest = options[name]
            script = ROOT / "examples" / f"{example}.py"
            subprocess.run([sys.executable, script, *rest, "--out", RUNS / name, "--overwrite"], check=True)
        shrink(draw(name, RUNS / name), PICTURES / f"{name}.png")


if __name__ == "__main__":
    main()
