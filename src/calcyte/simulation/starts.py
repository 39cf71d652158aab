"""Starting from the result of another simulation, which may have had another mesh or another model.

Species are matched by name. The manifest's "end" has what the fields do not tell of the last state.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from calcyte.discretize.adaptivity.transfer import restore_totals
from calcyte.discretize.discretization import Discretization
from calcyte.discretize.elements.sampling import interpolated_in
from calcyte.discretize.system import System
from calcyte.errors import ModelError, OutputError
from calcyte.model.channels import Channels
from calcyte.model.identity import identity
from calcyte.output.result import Result
from calcyte.output.storage import checkpoint
from calcyte.output.storage.checkpoint import Checkpoint
from calcyte.output.storage.contents import CHECKPOINT, FIELDS
from calcyte.output.storage.frames import Field, read_index
from calcyte.output.storage.nodal import interpolated
from calcyte.parallel import shared_errors, warn
from calcyte.simulation.states import State

_OTHER_CELL = 1.25  # domains whose sizes differ by more than this factor are not two meshes of one shape

type _Values = Callable[[str, np.ndarray], np.ndarray]  # of a species, at some points


def ending(state: State) -> dict[str, Any]:
    system, layout = state.discrete.system, state.discrete.layout
    values, spaces = system.scratch.spread(state.u), [system.spaces[one.domain] for one in layout.species]
    shares = [space.weights @ values[layout.on(one, space)] for one, space in zip(layout.species, spaces, strict=True)]
    totals = zip(layout.species, system.comm.allreduce(np.array(shares)).tolist(), spaces, strict=True)
    amounts = {one.name: [total, space.size] for one, total, space in totals}
    return {"t": state.t, "amounts": amounts, "chain": state.chain, "protocol": state.protocol}


def taken_over(start: Result, discrete: Discretization) -> State:
    """Channels and events go on from where they were, if the two models have the same ones."""
    comm, model, about = discrete.layout.comm, discrete.model, start.manifest
    _check_fits(start, discrete)
    folder = start.folder and start.folder / CHECKPOINT
    has_checkpoint = comm.bcast(bool(folder and checkpoint.exists(folder)))
    end = about.get("end") or _earlier_ending(start, Checkpoint(folder, comm) if folder and has_checkpoint else None)
    if not discrete.geometry._has_space or about["mesh"]["cells"].endswith("0D"):
        values = None
    elif np.isclose(start.field_times, end["t"], rtol=1e-12, atol=0).any():
        values = partial(_in_cells, partial(start.field, t=end["t"]))
    elif folder and has_checkpoint:
        values = partial(_near_nodes, Checkpoint(folder, comm), read_index(folder.parent / FIELDS)["domains"])
    else:
        raise OutputError(
            "The fields of the start did not fit into memory, and another simulation needs them. "
            "Give its run an `output` folder."
        )
    now, before = identity(model.parts()), about.get("identity", {})
    chain, protocol = (
        end.get(key) if now.get(title) == before.get(title) else None
        for key, title in (("chain", "Channels"), ("protocol", "Events"))
    )
    if about["channels"] and model.parts(Channels) and not chain:
        warn(comm, "The channels may differ from those of the start, so their states are drawn anew.")
    lay = partial(_laid, values, end["amounts"])
    return State(discrete, end["t"], lay(discrete.system), chain, lay=lay, protocol=protocol)


def _check_fits(start: Result, discrete: Discretization) -> None:
    about = start.manifest
    for one in discrete.layout.species:
        if one.name not in about["model"]["Species"]:
            raise ModelError(
                f"The start has no species {one.name!r}, only {', '.join(map(repr, about['model']['Species']))}. "
                "Declare it in the start's model too. It need not take part in anything there."
            )
        if about["units"][one.name] != str(one.dimension):
            raise ModelError(
                f"The start has {one.name!r} in {about['units'][one.name]}, but this model in {one.dimension}."
            )
    kinds = [(about["mesh"]["cells"].split()[-1], about["mesh"]["symmetry"])]
    kinds.append((f"{discrete.geometry._extent[1]}D", str(discrete.geometry.symmetry)))
    for k, is_cable in enumerate(["cable" in about["mesh"], discrete.geometry._is_cable]):
        kinds[k] = ("a cable", "None") if is_cable else kinds[k]
    if kinds[0] != kinds[1] and "0D" not in (kinds[0][0], kinds[1][0]):
        old, new = (dim if symmetry == "None" else f"{dim} and {symmetry}" for dim, symmetry in kinds)
        raise ModelError(
            f"The start's mesh is {old}, but this one is {new}. Start from one of this kind, or well mixed."
        )


def _earlier_ending(start: Result, saved: Checkpoint | None) -> dict[str, Any]:
    """Of a run that was cut short, or that the first release made. Only a recorded time has totals."""
    if not (saved or len(start.times)):
        raise OutputError(f"{start.folder} holds no state yet. Run it first, with resume=True.")
    values = saved.values if saved else {"t": float(start.times[-1])}
    amounts = {}
    for row in np.flatnonzero(np.isclose(start.times, values["t"], rtol=1e-12, atol=0)):
        for name in start.manifest["model"]["Species"].keys() - start.manifest.get("voltages", ()):
            total, mean = start.total(name)[row], start.mean(name)[row]
            amounts[name] = [total, total / mean if mean else None]
    protocol = {key: values[key] for key in ("triggers", "parameters")} if "triggers" in values else None
    return {"t": values["t"], "amounts": amounts, "chain": values.get("chain"), "protocol": protocol}


def _laid(values: _Values | None, amounts: dict[str, Any], system: System) -> np.ndarray:
    """An amount keeps its total, so it is diluted by as much as its domain is larger. A gate keeps its values."""
    layout, u, totals = system.layout, np.zeros(system.length), {}
    with shared_errors(layout.comm):
        for one in layout.species:
            size = system.spaces[one.domain].size
            if (values is None or one.mixed) and one.name not in amounts:
                raise OutputError("The start's run was cut short between two recorded times. Finish it first.")
            total, before = amounts.get(one.name, (None, None))
            ratio = (before or size) / size
            if not 1 / _OTHER_CELL < ratio < _OTHER_CELL:
                raise ModelError(
                    f"{one.name!r} has a domain of the size {before:.4g} in the start, and of {size:.4g} here, so its "
                    "total cannot be kept. Start from a result of this cell. Only its mesh may differ."
                )
            points = layout.nodes.x[layout.owned_nodes(one)]
            found = values(one.name, points) if values and not one.mixed else total / (size * ratio)
            u[layout.block(one)] = found * (ratio if one.is_amount else 1)
            if one.is_amount and total is not None:
                totals[one] = total
    restore_totals(u, system, totals)
    return u


def _in_cells(field_of: Callable[[str], Field], name: str, points: np.ndarray) -> np.ndarray:
    field = field_of(name)
    values, distances = interpolated_in(field.points, field.cells, field.values, points)
    widest = np.linalg.norm(np.ptp(field.points[field.cells], axis=1), axis=1).max()
    for k in np.flatnonzero(distances > (widest or 1e-9)):
        raise ModelError(
            f"The start has no {name!r} at {points[k].round(6).tolist()}, which is {distances[k]:.3g} µm away from its "
            "domain there. Start from a result of this cell. Only its mesh may differ."
        )
    return values


def _near_nodes(saved: Checkpoint, domains: list[dict[str, Any]], name: str, points: np.ndarray) -> np.ndarray:
    """A checkpoint has no cells. Its columns are by vector, and then by species, in the order of their fields."""
    k, row = next((k, one["fields"].index(name)) for k, one in enumerate(domains) if name in one["fields"])
    nodes, columns, vectors = saved.nodal.rows[f"points-{k}"], saved.nodal.rows[f"values-{k}"], [*saved.nodal.ledgers]
    column = vectors.index("u") * columns.shape[1] // len(vectors) + row
    return interpolated(nodes, columns[:, column : column + 1], points)[:, 0]
