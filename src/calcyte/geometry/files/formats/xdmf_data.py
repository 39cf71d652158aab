"""The arrays of an XDMF file, of which a rank reads only the part that it needs. Anything amiss is a ValueError."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from calcyte.errors import GeometryError
from calcyte.geometry.files import numbers


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]
    read: Callable[[int, int], np.ndarray]
    """The numbers from one place up to another, counted row after row."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rows(self, rows: range, width: int) -> np.ndarray:
        return self.read(rows.start * width, rows.stop * width).reshape(-1, width)

    def row_count(self, width: int) -> int:
        if self.size % width:
            raise ValueError(f"its {self.size} numbers do not make rows of {width}")
        return self.size // width


def stored(item: Element, path: Path) -> Stored:
    """What a DataItem in the file at `path` describes."""
    if item.get("ItemType", "Uniform") != "Uniform" or "Reference" in item.attrib:
        raise ValueError("its data are computed from other data. Convert it to VTU with ParaView")
    shape = tuple(int(length) for length in item.get("Dimensions", "").split())
    if (file := data_file(item, path)) is None:
        values = numbers.parse((item.text or "").strip().encode()).reshape(shape or -1)
        return Stored(values.shape, lambda start, stop: values.ravel()[start:stop])
    return _in_hdf5(item, file, shape) if _format(item) == "HDF" else _in_binary(item, file, shape)


def data_file(item: Element, path: Path) -> Path | None:
    """None if the numbers stand in the XML. Some programs write down their own folder, which may since have moved."""
    if _format(item) not in ("HDF", "BINARY"):
        return None
    source = (item.text or "").strip()
    name = _file_and_key(source)[0] if _format(item) == "HDF" else source
    for file in (path.parent / name, path.parent / Path(name.replace("\\", "/")).name):
        if file.is_file():
            return file
    raise GeometryError(f"Its data are in {name}, which is missing. Copy that file along with it.")


def _format(item: Element) -> str:
    return item.get("Format", "XML").upper()


def _file_and_key(source: str) -> tuple[str, str]:
    name, _, key = source.partition(":/") if ":/" in source[2:] and source[1] != ":" else source.rpartition(":")
    return name, key


def _in_binary(item: Element, file: Path, shape: tuple[int, ...]) -> Stored:
    kind = {"i": "i", "u": "u"}.get(item.get("NumberType", item.get("DataType", "Float"))[0].lower(), "f")
    dtype = np.dtype((">" if item.get("Endian") == "Big" else "<") + kind + item.get("Precision", "4"))
    seek = int(item.get("Seek", 0))
    held = (file.stat().st_size - seek) // dtype.itemsize
    if held < math.prod(shape):
        raise ValueError(f"{file.name} is cut short")

    def read(start: int, stop: int) -> np.ndarray:
        return np.fromfile(file, dtype, stop - start, offset=seek + start * dtype.itemsize).astype(dtype.type)

    return Stored(shape or (held,), read)


def _in_hdf5(item: Element, file: Path, announced: tuple[int, ...]) -> Stored:
    source = (item.text or "").strip()
    key = _file_and_key(source)[1]
    with _dataset(file, key) as dataset:
        shape = tuple(dataset.shape)
    if announced and math.prod(shape) != math.prod(announced):
        raise ValueError(f"{source} has the shape {shape}, not {announced}, as when two grids share a name")
    width = math.prod(shape[1:]) or 1

    def read(start: int, stop: int) -> np.ndarray:
        with _dataset(file, key) as dataset:
            rows = dataset[start // width : math.ceil(stop / width)] if shape else dataset[()]
            values = np.asarray(rows, dtype=dataset.dtype.type if dataset.dtype.kind in "iuf" else np.int64)
        return values.ravel()[start % width :][: stop - start]

    return Stored(shape or (1,), read)


@contextmanager
def _dataset(file: Path, key: str) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(file, "r") as data:
            yield data[key]
    except (OSError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise ValueError(f"{file.name} is cut short or damaged, or lacks {key} ({error})") from None
