"""What comes in through each fixed boundary: all that the equations of its nodes lack, since those were dropped.

The ledger integrates `-F` over those nodes. What they hold themselves, their rows of `M u`, is added when the ledger is
read. So a state's ledger must be `settled` whenever its values are set, or moved to another mesh.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from calcyte.discretize.assembly.equations import Equations
from calcyte.discretize.assembly.terms import Term
from calcyte.discretize.constraints import Constraints
from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.model.parts import Fixed, Species


class Inflows:
    """All figures are this rank's shares, with a place for each entry of the ledger."""

    def __init__(self, equations: Equations, layout: Layout, constraints: Constraints, scratch: Halo) -> None:
        self._equations, self._layout, self._constraints, self._scratch = equations, layout, constraints, scratch
        self._entries = {one: k for k, one in enumerate(equations.ledger) if isinstance(one, Fixed)}
        self._masses: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the sum of its rows of M, and where that is
        self._volumes: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the sum of each such row
        self.of_values = np.full(layout.local if self._entries else 0, -1, dtype=np.int32)  # the entry of each
        for one, entry in self._entries.items():
            index, mass = layout.on(one.species, equations.forms[one.species._seat].space), equations.mass(one.species)
            holds = constraints.holds(one, index)
            self.of_values[constraints.holds(one, np.arange(layout.local))] = entry
            for found, weights in ((self._masses, holds @ mass), (self._volumes, holds * mass.sum(axis=1))):
                found[entry] = weights[weights != 0], index[weights != 0]

    def __bool__(self) -> bool:
        return bool(self._entries)

    def terms(self, terms: Sequence[Term]) -> Iterator[Term]:
        """The part that these terms have in the ledger's rates."""
        for term in terms:
            for species, count in term.changes.items():
                yield from self._terms(species, term, count)

    def by_transport(self, species: Species, mover: Species, matrix: sparse.csr_array) -> Iterator[Term]:
        """The same for a block of steady transport."""
        return self._terms(species, Term(self._equations.forms[species.domain], {}, mover, matrix), 1)

    def held(self, u: np.ndarray) -> np.ndarray:
        return self._weighed(self._masses, u)

    def settled(self, u: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The state with the ledger that reads as these amounts."""
        return np.append(u[: self._layout.owned], amounts - self.held(u))

    def filling(self, t: float) -> np.ndarray:
        """How fast `held` rises."""
        slopes = np.zeros(self._layout.owned if self else 0)
        if self:
            self._constraints.impose_slope(t, slopes)
        return self._weighed(self._volumes, slopes)

    def _terms(self, species: Species, term: Term, count: float) -> Iterator[Term]:
        for one, entry in self._entries.items():
            if one.species is species:
                holds = self.of_values[self._layout.on(species, term.forms.space)] == entry
                if self._layout.comm.allreduce(int(holds.any())):
                    weights = sparse.diags_array(-count * (holds @ term.weights), format="csr")
                    weights.eliminate_zeros()
                    yield Term(term.forms, {}, term.recipe, weights, entry)

    def _weighed(self, weights: dict[int, tuple[np.ndarray, np.ndarray]], u: np.ndarray) -> np.ndarray:
        found = np.zeros(len(self._equations.ledger))
        if weights:
            values = self._scratch.spread(u)
            for entry, (factors, index) in weights.items():
                found[entry] = factors @ values[index]
        return found
