"""What a result folder holds: the names of its files, and the manifest that says what they are."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from calcyte.errors import OutputError
from calcyte.output.storage.files import replace_text

FORMAT = 2
MANIFEST, TRACES, EVENTS = "calcyte.json", "traces.csv", "events.csv"
FIELDS, CHECKPOINT, LOCK = "fields", "checkpoint", ".lock"


def write_manifest(folder: Path, contents: dict[str, Any]) -> None:
    head = {"format": FORMAT, "calcyte": version("calcyte")}
    replace_text(folder / MANIFEST, json.dumps(head | contents, indent=1, ensure_ascii=False) + "\n", durable=True)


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
