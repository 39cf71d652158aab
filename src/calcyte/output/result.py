"""What a run returns, and what `load` finds in its folder."""

import importlib
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from calcyte.discretize.adaptivity.unresolved import Unresolved
from calcyte.errors import OutputError
from calcyte.model.description import as_text
from calcyte.model.functions import Table
from calcyte.model.symbolic.symbols import number, points_of
from calcyte.model.symbolic.units import CURRENT, VOLTAGE
from calcyte.output import events
from calcyte.output.drawable import Drawable
from calcyte.output.lookup import TraceLookup, name_of
from calcyte.output.microscope.images import Image
from calcyte.output.microscope.microscope import Microscope
from calcyte.output.microscope.psf import PSF
from calcyte.output.scans import LineScan, distances_along, scanned
from calcyte.output.storage.contents import EVENTS, FIELDS, TRACES, read_manifest
from calcyte.output.storage.frames import Field, Frames
from calcyte.output.storage.memory import KeptFrames
from calcyte.output.storage.sheets import Sheet
from calcyte.parallel import shared_errors, warn
from calcyte.stepping.statistics import Statistics

if TYPE_CHECKING:
    from calcyte.geometry.morphology.tree import Morphology

_DIMENSIONS = {"mV": VOLTAGE, "pA": CURRENT}


def load(folder: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD) -> "Result":
    """Open a result folder without the script that made it. The run may be going on, or have been killed."""
    folder = Path(folder).expanduser().absolute()
    with shared_errors(comm):
        manifest = read_manifest(folder)
        traces, log = Sheet(manifest["columns"]), Sheet(events.COLUMNS)
        traces.read_back(folder / TRACES)
        if events.logged(manifest):
            log.read_back(folder / EVENTS)
    return Result(manifest, traces.table(), log.table(), folder, comm)


class Ticket:
    """By this a simulation knows a result of its own, and keeps its last state for as long as both are in use."""


