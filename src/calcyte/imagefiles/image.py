"""What is read from an image file, and how much of it may be."""

import math
from dataclasses import dataclass

import numpy as np

MOST_BYTES = 2**30  # of an image once it is inflated


class BadImage(Exception):
    """What is wrong with a file, and the mend. It reads on from the file's name."""


@dataclass(frozen=True)
class Image:
    values: np.ndarray
    """As they are stored, indexed by [y, x] or [z, y, x]."""
    voxel: tuple[float, ...] | None = None
    """In µm along x, y and z, if the file has all of them."""
    has_palette: bool = False
    """Whether the values only stand for colours. That suits labels, but not intensities."""


def limit_bytes(*factors: int) -> None:
    if (size := math.prod(map(int, factors))) > MOST_BYTES:
        raise BadImage(
            f"would inflate to {size / 2**30:.3g} GiB, over the limit of {MOST_BYTES / 2**30:g} GiB. "
            "Crop it to the cell, or bin it."
        )


def in_colour() -> BadImage:
    return BadImage("is in colour. Save one channel as a grey image, or pass it as an array.")
