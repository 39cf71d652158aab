"""A run's state on disk, from which it can go on with any number of ranks.

    checkpoint/state.json          all plain values, and the name and the checksums of the arrays
    checkpoint/previous.json       the same for the checkpoint before, in case the last is damaged
    checkpoint/arrays-3f2a/        a NumPy file for each array of `nodal.own_rows`

The arrays are written first and state.json is replaced last, so a checkpoint is whole or not there.
Format 1 has no checksums and no previous.json.
"""

import io
import json
import secrets
import shutil
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.discretization import Discretization
from calcyte.errors import OutputError
from calcyte.output.storage.files import replace_text, sync_path, write_ranges, writing
from calcyte.output.storage.nodal import NodalState, own_rows
from calcyte.parallel import on_root, shared_errors, warn

FORMAT = 2
STATE, PREVIOUS = "state.json", "previous.json"
_SEAL = b'{"checksum": "%08x", '  # how a state begins: with the CRC-32 of all that follows

type Description = dict[str, Any]  # what a state.json says


def exists(folder: Path) -> bool:
    return (folder / STATE).exists() or (folder / PREVIOUS).exists()


def save(
    folder: Path,
    discrete: Discretization,
    values: Mapping[str, Any],
    vectors: Mapping[str, np.ndarray],
    previous: Description | None,
) -> Description:
    """`values` are the same on all ranks, and `vectors` are state vectors. Only `previous` is kept beside it."""
    layout, comm = discrete.layout, discrete.layout.comm
    arrays, rows = folder / comm.bcast(f"arrays-{secrets.token_hex(4)}"), own_rows(discrete, list(vectors.values()))
    state = {
        "format": FORMAT,
        "arrays": arrays.name,
        "rows": {name: comm.allgather(len(part)) for name, part in rows.items()},
        "ledgers": {name: comm.allreduce(vector[layout.owned :]).tolist() for name, vector in vectors.items()},
        "values": json.loads(json.dumps(values)),  # a copy, since it is written again as the next one's `previous`
    }
    try:
        with shared_errors(comm), writing(arrays):
            arrays.mkdir(parents=True, exist_ok=True)
        state["pieces"] = {name: _save_array(arrays / f"{name}.npy", part, comm) for name, part in rows.items()}
    except OutputError:
        on_root(comm, lambda: shutil.rmtree(arrays, ignore_errors=True))  # a full disk needs the room
        raise
    on_root(comm, lambda: _commit(folder, state, previous))
    return state


class Checkpoint:
    """The last whole one in a folder. All ranks read it together."""

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        if damage := self._read(folder / STATE, comm):
            if self._read(folder / PREVIOUS, comm):
                raise OutputError(f"The checkpoint in {folder} is damaged ({damage}). Restore it, or start anew.")
            warn(
                comm,
                f"The last checkpoint in {folder} is damaged ({damage}), so the run goes on from the one before, "
                f"at t = {self.values['t']:g} s. Have the disk checked.",
            )

    def _read(self, path: Path, comm: MPI.Comm) -> str | None:
        """Returns what is damaged, if anything is."""
        return _damage_in(comm, partial(self._verify, path, comm)) or _damage_in(comm, self._load)

    def _verify(self, path: Path, comm: MPI.Comm) -> None:
        self.description = state = _unsealed(path)
        self.values: dict[str, Any] = state["values"]
        self._files = {name: path.parent / Path(state["arrays"]).name / f"{name}.npy" for name in state["rows"]}
        for name, pieces in state.get("pieces", {}).items():
            _verify_share(self._files[name], pieces, comm)

    def _load(self) -> None:
        rows = {name: np.load(file, mmap_mode="r", allow_pickle=False) for name, file in self._files.items()}
        self.nodal = NodalState(rows, self.description["rows"], self.description["ledgers"])


def _damage_in(comm: MPI.Comm, read: Callable[[], None]) -> str | None:
    """What went wrong on any rank."""
    damage = None
    with shared_errors(comm):
        try:
            read()
        except (OSError, ValueError, LookupError, TypeError, EOFError, SyntaxError, TokenError) as error:
            damage = f"{type(error).__name__}: {error}"
    return next(filter(None, comm.allgather(damage)), None)


def _commit(folder: Path, state: Description, previous: Description | None) -> None:
    with writing(folder):
        for path in (folder / state["arrays"], folder, folder.parent):
            sync_path(path)
    if previous:
        replace_text(folder / PREVIOUS, _sealed(previous), durable=True)
    replace_text(folder / STATE, _sealed(state), durable=True)
    for old in folder.glob("arrays-*"):
        if old.name not in (state["arrays"], previous and previous["arrays"]):
            shutil.rmtree(old, ignore_errors=True)


def _sealed(state: Description) -> str:
    rest = json.dumps(state).encode()[1:]
    return (_SEAL % zlib.crc32(rest) + rest).decode()


def _unsealed(path: Path) -> Description:
    state: Description = json.loads(text := path.read_bytes())
    if "checksum" in state or state["format"] == FORMAT:
        length = len(_SEAL % 0)
        if text[:length] != _SEAL % zlib.crc32(text[length:]):
            raise ValueError(f"{path.name} fails its checksum")
        del state["checksum"]
    if (found := state["format"]) > FORMAT:
        raise OutputError(
            f"{path.parent} has checkpoint format {found}, and this calcyte reads up to {FORMAT}. Upgrade it."
        )
    return state


def _save_array(path: Path, part: np.ndarray, comm: MPI.Intracomm) -> list[tuple[int, int]]:
    """Join the ranks' rows in a NumPy file. Returns the length and the CRC-32 of its header and of each rank's part."""
    shape, buffer = (comm.allreduce(len(part)), part.shape[1]), io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": part.dtype.str, "fortran_order": False, "shape": shape})
    head = np.frombuffer(buffer.getvalue(), np.uint8)
    pieces = [(len(head), zlib.crc32(head.data)), *comm.allgather((part.nbytes, zlib.crc32(part.tobytes())))]
    start = sum(length for length, _ in pieces[: comm.rank + 1])
    write_ranges(comm, path, [(0, head)] * (comm.rank == 0) + [(start, part)], durable=True)
    return pieces


def _verify_share(path: Path, pieces: list[list[int]], comm: MPI.Comm) -> None:
    """Each rank checks its share of the pieces."""
    content, ends = np.memmap(path, mode="r"), np.cumsum([length for length, _ in pieces])
    for end, (length, checksum) in list(zip(ends, pieces, strict=True))[comm.rank :: comm.size]:
        if len(content) != ends[-1] or zlib.crc32(content[end - length : end].data) != checksum:
            raise ValueError(f"{path.name} fails its checksum")