class Result(TraceLookup[np.ndarray], Drawable):
    """The traces of a run, the same on every rank, and its saved fields.

    `mean`, `total`, `min`, `max`, `rate` and `amount` each give an array over `times`. All ranks must call
    the methods that draw. Each gets the Matplotlib figure, and rank 0 writes the file.

    Attributes:
        times: The recorded times, in s.
        traces: Each column of traces.csv, by its heading.
        statistics: Steps, rejections, iterations and where the time went.
        folder: Where the run was saved, or None.
        seed: That of the channels' random numbers, or None.
        parameters: The value of each, by name.
        manifest: All that calcyte.json says: the model, the mesh, the stepper and the versions.
    """

    def __init__(
        self,
        manifest: dict[str, Any],
        table: np.ndarray,
        log: np.ndarray,
        folder: Path | None,
        comm: MPI.Comm,
        _kept: KeptFrames | None = None,
    ) -> None:
        super().__init__(dict(zip(manifest["columns"], table.T, strict=True)))
        self.times = self.traces["t"]
        self.statistics = Statistics()
        self.statistics.restore(manifest.get("statistics", {}))
        self.manifest, self.folder = manifest, folder
        self.seed, self.parameters = manifest["seed"], manifest["parameters"]
        self._table, self._log, self._comm, self._kept = table, log, comm, _kept
        self._ticket = Ticket()

    def __str__(self) -> str:
        about = as_text({**self.manifest["model"], "Mesh": self.manifest["mesh"]})
        return "\n".join([self._title(), about, *map(str, self.unresolved[:1])])

    @property
    def unresolved(self) -> list[Unresolved]:
        """An entry for each species that the mesh did not resolve, the worst first."""
        return [Unresolved(**found) for found in self.manifest.get("unresolved", ())]

    def budget(self, *species: Any) -> dict[str, np.ndarray]:
        """What each process and event has added to the sum of these species' totals since the start, in µM·µm³.

        That of a voltage is of its charge, in pC.

        Processes that only move it among them are left out. If a fixed value has given or taken any, that
        is under "fixed values". The entries add up to the change in the totals.
        """
        names = _names(species)
        if not names:
            raise OutputError('A budget is of some species, as in budget("ca", "buffer.bound").')
        change = sum((self.total(name) - self.total(name)[0] for name in names), np.zeros(len(self.times)))
        counts = {process: sum(by.get(name, 0) for name in names) for process, by in self.manifest["changes"].items()}
        found = {process: count * self.amount(process) for process, count in counts.items() if count}
        for event, jumps in self.manifest.get("events", {}).items():
            if amounts := [found.pop(jump) for jump in jumps if jump in found]:
                found[event] = np.sum(amounts, axis=0)
        if any(
            held.startswith(f"{name} on ") for held in self.manifest["model"].get("Fixed values", ()) for name in names
        ):
            found["fixed values"] = change - sum(found.values())
        return found

    def firings(self, event: Any) -> np.ndarray:
        """The times at which one of the model's events fired."""
        if (name := name_of(event)) not in (names := list(self.manifest.get("events", ()))):
            raise OutputError(f"There is no event {name!r}, only {names}. See model.event.")
        return events.select(self._log, events.logged(self.manifest).index(name))["t"]

    # Discrete channels

    def events(self, channels: Any) -> np.ndarray:
        """Each opening and closing of discrete channels, as a record array.

        Its fields are `t`, `cluster`, `channel`, `opened`, `open` (how many of the cluster are, after it)
        and `level` (the calcium there). Channels that are open at the start count as opened then.
        """
        for k, name in enumerate(self.manifest["channels"]):
            if name_of(channels) in (name, name.removesuffix(".channels")):
                return events.select(self._log, k)
        raise OutputError(f"There are no discrete channels {name_of(channels)!r}, only {self.manifest['channels']}.")

    def open_count(self, channels: Any, cluster: int | None = None) -> np.ndarray:
        """How many channels are open at each of `times`, in one cluster or in all."""
        log = self.events(channels)
        log = log if cluster is None else log[log["cluster"] == cluster]
        return np.append(0, np.cumsum(np.where(log["opened"], 1, -1)))[np.searchsorted(log["t"], self.times, "right")]

    def puffs(self, channels: Any, gap: float = 0.02) -> np.ndarray:
        """The spells in which a cluster is never shut for longer than `gap`, as a record array.

        Its fields are `cluster`, `start`, `duration` (NaN if the run ended first), `interval` (since the
        start of that cluster's last), `amplitude` (the highest `level` of its events) and `most_open`.
        """
        return events.find_puffs(self.events(channels), gap)

    # Recordings

    def spikes(self, what: Any, level: Any = 0) -> np.ndarray:
        """The times at which a probe, or the mean of a voltage, rises through a level."""
        from calcyte.output.neurons import COARSEST, rises

        values, unit = self._recording(what)
        gap = np.diff(self.times).max(initial=0)
        if unit == "mV" and gap > 1.001 * COARSEST and len(self.times) <= self.statistics.steps:
            warn(
                self._comm,
                f"The run was recorded as seldom as every {1000 * gap:.3g} ms, so spikes of {name_of(what)!r} may be "
                "missed. Leave `times` out, which records every step.",
            )
        return rises(self.times, values, number(level, _DIMENSIONS.get(unit), "The level of a spike"))

    def table(self, what: Any) -> Table:
        """A probe, a species' mean or a process's rate as a `cc.Table` in time, to drive another model with."""
        values, unit = self._recording(what)
        table = Table(self.times, values)
        table.dimension = _DIMENSIONS.get(unit)
        return table

    # Fields and probes

    @property
    def field_times(self) -> np.ndarray:
        """The times at which fields were saved, or kept in memory if the run had no folder."""
        return self._frames.times

    def field(self, species: Any, t: float) -> Field:
        """A saved field, whole. `t` is one of `field_times`."""
        return self._frames.field(name_of(species), t)

    def probe(self, probe: Any) -> np.ndarray:
        """What a probe of the model recorded at each of `times`, with a column for each point of a line."""
        name = name_of(probe)
        if name not in self.manifest["probes"]:
            raise OutputError(f"There is no probe {name!r}, only {list(self.manifest['probes'])}. See model.probe.")
        values = np.column_stack([self.traces[f"{name}.{k}"] for k in range(len(self.manifest["probes"][name]))])
        return values if values.shape[1] > 1 else values[:, 0]

    def line_scan(
        self, what: Any, start: Any = None, end: Any = None, count: int = 101, *, psf: PSF | None = None
    ) -> LineScan:
        """A line probe at each of `times`; or a species from `start` to `end`, at each of `field_times`.

        The line may cross an organelle. The scan is NaN there, unless `what` is a list with a species for it too.
        With a `psf`, the species is blurred as in `image`, and all ranks must make the call.
        On a cable the line follows the branches, and its ends are the ids of two traced points.
        """
        if psf is not None:
            return Microscope(psf, self._in_space(), self.manifest, self._comm).line_scan(
                name_of(what), start, end, count
            )
        if start is None and end is None:
            values, points = self.probe(what), np.array(self.manifest["probes"][name_of(what)])
            return LineScan(
                self._label(what), self.times, distances_along(points), values.reshape(len(values), -1), self._comm
            )
        if self._morphology is None:
            ends = points_of([start, end], "An end of a line")
            distances = distances_along(points := np.linspace(ends[0], ends[1], count))
        else:
            from calcyte.output.neurons import route

            points, distances = route(self._morphology, start, end, count)
        names = _names([what])
        values = scanned(self._in_space(), names, points, np.array(json.loads(self.manifest["mesh"]["bounds"])))
        return LineScan(", ".join(map(self._label, names)), self.field_times, distances, values, self._comm)

    def image(
        self, what: Any, psf: PSF, *, pixel: Any = None, focus: Any = None, view: Any = None, times: Any = None
    ) -> Image:
        """A species or an observable as a microscope would see it. All ranks must make the call.

        Args:
            pixel: The side of a pixel in µm. By default it is a third of the PSF's lateral width.
            focus: The focal plane's coordinate on the optical axis, or a list for a stack. By default, the middle.
            view: The low and the high corner of the field of view. By default it takes in all the light.
            times: Some of `field_times`. By default, all.
        """
        return Microscope(psf, self._in_space(), self.manifest, self._comm).image(
            name_of(what), pixel, focus, view, times
        )

    # Other libraries

    def to_pandas(self) -> Any:
        """The traces as a DataFrame, indexed by time."""
        return _optional("pandas").DataFrame(self.traces).set_index("t")

    def to_xarray(self) -> Any:
        """The traces as a Dataset over `t`, with their units."""
        variables = {name: ("t", trace, {"units": self._unit_of_column(name)}) for name, trace in self.traces.items()}
        return _optional("xarray").Dataset(variables, attrs={"model": as_text(self.manifest["model"])})

    @cached_property
    def _frames(self) -> Frames:
        if self.folder is not None:
            return Frames(self.folder / FIELDS)
        if self._kept is None:
            raise OutputError("This run had no folder, and kept no fields. Pass output= to run().")
        return self._kept

    @cached_property
    def _morphology(self) -> "Morphology | None":
        """That of a cable."""
        from calcyte.geometry.morphology.swc import from_lines

        return from_lines(self.manifest["morphology"]) if "morphology" in self.manifest else None

    def _recording(self, what: Any) -> tuple[np.ndarray, str]:
        """One trace, and its unit."""
        if (name := name_of(what)) in self.manifest["changes"]:
            return self.rate(name), self._unit_of_column(f"{name}.rate")
        values = self.probe(name) if name in self.manifest["probes"] else self.mean(name)
        if values.ndim > 1:
            raise OutputError(f"Probe {name!r} is a line. Give one that is at a single point.")
        return values, self.manifest["units"].get(name, "")

    def _in_space(self) -> Frames:
        if self.manifest["mesh"]["cells"].endswith(" 0D"):
            raise OutputError("This run was well mixed, so it has no space to show. `plot` draws its traces.")
        return self._frames

    def _makings(self) -> dict[str, Any]:
        """What other ranks need to have it too."""
        return {
            "manifest": self.manifest,
            "table": self._table,
            "log": self._log,
            "folder": self.folder,
            "_kept": self._kept,
        }

    def _title(self) -> str:
        span = f"from {self.times[0]:g} to {self.times[-1]:g} s" if len(self.times) else "yet"
        return f"A result of {len(self.times)} times {span}, by {self.manifest['stepper']}"

    def _knows(self, name: str) -> bool:
        return any(column in self.traces for column in (name, f"{name}.mean", f"{name}.rate", f"{name}.0"))

    def _main_species(self) -> list[str]:
        species = list(self.manifest["model"]["Species"])
        return [name for name in species if self.manifest["units"][name] != "1"] or species

    def _label(self, part: Any) -> str:
        unit = self.manifest["units"].get(name_of(part), "1")
        return name_of(part) + ("" if unit == "1" else f" ({unit})")

    def _unit_of_column(self, column: str) -> str:
        name, _, figure = column.rpartition(".")
        amounts = {"t": "s", "rate": "µM·µm³/s", "amount": "µM·µm³"}
        if name in (*self.manifest.get("currents", ()), *self.manifest.get("voltages", ())):
            return {"rate": "pA", "amount": "pC", "total": "pC"}.get(figure, "mV")
        unit = self.manifest["units"].get(name, "")
        return amounts.get(figure, unit) if figure != "total" else "µM·µm³" if unit in ("µM", "µM·µm") else ""


def _names(parts: Sequence[Any]) -> list[str]:
    """Of parts that are given one by one, or in a list."""
    return [name_of(one) for part in parts for one in (part if isinstance(part, list | tuple) else [part])]


def _optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise OutputError(f"This needs {package}: pip install {package}") from None
