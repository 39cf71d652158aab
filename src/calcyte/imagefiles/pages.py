"""Images that Pillow reads: PNG above all, and TIFF whose compression tifffile leaves to other packages."""

import warnings
from pathlib import Path

import numpy as np
import PIL.Image
from PIL import ImageSequence

from calcyte.imagefiles.image import BadImage, Image, in_colour, limit_bytes


def read_pages(path: Path) -> Image:
    """Each page of a stack is one z."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PIL.Image.DecompressionBombWarning)  # there is our own limit
            warnings.filterwarnings("error", "(?i).*(truncated|corrupt)")  # or the last pages would just be missing
            with PIL.Image.open(path) as file:
                pixels = sum(page.width * page.height for page in ImageSequence.Iterator(file))
                limit_bytes(pixels, 1 if file.mode in "1LP" else 2 if ";16" in file.mode else 4)
                if len(file.getbands()) > 1:
                    raise in_colour()
                pages = [np.array(page) for page in ImageSequence.Iterator(file)]
                return Image(np.array(pages) if len(pages) > 1 else pages[0], has_palette=file.mode == "P")
    except PIL.Image.DecompressionBombError:
        most = 2 * (PIL.Image.MAX_IMAGE_PIXELS or 0)
        raise BadImage(f"would inflate past the limit of {most:,} pixels a page. Crop it, or bin it.") from None
