"""The one way from a file's name to an image."""

import os
from importlib.util import find_spec
from pathlib import Path

from calcyte.errors import CalcyteError
from calcyte.imagefiles.image import BadImage, Image

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # how such a file begins


def is_image(name: str | os.PathLike[str]) -> bool:
    return Path(name).suffix.lower() in (".tif", ".tiff", ".png")


def read_image(name: str | os.PathLike[str], error: type[CalcyteError], any_stack: bool = False) -> Image:
    """Read a TIFF or PNG file, or raise the caller's kind of `error`.

    `any_stack` is for a caller who has been told what the axes are. Each page is then one z, even if it is a time.
    """
    path = Path(name).expanduser()
    try:
        with path.open("rb") as file:
            is_tiff = file.read(4) in _TIFF
        if is_tiff and find_spec("tifffile"):
            from calcyte.imagefiles.tiff import read_tiff

            return read_tiff(path, any_stack)
        if is_tiff and not any_stack:
            raise BadImage("is a TIFF file, whose axes and scale need tifffile. Run: pip install 'calcyte[images]'")
        from calcyte.imagefiles.pages import read_pages

        return read_pages(path)
    except BadImage as fault:
        raise error(f"{name} {fault}") from None
    except Exception as fault:  # a damaged file fails in the decoders, with errors of any type
        cause = getattr(fault, "strerror", None) or str(fault) or type(fault).__name__
        raise error(f"{name} cannot be read as an image: {cause}. Give a whole TIFF or PNG file.") from fault
