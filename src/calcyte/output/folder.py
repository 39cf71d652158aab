"""A result folder: its files, and the manifest that says what they are."""

import json
import shutil
from importlib.metadata import version
from pathlib import Path
from typing import Any

from calcyte.errors import OutputError
from calcyte.output.files import replace_text, writing

FORMAT = 1
MANIFEST, TRACES, EVENTS, FIELDS = "calcyte.json", "traces.csv", "events.csv", "fields"


def claim(folder: Path, overwrite: bool) -> None:
    """Make the folder ready for a new run. Only files that a run writes are ever removed."""
    found = [folder / name for name in (MANIFEST, TRACES, EVENTS, FIELDS) if (folder / name).exists()]
    if found and not overwrite:
        raise OutputError(
            f"{folder} already holds results. Choose another folder, or pass overwrite=True "
            "(--overwrite to an example) to replace them."
        )
    if found and not (folder / MANIFEST).exists():
        raise OutputError(f"{found[0]} was not written by calcyte, so it is left alone. Choose another folder.")
    with writing(folder):
        for path in reversed(found):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        folder.mkdir(parents=True, exist_ok=True)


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
    return dict(manifest)
