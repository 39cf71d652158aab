"""Writing files so that a reader never finds half of one, and so that a failure is the same on all ranks."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.parallel import shared_errors


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"Could not write {path}: {error.strerror or error}. Check that the disk has room and that the "
            "folder may be written to. What was written before is whole."
        ) from error


def replace_text(path: Path, text: str, durable: bool = False) -> None:
    """Write a file under another name, and then move it into place."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            if durable:
                sync(file)
        os.replace(draft, path)


def save_distributed(comm: MPI.Intracomm, path: Path, part: np.ndarray, axis: int = 0, durable: bool = False) -> int:
    """Write one NumPy file in which the ranks' matrices are joined along an axis, and return its length.

    Each rank writes its own part, and sees no other.
    """
    counts = comm.allgather(part.shape[axis])
    before, total = sum(counts[: comm.rank]), sum(counts)
    head = header((total, part.shape[1]) if axis == 0 else (len(part), total), part.dtype)
    runs = [(before * part.shape[1], part)] if axis == 0 else [(k * total + before, row) for k, row in enumerate(part)]
    with shared_errors(comm), writing(path), open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
        if comm.rank == 0:
            file.write(head)
        for start, values in runs:
            file.seek(len(head) + start * part.itemsize)
            file.write(values.tobytes())
        if durable:
            sync(file)
    return total


def sync(file: IO[Any]) -> None:
    """See that it is on the disk, and so outlives a crash of the machine."""
    file.flush()
    os.fsync(file.fileno())


def header(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """What precedes the numbers in a NumPy file."""
    buffer = io.BytesIO()
    description = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, description)
    return buffer.getvalue()
