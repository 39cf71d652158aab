"""A trained gate as data, and its file: JSON with a version and a checksum."""

import hashlib
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from calcyte.errors import ModelError, OutputError
from calcyte.learn.networks import Layers
from calcyte.learn.senses import CALCIUM, VOLTAGE, Sense

FORMAT, VERSION = "calcyte gate", 2
_VERSIONS = {CALCIUM: 1, VOLTAGE: 2}  # each is written in the oldest that can hold it, for older releases to read


@dataclass(frozen=True, eq=False)
class Trained:
    """All that training leaves."""

    kind: str  # "rates" or "one-step"
    sense: Sense
    span: tuple[float, float]  # in µM or mV
    held_out_error: float
    settings: dict[str, float]  # `states` for rates, with `knee` if of calcium; `start` for one-step
    layers: Layers

    def contents(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            f"{self.sense.key}_range": self.span,
            "held_out_error": self.held_out_error,
            "settings": self.settings,
            "layers": [[weights.tolist(), biases.tolist()] for weights, biases in self.layers],
        }

    def digest(self) -> str:
        return _digest(self.contents())


def _digest(contents: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


def check_target(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise OutputError(f"{path} exists already. Choose another name, or pass overwrite=True (--overwrite).")


def write(trained: Trained, path: Path, overwrite: bool) -> None:
    check_target(path, overwrite)
    entries = {"format": FORMAT, "version": _VERSIONS[trained.sense], "sha256": trained.digest()} | trained.contents()
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    draft = path.with_name(f"{path.name}.{trained.digest()[:8]}.part")  # a full disk must not cost the old gate
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def read(path: Path) -> Trained:
    try:
        contents = json.loads(path.read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read the gate {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise _damaged(path, f"it is not complete JSON ({error})") from None
    if not isinstance(contents, dict) or contents.pop("format", None) != FORMAT:
        raise ModelError(f"{path} is not a gate. Give a file that a trained gate's save() wrote.")
    if (version := contents.pop("version", None)) not in _VERSIONS.values():
        if isinstance(version, int) and version > VERSION:
            raise ModelError(f"{path} has gate format {version}, and this calcyte reads up to {VERSION}. Upgrade it.")
        raise _damaged(path, f"its version is {version!r}")
    if contents.pop("sha256", None) != _digest(contents):
        raise _damaged(path, "its checksum does not match its contents")
    try:
        return _parsed(contents, VOLTAGE if version > 1 and "v_range" in contents else CALCIUM)
    except (KeyError, TypeError, ValueError) as error:
        raise _damaged(path, f"its contents make no network ({error})") from None


def _parsed(contents: dict[str, Any], sense: Sense) -> Trained:
    kind, settings = contents["kind"], contents["settings"]
    layers = [(np.array(weights, dtype=float), np.array(biases, dtype=float)) for weights, biases in contents["layers"]]
    low, high = map(float, contents[f"{sense.key}_range"])
    if kind == "rates":
        width, outputs = 1, settings["states"] * (settings["states"] - 1)
        sound = sense is VOLTAGE or settings["knee"] > 0
    else:
        width, outputs, sound = 3, 1, kind == "one-step" and sense is CALCIUM and 0 <= settings["start"] <= 1
    for weights, biases in layers:
        sound &= weights.shape == (width, len(biases)) and np.isfinite(weights + biases).all()
        width = len(biases)
    if not (sound and width == outputs and -math.inf < low < high < math.inf and (low >= 0 or sense is VOLTAGE)):
        raise ValueError("a size or a value is wrong")
    return Trained(kind, sense, (low, high), float(contents["held_out_error"]), settings, layers)


def _damaged(path: Path, cause: str) -> ModelError:
    return ModelError(f"The gate {path} is damaged: {cause}. Copy it again, or train it anew.")
