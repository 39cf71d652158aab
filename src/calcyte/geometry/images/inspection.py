"""What `calcyte inspect` tells about an image. Nothing is meshed, so it is quick."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from calcyte.errors import GeometryError
from calcyte.geometry.images import labels
from calcyte.geometry.inspection import table
from calcyte.imagefiles.reading import read_image

_LEGEND = 20  # labels, and as many colours


def report(path: str, regions: dict[str, list[str]], as_json: bool, picture: Path | None) -> str:
    """`regions` has the names for some labels, as they were typed."""
    image = read_image(path, GeometryError)
    values = labels.checked_array(image.values)
    present = np.unique(values)
    facts: dict[str, Any] = {"shape": values.shape[::-1], "voxel": image.voxel, "type": str(values.dtype)}
    ranks = None
    if not regions and labels.is_grey(values, present):
        finite = present[np.isfinite(present)].tolist()
        facts["grey_levels"] = {"count": len(finite), "range": finite[:1] + finite[-1:]}
    else:
        names, ranks = _named(values, present, regions, path)
        facts |= _labelling(ranks, names)
    if picture:
        _draw(values if ranks is None else ranks, facts, picture)
    return json.dumps(facts, indent=2) if as_json else _described(facts)


def _named(values: np.ndarray, present: np.ndarray, regions: dict[str, list[str]], path: str) -> tuple[list[str], Any]:
    """The names of the labels or regions, and each voxel's place among them."""
    typed: Any = {
        name: [int(x) if x.removeprefix("-").isdecimal() else x for x in own] for name, own in regions.items()
    }
    named = labels.checked_regions(typed) if regions else {}
    if named:
        labels.check_labelling(values, named, path)
    owners = {label: name for name, own in named.items() for label in own}
    places: dict[str, int] = {}
    place = [places.setdefault(owners.get(label, str(label)), len(places)) for label in map(int, present)]
    return list(places), np.array(place, dtype=np.int32)[np.searchsorted(present, values)]


def _labelling(ranks: np.ndarray, names: list[str]) -> dict[str, Any]:
    found = {}
    for rank, span in enumerate(ndimage.find_objects(ranks + 1)):
        own = ranks[span] == rank
        found[names[rank]] = {
            "voxels": int(own.sum()),
            "pieces": ndimage.label(own)[1],
            "on_edge": any(part.start == 0 or part.stop == size for part, size in zip(span, ranks.shape, strict=True)),
        }
    one, other = np.sort(labels.unlike_neighbours(ranks), axis=0).astype(np.int64)
    pairs, faces = np.unique(one * len(names) + other, return_counts=True)
    contacts = zip(*np.divmod(pairs, len(names)), faces.tolist(), strict=True)
    return {"labels": found, "contacts": {f"{names[a]}|{names[b]}": count for a, b, count in contacts}}


def _described(facts: dict[str, Any]) -> str:
    shape, voxel = facts["shape"], facts["voxel"]

    def product(numbers: Any) -> str:
        return " × ".join(f"{number:.6g}" for number in numbers)

    lines = [f"{product(shape)} voxels of {facts['type']}, along {', '.join('xyz'[: len(shape)])}."]
    if voxel:
        lines += [f"Voxel: {product(voxel)} µm", f"Extent: {product(np.multiply(shape, voxel))} µm"]
    else:
        lines.append("The file has no voxel size. Give it as voxel= to from_image, or as spacing= to cc.Grid.")
    if grey := facts.get("grey_levels"):
        span = " to ".join(f"{level:.6g}" for level in grey["range"]) or "nothing"
        lines.append(f"It has {grey['count']} grey levels, from {span}, and is no labelling. cc.Grid can read it.")
        return "\n".join(lines)
    size = ("area (µm²)", "volume (µm³)")[len(shape) - 2]
    rows = [
        (
            name,
            str(own["voxels"]),
            own["voxels"] * math.prod(voxel) if voxel else "?",
            str(own["pieces"]),
            "yes" if own["on_edge"] else "no",
        )
        for name, own in facts["labels"].items()
    ]
    lines += table(("Label", "voxels", size, "pieces", "on the edge"), rows)
    contacts = [(pair, str(faces)) for pair, faces in facts["contacts"].items()]
    return "\n".join(lines + table(("Contact", "voxel faces"), contacts))


def _draw(values: np.ndarray, facts: dict[str, Any], path: Path) -> None:
    """A stack is shown as three of its planes. As in all our pictures, y points up."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    from calcyte.figures import marks, paper

    file = paper.checked_path(path) if path.suffix else path
    stack, names = values.reshape(-1, *values.shape[-2:]), list(facts.get("labels", ()))
    planes = np.unique(len(stack) * np.array([1, 2, 3]) // 4)
    corners = np.array([[-0.5, -0.5], np.array(facts["shape"][:2]) - 0.5]) * (facts["voxel"] or (1, 1))[:2]
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    panels = paper.panels(None, 1, len(planes), (1.5 + 3.5 * len(planes), 4))[0]
    for panel, z in zip(panels, planes, strict=True):
        place = {"origin": "lower", "extent": corners.T.ravel(), "interpolation": "nearest"}
        drawn = panel.imshow(colours[stack[z] % _LEGEND] if names else stack[z], cmap="gray", **place)
        if not names and facts["grey_levels"]["range"]:
            drawn.set_clim(*facts["grey_levels"]["range"])
        marks.frame(panel, corners, with_bar=bool(facts["voxel"]))
        if len(stack) > 1:
            panel.set_title(f"plane {z + 1} of {len(stack)}", fontsize="small")
    if names:
        handles = [Patch(facecolor=colour) for colour in colours[: len(names)]]
        marks.legend(panels[-1], handles, names[:_LEGEND], loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        paper.figure_of(panels[0]).colorbar(drawn, ax=panels, shrink=0.7)
    paper.save(paper.figure_of(panels[0]), file or path)
