"""What a run returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.output import events
from calcyte.output.figures import Figures, name_of
from calcyte.output.folder import FIELDS
from calcyte.output.frames import Field, Frames
from calcyte.parallel import on_root
from calcyte.stepping.statistics import Statistics


class Result(Figures[np.ndarray]):
    """The traces of a run, the same on every rank, and its saved fields.

    `mean`, `total`, `min`, `max`, `rate` and `amount` each give an array over `times`.

    Attributes:
        times: The recorded times, in s.
        traces: Each column of traces.csv, by its heading.
        statistics: Steps, rejections, iterations and where the time went.
        folder: Where the run was saved, or None.
        seed: That of the channels' random numbers, or None.
    """

    def __init__(
        self,
        manifest: Mapping[str, Any],
        table: np.ndarray,
        log: np.ndarray,
        statistics: Statistics,
        folder: Path | None,
        comm: MPI.Comm,
    ) -> None:
        super().__init__(dict(zip(manifest["columns"], table.T, strict=True)))
        self.times = self.traces["t"]
        self.statistics = statistics
        self.folder = folder
        self.seed = manifest["seed"]
        self._units, self._channels, self._log = manifest["units"], manifest["channels"], log
        self._comm = comm
        self._end: Any = None  # what a later run needs to go on from here

    def events(self, channels: Any) -> np.ndarray:
        """Each opening and closing of discrete channels, as a record array.

        Its fields are `t`, `cluster`, `channel`, `opened`, `open` (how many of the cluster are, after it)
        and `level` (the calcium there). Channels that are open at the start count as opened then.
        """
        for number, name in enumerate(self._channels):
            if name_of(channels) in (name, name.removesuffix(".channels")):
                return events.select(self._log, number)
        raise OutputError(f"There are no discrete channels {name_of(channels)!r}, only {self._channels}.")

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

    @property
    def field_times(self) -> np.ndarray:
        """The times at which fields were saved."""
        return self._frames.times

    def field(self, species: Any, t: float) -> Field:
        """A saved field, whole. `t` is one of `field_times`."""
        return self._frames.field(name_of(species), t)

    def picture(self, path: str | Path, species: Any, times: Sequence[float] | None = None) -> None:
        """Draw one or several fields at some of `field_times`, a row for each. No screen is needed."""
        from calcyte.output.pictures import draw_fields

        names = [name_of(one) for one in (species if isinstance(species, list | tuple) else [species])]
        if times is None:
            times = self.field_times[np.unique(np.linspace(0, len(self.field_times) - 1, 5).astype(int))]

        def draw() -> None:
            draw_fields(Path(path), [[self.field(name, t) for t in times] for name in names], self._units)

        on_root(self._comm, draw)

    @cached_property
    def _frames(self) -> Frames:
        if self.folder is None:
            raise OutputError("Fields are kept on disk, and this run had no folder. Pass output= to run().")
        return Frames(self.folder / FIELDS)
