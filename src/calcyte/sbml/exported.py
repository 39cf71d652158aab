"""`write`."""

import os
from pathlib import Path

from mpi4py import MPI

from calcyte.errors import ModelError
from calcyte.geometry import Geometry, well_mixed
from calcyte.model.model import Model
from calcyte.model.parts import Compartment, Membrane, Source
from calcyte.model.review import check_may_have_space, check_needs_no_space
from calcyte.output.storage.files import replace_text, writing
from calcyte.parallel import on_root, warn
from calcyte.sbml.writing.core import Writer
from calcyte.sbml.writing.spatial import SpatialWriter


def write(
    model: Model, path: str | os.PathLike[str], geometry: Geometry | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> None:
    """Write a model as SBML level 3, in µm, s and µM, with its parameters as they are now. All ranks must call it.

    Args:
        geometry: A mesh is written with the spatial package. A well-mixed one gives core SBML its sizes, and then
            transport plays no part. By default a model from `read` has its file's sizes, and any other sizes of 1.
        comm: The ranks that call it, if there is no geometry to tell.
    """
    if not (isinstance(model, Model) and isinstance(path, str | os.PathLike) and isinstance(geometry, Geometry | None)):
        raise ModelError("cc.sbml.write takes a cc.Model, then a path, and then perhaps a geometry from cc.geometry.")
    given = geometry or model._scaled_for
    geometry = given or _of_size_one(model, comm)
    check_may_have_space(model) if geometry._has_space else check_needs_no_space(model)
    writer = (SpatialWriter if geometry._has_space else Writer)(model, geometry)
    text = writer.text()
    if not given and model.parts(Membrane | Source):
        writer.notes.append(
            "Compartments are written with 1 µm³ and membranes with 1 µm², and the model's course depends on that. "
            "Give write a geometry, such as one from cc.geometry.well_mixed."
        )
    on_root(geometry.comm, lambda: _save(text, Path(path).expanduser()))
    for note in writer.notes:
        warn(geometry.comm, note)


def _of_size_one(model: Model, comm: MPI.Comm) -> Geometry:
    areas = {(frozenset(one.place[:2]), one.tag): one.place for one in model.parts(Membrane)}
    volumes = {one.name: 1 for one in model.parts(Compartment)} or {"cell": 1}
    return well_mixed(volumes, dict.fromkeys(areas.values(), 1), comm=comm)


def _save(text: str, path: Path) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace_text(path, text)
