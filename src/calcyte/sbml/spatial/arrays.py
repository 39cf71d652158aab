"""The arrays of numbers in a spatial file. libSBML decodes some kinds to nothing, so we read their text."""

import math
import re
import zlib
from typing import Any

import numpy as np

from calcyte.errors import GeometryError
from calcyte.sbml.library import word

MOST_SAMPLES = 2**27  # of one array: a gigabyte as numbers
_DIGITS = 32  # the most characters that a number may take, once it is inflated


def numbers(text: str, compression: str, count: int | None, what: str) -> np.ndarray:
    """`count` is how many there must be, if that is known."""
    if (count or 0) > MOST_SAMPLES:
        raise GeometryError(f"{what} has {count:,} samples, over the limit of {MOST_SAMPLES:,}. Crop it, or bin it.")
    found = _parsed(text, what)
    if compression == "deflated":
        data = _inflated(
            found.astype(np.int64).astype(np.uint8).tobytes(), (count or MOST_SAMPLES // 16) * _DIGITS, what
        )
        is_raw = len(data) == count  # as old files have it. Text would need a second byte for each number.
        found = np.frombuffer(data, np.uint8).astype(float) if is_raw else _parsed(data.decode("latin-1"), what)
    if count is not None and len(found) != count:
        raise GeometryError(f"{what} has {len(found):,} numbers, where it should have {count:,}. Export it again.")
    return found


def samples(field: Any) -> np.ndarray:
    """A sampled field, indexed by [z, y, x]."""
    shape = [getattr(field, f"getNumSamples{k}")() if getattr(field, f"isSetNumSamples{k}")() else 1 for k in (3, 2, 1)]
    what = f"The sampled field {field.getId()!r}"
    if min(shape) < 1:
        raise GeometryError(f"{what} has no samples along an axis. Correct its numSamples.")
    return numbers(field.getSamples(), word("CompressionKind", field.getCompression()), math.prod(shape), what).reshape(
        shape
    )


def _parsed(text: str, what: str) -> np.ndarray:
    try:
        return np.array(re.sub("[,;\0]", " ", text).split(), dtype=float)
    except ValueError:
        raise GeometryError(f"{what} holds text that is no number. Export it again.") from None


def _inflated(data: bytes, most: int, what: str) -> bytes:
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # programs write zlib, and the specification says gzip
    most = min(most, 8 * MOST_SAMPLES)
    try:
        found = stream.decompress(data, most + 1)
    except zlib.error as error:
        raise GeometryError(f"{what} cannot be inflated: {error}. Export it again.") from None
    if len(found) > most:
        raise GeometryError(f"{what} inflates past {most:,} bytes, the limit for its size. Export it again.")
    return found
