"""Long lists of numbers, read quickly. Anything amiss is a ValueError, to which the caller adds the place."""

import re
import warnings

import numpy as np

from calcyte.geometry.record import Floats, Indices


def parse(text: bytes) -> Floats:
    """Numbers with white space between them."""
    if not text.strip():
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # older NumPy only warns, and stops early
        try:
            return np.fromstring(text.replace(b"D", b"E"), sep=" ")  # Fortran's 1.0D-3
        except (ValueError, DeprecationWarning):
            words = re.finditer(rb"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eED][-+]?\d+)?(?!\S))\S+", text)
            word = next((found[0] for found in words), b"?")
            raise ValueError(f"{word[:40].decode(errors='replace')!r} is not a number") from None


def whole(numbers: np.ndarray) -> Indices:
    with np.errstate(invalid="ignore"):
        integers = numbers.astype(np.int64)
    if len(odd := numbers[integers != numbers]):
        raise ValueError(f"{odd[0]} stands where an integer belongs")
    return integers


def table(numbers: np.ndarray, count: int, width: int) -> np.ndarray:
    if len(numbers) != count * width:
        verdict = "it is cut short" if len(numbers) < count * width else "it has too many"
        raise ValueError(f"it announces {count} rows of {width} numbers but holds {len(numbers)} numbers, so {verdict}")
    return numbers.reshape(count, width)


def leading_run(numbers: Indices, width: int, heading: slice) -> Indices:
    """The leading rows of this width whose columns `heading` equal those of the first row."""
    rows = numbers[: len(numbers) // width * width].reshape(-1, width)
    ahead = 1
    while ahead < len(rows):  # doubling keeps the cost in proportion to the run, however short
        ahead *= 2
        if (differs := (rows[:ahead, heading] != rows[0, heading]).any(axis=1)).any():
            return rows[: differs.argmax()]
    return rows
