"""TIFF files, with the axes and the voxel size that ImageJ or OME give them."""

import logging
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from calcyte.imagefiles.image import BadImage, Image, in_colour, limit_bytes
from calcyte.imagefiles.pages import read_pages

_MICRONS = {"m": 1e6, "cm": 1e4, "mm": 1e3, "nm": 1e-3, "pm": 1e-6, "å": 1e-4, "\\u00c5": 1e-4, "inch": 25400.0}
_MICRONS |= dict.fromkeys(["um", "\u00b5m", "\u03bcm", "\\u00b5m", "micron", "microns", "micrometer"], 1.0)
_OF_PRINT = 20.0  # µm: a pixel in inches or cm that is larger, as at 72 or 300 dpi, is a printer's
_PLAIN, _DEFLATED = 1, (8, 32946)  # compressions
_NOT_SPACE = {"T": "time points", "C": "channels"}


def read_tiff(path: Path, any_stack: bool) -> Image:
    """With `any_stack`, each page is one z, whatever the file says of it."""
    with _damage_raised(), tifffile.TiffFile(path) as file:
        stacks: list[Any] = list(file.series)
        first, page = stacks[0], stacks[0].keyframe
        if page.samplesperpixel > 1:
            raise in_colour()
        if not any_stack:
            _check_axes(stacks, file.is_ome)
        limit_bytes(sum(math.prod(stack.shape) for stack in stacks), first.dtype.itemsize)
        if page.compression == _PLAIN or (page.compression in _DEFLATED and page.predictor < 3):
            _check_strips(stacks)
            values = np.concatenate([stack.asarray().reshape(-1, *stack.keyframe.shape) for stack in stacks])
            values = values[0] if len(values) == 1 else values
        else:
            values = read_pages(path).values
        has_palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej
        sizes = (_ome_voxel(file.ome_metadata) if file.is_ome else _tag_voxel(page, file))[: values.ndim]
        return Image(values, tuple(sizes) if all(0 < size < math.inf for size in sizes) else None, has_palette)


def _check_axes(stacks: list[Any], is_ome: bool) -> None:
    """Some programs write each plane as an image of its own."""
    axes = {axis: size for axis, size in zip(stacks[0].axes, stacks[0].shape, strict=True) if size > 1}
    found = [f"{size} {_NOT_SPACE[axis]}" for axis, size in axes.items() if axis in _NOT_SPACE]
    if len(stacks) > 1 and (is_ome or any(stack.shape != stacks[0].keyframe.shape for stack in stacks)):
        found.append(f"{len(stacks)} separate images")
    if found or sum(size > 1 for size in stacks[0].shape[:-2]) > 1:
        raise BadImage(
            f"has {' and '.join(found) or f'the shape {stacks[0].shape}'}, but only z, y and x may be left. "
            "Save one of them, as with Fiji's Image > Duplicate, or pass it as an array. "
            "If they are really slices, say so in Image > Properties."
        )


def _check_strips(stacks: list[Any]) -> None:
    """tifffile would fill in what is missing with zeros, and inflate a strip however far past its stated size."""
    for stack in stacks:
        if any(page is None for page in stack):
            raise ValueError("some of its planes are missing")
        if stack.keyframe.compression in _DEFLATED:
            limit_bytes(most := math.prod(stack.keyframe.chunks) * stack.dtype.itemsize)
            for page in stack:
                for strip, _ in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
                    if len(zlib.decompressobj().decompress(strip or b"", most + 1)) > most:
                        raise ValueError("a strip inflates past its stated size")


def _ome_voxel(text: Any) -> list[float]:
    pixels: Any = ElementTree.fromstring(text).find(".//{*}Pixels")
    return [
        float(pixels.get(f"PhysicalSize{axis}", 0)) * _microns(pixels.get(f"PhysicalSize{axis}Unit", "um"))
        for axis in "XYZ"
    ]


def _tag_voxel(page: Any, file: Any) -> list[float]:
    """The tags hold pixels per unit. ImageJ names the unit in its description, and leaves out a spacing of 1."""
    notes = file.imagej_metadata or {}
    unit = notes.get("unit", {2: "inch", 3: "cm"}.get(page.tags.valueof("ResolutionUnit")))
    ratios = (page.tags.valueof(f"{axis}Resolution", (0, 1)) for axis in "XY")
    sizes = [span / pixels if pixels else 0 for pixels, span in ratios]
    sizes.append(abs(float(notes.get("spacing", "unit" in notes))))
    sizes = [size * _microns(notes.get(f"{axis}unit", unit)) for axis, size in zip("xyz", sizes, strict=True)]
    return [0, 0, 0] if unit in ("inch", "cm") and sizes[0] > _OF_PRINT else sizes


def _microns(unit: object) -> float:
    """It is 0 for "pixel", or whatever else is no length."""
    return _MICRONS.get(str(unit).lower(), 0)


@contextmanager
def _damage_raised() -> Iterator[None]:
    """Where a file is cut short, tifffile logs that and goes on with the pages that it has."""
    logger, errors = logging.getLogger("tifffile"), []

    def noted(record: logging.LogRecord) -> bool:
        message = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.ERROR or " series " in message or "failed to read" in message:
            errors.append(message)
        return False

    logger.addFilter(noted)
    try:
        yield
    finally:
        logger.removeFilter(noted)
    if errors:
        raise ValueError(errors[0])
