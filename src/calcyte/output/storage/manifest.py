"""What a result folder says about itself."""

import json
import platform
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import dolfinx
import mpi4py
import numpy as np
import scipy
from petsc4py import PETSc

from calcyte.discretize.discretization import Discretization
from calcyte.model.channels import Channels
from calcyte.model.description import describe
from calcyte.model.identity import Identity, identity
from calcyte.model.model import Model
from calcyte.model.parts import Event, Observable, Probe, Species, Voltage
from calcyte.model.symbolic.symbols import Parameter
from calcyte.output.storage.first_identity import first_identity

type Manifest = dict[str, Any]


def manifest(discrete: Discretization, stepper: object, seed: int | None) -> Manifest:
    model = discrete.model
    return {
        "versions": dict(_versions()),
        "ranks": discrete.geometry.comm.size,
        "stepper": repr(stepper) if stepper else "the search for a steady state",
        "seed": seed,
        "parameters": {one.name: one.value for one in model.parts(Parameter)},
        "model": describe(model.parts()),
        "identity": identity(model.parts()),
        "mesh": mesh_summary(discrete),
        "columns": ["t", *discrete.observer.columns],
        "units": {one.name: str(one.dimension) for one in model.parts(Species | Observable | Probe) if one.dimension},
        "changes": {
            process.name: {species.name: count for species, count in process.changes.items()}
            for process in discrete.system.equations.ledger
        },
        "channels": [one.name for one in model.parts(Channels)],
        "events": {one.name: [jump.name for jump in one.jumps] for one in model.parts(Event)},
        "probes": {one.name: one.points.tolist() for one in model.parts(Probe)},
        "currents": [one.name for one in discrete.system.equations.ledger if _is_a_current(one)],
        "voltages": [one.name for one in model.parts(Voltage)],
        **({"morphology": tracing} if (tracing := discrete.geometry._tracing) else {}),
    }


def _is_a_current(entry: Any) -> bool:
    return any(isinstance(one, Voltage) for one in (*entry.changes, getattr(entry, "species", None)))


def mesh_summary(discrete: Discretization) -> dict[str, str]:
    """The same on any number of ranks."""
    geometry = discrete.geometry
    count, dim = geometry._extent
    return {
        "cells": f"{count} in {dim}D",
        **({"cable": f"of {len(geometry._tracing)} traced points"} if geometry._is_cable else {}),
        "bounds": str(geometry.bounds.tolist()),
        "symmetry": str(geometry.symmetry),
        "periodic axes": str(list(geometry.periodic)),
        "elements": f"degree {discrete.degree}, {'lumped' if discrete.lumped else 'consistent'} mass",
        **{
            f"domain {domain.name}": f"size {space.size:.6g}, fingerprint {space.fingerprint}"
            for domain, space in discrete.spaces.items()
        },
    }


def differences(saved: Manifest, now: Manifest, model: Model) -> list[str]:
    """In what must stay the same for a run to go on. `now` is the manifest of `model`."""
    remeshed = saved.get("meshers") != now["meshers"] and _is_one_shape(saved["mesh"], now["mesh"])

    def entries(manifest: Manifest, of_model: Identity) -> dict[tuple[str, str], str]:
        sections = {**of_model, "Mesh": {} if remeshed else manifest["mesh"], "Probes": manifest["probes"]}
        return {(title, name): str(entry) for title, section in sections.items() for name, entry in section.items()}

    if "identity" in saved:
        old, new = entries(saved, saved["identity"]), entries(now, now["identity"])
    else:
        old, new = entries(saved, saved["model"]), entries(now, first_identity(model))
    was, shown = entries(saved, saved["model"]), entries(now, now["model"])
    found = [
        f"{', '.join(key)}: was {was.get(key, 'absent')[:200]}; is now {shown.get(key, 'absent')[:200]}"
        for key in new | old
        if old.get(key) != new.get(key)
    ]
    # The first release had no columns for what comes in through fixed boundaries, which are the last.
    return found or ["its parts are declared in another order"] * (
        saved["columns"] != now["columns"][: len(saved["columns"])]
    )


def _is_one_shape(old: dict[str, str], new: dict[str, str]) -> bool:
    """Whether two summaries are as near as those of one builder's meshes, from two versions of it."""
    if old.keys() != new.keys() or any(old[key] != new[key] for key in ("symmetry", "periodic axes", "elements")):
        return False
    cells = [int(mesh["cells"].split()[0]) for mesh in (old, new)]
    bounds = [np.array(json.loads(mesh["bounds"])) for mesh in (old, new)]
    sizes = [[float(re.split("[ ,]", mesh[key])[1]) for key in old if key.startswith("domain ")] for mesh in (old, new)]
    return bool(
        max(cells) < 2 * min(cells)
        and np.allclose(bounds[0], bounds[1], rtol=0, atol=0.05 * np.ptp(bounds[0], axis=0).max())
        and np.allclose(sizes[0], sizes[1], rtol=0.05, atol=0)
    )


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "dolfinx": dolfinx.__version__}
    found["petsc"] = ".".join(map(str, PETSc.Sys.getVersion()))
    found |= {package.__name__: package.__version__ for package in (np, scipy, mpi4py)}
    with suppress(PackageNotFoundError):
        found["gmsh"] = version("gmsh")  # without loading the library
    return found
