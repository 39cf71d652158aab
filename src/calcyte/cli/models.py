"""The commands that take an SBML file."""

import argparse
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import calcyte as cc
from calcyte.model.symbolic.dimensions import parse_unit
from calcyte.output.storage.files import writing
from calcyte.parallel import on_root

_MOST_PANELS, _MOST_FIELDS = 6, 3


def is_sbml(path: Path) -> bool:
    """Meshes come as XML too, so it is told by its first element."""
    with suppress(OSError), path.expanduser().open("rb") as file:
        return bool(re.search(rb"<(\w+:)?sbml[\s>]|<!DOCTYPE\s+sbml", file.read(100_000).replace(b"\0", b"")))
    return False


def inspect(options: argparse.Namespace) -> None:
    imported = cc.sbml.read(options.file)
    if options.picture:
        imported.geometry().plot(options.picture)
    cc.echo(json.dumps(imported._facts(), indent=2) if options.json else imported)


def run(options: argparse.Namespace) -> None:
    imported, t_end = cc.sbml.read(options.model), _time(options.t_end)
    has_space = imported._facts()["geometry"] is not None
    saving = {"output": options.out, "overwrite": options.overwrite, "fields": None if has_space else []}
    rtol = options.rtol if options.rtol is not None else 1e-4 if has_space else 1e-6
    table, result = imported._run(t_end, options.steps, rtol, options.h, **saving)
    folder = result.folder
    assert folder

    def save() -> None:
        with writing(folder):
            np.savetxt(
                folder / "sbml.csv", np.transpose([*table.values()]), "%.12g", ",", header=",".join(table), comments=""
            )

    on_root(result._comm, save)
    species = _liveliest(result, imported.model)
    result.plot(folder / "traces.png", *species[:_MOST_PANELS])
    if has_space:
        result.picture(folder / "fields.png", *species[:_MOST_FIELDS])
    cc.echo(f"It ran to {result.times[-1]:.6g} s. The results are in {options.out}.")
    cc.echo("sbml.csv has the file's own units, and traces.csv has s and µM.")
    cc.echo(f"traces.png{' and fields.png show' if has_space else ' shows'} what changed most.")


def _time(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    if found := re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*([a-zµ]+)\s*", text):
        parse_unit(found[2])
        return cc.units.Quantity(float(found[1]), found[2])
    raise cc.CalcyteError(f'--t-end is {text!r}. Give a number in the file\'s unit of time, or one such as "5 min".')


def _liveliest(result: cc.Result, model: cc.Model) -> list[str]:
    """By how far each has gone up and down, as a part of its peak."""

    def way(name: str) -> float:
        trace = np.nan_to_num(result.mean(name), posinf=0, neginf=0)
        return float(abs(np.diff(trace)).sum() / (abs(trace).max() or 1))

    parts = model.parts(cc.Species)
    is_clock = [one.name for one in parts] == ["clock"]  # all that a model of assignment rules alone has
    return sorted((one.name for one in model.parts(cc.Observable) * is_clock or parts), key=way, reverse=True)
