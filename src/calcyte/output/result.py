"""What a run returns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from calcyte.errors import OutputError
from calcyte.output.folder import FIELDS
from calcyte.output.frames import Field, Frames
from calcyte.parallel import on_root
from calcyte.stepping.statistics import Statistics


class Result:
    """The traces of a run, the same on every rank, and its saved fields.

    Species, observables and processes can be given as themselves or by name.

    Attributes:
        times: The recorded times, in s.
        traces: Each column of traces.csv, by its heading.
        statistics: Steps, rejections, iterations and where the time went.
        folder: Where the run was saved, or None.
    """

    def __init__(
        self,
        traces: Mapping[str, np.ndarray],
        units: Mapping[str, str],
        statistics: Statistics,
        folder: Path | None,
        comm: MPI.Comm,
    ) -> None:
        self.traces = dict(traces)
        self.times = self.traces["t"]
        self.statistics = statistics
        self.folder = folder
        self._units = dict(units)
        self._comm = comm

    def mean(self, species: Any) -> np.ndarray:
        """The mean over its compartment or membrane, at each of `times`."""
        return self._trace(species, "mean")

    def total(self, species: Any) -> np.ndarray:
        """The amount, in µM·µm³. In 2D it is per µm of depth, and in 1D per µm² of cross-section."""
        return self._trace(species, "total")

    def min(self, species: Any) -> np.ndarray:
        """The least value at a node."""
        return self._trace(species, "min")

    def max(self, species: Any) -> np.ndarray:
        """The greatest value at a node."""
        return self._trace(species, "max")

    def rate(self, process: Any) -> np.ndarray:
        """A flux or reaction integrated over its domain, in µM·µm³/s: the very term that was solved."""
        return self._trace(process, "rate")

    def amount(self, process: Any) -> np.ndarray:
        """What a flux or reaction has moved since the start, in µM·µm³. These balance the totals."""
        return self._trace(process, "amount")

    @property
    def field_times(self) -> np.ndarray:
        """The times at which fields were saved."""
        return self._frames.times

    def field(self, species: Any, t: float) -> Field:
        """A saved field, whole. `t` is one of `field_times`."""
        return self._frames.field(_name(species), t)

    def picture(self, path: str | Path, species: Any, times: Sequence[float] | None = None) -> None:
        """Draw one or several fields at some of `field_times`, a row for each. No screen is needed."""
        from calcyte.output.pictures import draw_fields

        names = [_name(one) for one in (species if isinstance(species, list | tuple) else [species])]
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

    def _trace(self, part: Any, figure: str) -> np.ndarray:
        if (column := f"{_name(part)}.{figure}") not in self.traces:
            names = (repr(name.removesuffix(f".{figure}")) for name in self.traces if name.endswith(f".{figure}"))
            raise OutputError(
                f"The result has no {figure} of {_name(part)!r}, only of {', '.join(names) or 'nothing'}. "
                "To record an expression, declare it with model.observable."
            )
        return self.traces[column]


def _name(part: Any) -> str:
    return str(getattr(part, "name", part))
