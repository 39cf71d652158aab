"""A result folder: its files, and the manifest that says what they are."""

import fcntl
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.output.storage.files import replace_text, writing
from calcyte.parallel import on_root

FORMAT = 1
MANIFEST, TRACES, EVENTS = "calcyte.json", "traces.csv", "events.csv"
FIELDS, CHECKPOINT, LOCK = "fields", "checkpoint", ".lock"


@contextmanager
def claimed(folder: Path, comm: MPI.Comm, overwrite: bool, resume: bool = False) -> Iterator[bool]:
    """Keep a folder for this run alone, and make it ready. Yields whether there is a checkpoint to go on from."""
    with ExitStack() as held:

        def claim() -> bool:
            with writing(folder):
                folder.mkdir(parents=True, exist_ok=True)
                _lock(held.enter_context((folder / LOCK).open("a")), folder)
                if resume and (folder / CHECKPOINT / "state.json").exists():
                    return True
                _clear(folder, overwrite or (resume and _has_no_rows(folder)))
            return False

        yield comm.bcast(on_root(comm, claim))


def _lock(file: IO[str], folder: Path) -> None:
    """The system lets go of it when the process ends, however that comes about."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise OutputError(
            f"Another run is writing to {folder}. If you started only one, its launcher belongs to another MPI "
            "and made separate copies: use the mpirun beside this Python. `calcyte doctor` checks that."
        ) from None
    except OSError:
        pass  # some parallel file systems have no locks


def _has_no_rows(folder: Path) -> bool:
    """As when a run was killed before its first checkpoint."""
    if not (folder / TRACES).exists():
        return True
    with (folder / TRACES).open("rb") as file:
        return not (file.readline() and file.readline())


def _clear(folder: Path, overwrite: bool) -> None:
    """Only what a run writes is ever removed. The manifest goes last, since it shows that the rest is ours."""
    found = [folder / name for name in (CHECKPOINT, FIELDS, EVENTS, TRACES, MANIFEST) if (folder / name).exists()]
    if found and not overwrite:
        raise OutputError(
            f"{folder} already holds results. Choose another folder; or pass resume=True to go on from its "
            "checkpoint, if it has one; or pass overwrite=True (--overwrite to an example) to replace them."
        )
    if found and not (folder / MANIFEST).exists():
        raise OutputError(f"{found[0]} was not written by calcyte, so it is left alone. Choose another folder.")
    for path in found:
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def write_manifest(folder: Path, contents: dict[str, Any]) -> None:
    head = {"format": FORMAT, "calcyte": version("calcyte")}
    replace_text(folder / MANIFEST, json.dumps(head | contents, indent=1, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
        found = int(manifest["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise OutputError(
            f"{folder} is not a result folder: its {MANIFEST} is missing or damaged ({error}). "
            "Give the folder that was passed to run(output=...)."
        ) from error
    if found > FORMAT:
        raise OutputError(f"{folder} has result format {found}, and this calcyte reads up to {FORMAT}. Upgrade it.")
    if missing := {"columns", "units", "channels", "probes", "changes", "model", "mesh", "seed"} - manifest.keys():
        raise OutputError(f"{folder / MANIFEST} is damaged: it lacks {', '.join(sorted(missing))}. Restore it.")
    return dict(manifest)
