"""Looking up what was recorded, over a whole run or at one moment of it."""

from collections.abc import Mapping
from typing import Any

from calcyte.errors import OutputError


def name_of(part: Any) -> str:
    return str(getattr(part, "name", part))


class TraceLookup[V]:
    """Species, observables and processes can be given as themselves or by name."""

    def __init__(self, traces: Mapping[str, V]) -> None:
        self.traces = dict(traces)

    def mean(self, species: Any) -> V:
        """The mean over its compartment or membrane."""
        return self._trace(species, "mean")

    def total(self, species: Any) -> V:
        """The amount, in µM·µm³. A flat 2D cell counts as 1 µm deep, and a 1D one as 1 µm² across.

        That of a voltage is the charge on its membrane, in pC.
        """
        return self._trace(species, "total")

    def min(self, species: Any) -> V:
        """The least value at a node."""
        return self._trace(species, "min")

    def max(self, species: Any) -> V:
        """The greatest value at a node."""
        return self._trace(species, "max")

    def rate(self, process: Any) -> V:
        """A flux or reaction integrated over its domain, in µM·µm³/s: the very term that was solved.

        That of a current or an electrode is in pA.
        """
        return self._trace(process, "rate")

    def amount(self, process: Any) -> V:
        """What a flux or reaction has moved since the start, in µM·µm³. These balance the totals."""
        return self._trace(process, "amount")

    def _trace(self, part: Any, figure: str) -> V:
        if (column := f"{name_of(part)}.{figure}") not in self.traces:
            names = (repr(name.removesuffix(f".{figure}")) for name in self.traces if name.endswith(f".{figure}"))
            mend = "To record an expression, declare it with model.observable."
            if f"{name_of(part)}.rate" in self.traces:
                mend = "A flux or reaction has a `rate` and an `amount`."
            raise OutputError(
                f"There is no {figure} of {name_of(part)!r}, only of {', '.join(names) or 'nothing'}. {mend}"
            )
        return self.traces[column]


class Moment(TraceLookup[float]):
    """One row of the traces, as callbacks see it. It is the same on every rank."""

    @property
    def t(self) -> float:
        return self.traces["t"]
