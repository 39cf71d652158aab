"""What the residual and the Jacobian share: M, K, and the maps between the unknowns and the spaces."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from calcyte.discretize.assembly.equations import Equations
from calcyte.discretize.assembly.forms import Forms, has_steady_transport
from calcyte.discretize.assembly.kernels import Points
from calcyte.discretize.assembly.limiter import Limiter, changing_block, may_run_uphill
from calcyte.discretize.assembly.matrices import Block, join, place
from calcyte.discretize.assembly.terms import Term
from calcyte.discretize.clusters import Clusters
from calcyte.discretize.constraints import Constraints
from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.hazards.smoothing import Smoothing
from calcyte.discretize.initial import InitialValues, Keeping
from calcyte.discretize.shapes.averages import Shapes
from calcyte.model.channels import Channels
from calcyte.model.feedback import Feedback
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Fixed, Process, Species
from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.symbols import Symbol


class Operators:
    """`System` explains the symbols, and the ledger that follows the unknowns in a state vector."""

    def __init__(
        self,
        model: Model,
        spaces: dict[Domain, Space],
        layout: Layout,
        lumped: bool,
        quadrature: bool,
        also_fixed: Sequence[Fixed],
    ):
        self.model, self.spaces, self.layout = model, spaces, layout
        self.comm, self.size, species = layout.comm, layout.owned, layout.species
        self.smoothing = Smoothing(spaces, layout, Feedback(model))
        self.shapes = Shapes(spaces, layout.nodes, set(self.smoothing.parameters))
        self.equations = equations = Equations(model, spaces, lumped, quadrature, self.smoothing, self.shapes)

        self.length = self.size + len(equations.ledger)
        self.rows = layout.local + len(equations.ledger)
        self.constraints = Constraints([*model.parts(Fixed), *also_fixed], spaces, layout, self.shapes)
        self.held = np.append(self.constraints.mask, np.zeros(len(equations.ledger), dtype=bool))
        self.state, self.scratch = Halo(layout), Halo(layout)
        self._initial = InitialValues(spaces, layout)
        self.initial()  # so that a bad value is reported before anything is compiled

        acting = symbols([process.rate for process in model.parts(Process)], Channels)
        self.channels = [Clusters(one, spaces[one.domain], layout, one in acting) for one in model.parts(Channels)]
        # Not a method: what keeps it would keep the system, which would then outlive its simulation.
        self.points = partial(_points, layout, self.state, self.channels, self.smoothing, self.shapes)

        square = (layout.local, layout.local)
        self.mass_matrix = join((self._block(one, one, equations.mass(one)) for one in species), square, self.held)
        blocks = {(one, mover): self._block(one, mover, -k) for one, mover, k in equations.steady_transport()}
        self.stiffness = join(blocks.values(), square, self.held)
        self.mass_diagonal = self.scratch.collect(self.mass_matrix.diagonal()).copy()
        self.transport = list(equations.changing_transport())
        self.limiter = self._limiter([one for one in species if lumped and one.is_amount], blocks)

    def initial(self, keeping: Keeping = "amounts") -> np.ndarray:
        u = np.zeros(self.length)
        u[: self.size] = self._initial(keeping)
        return u

    def load(self, u: np.ndarray) -> None:
        """Make `u` the state that kernels and forms see."""
        self.state.spread(u)

    def targets(self, term: Term) -> Iterator[tuple[np.ndarray, float]]:
        """The rows that a term's integrals are added to, and how many times."""
        space = term.forms.space
        for species, count in term.changes.items():
            yield self.layout.on(species, space), count
        if term.entry is not None:
            yield np.full(len(space), self.layout.local + term.entry, dtype=np.int32), 1

    def _limiter(self, species: list[Species], blocks: dict[tuple[Species, Species], Block]) -> Limiter:
        diffusing = [one for one in species if one.velocity is None]
        changing = [
            changing_block(one, forms := self.equations.forms[one.domain], self.points(forms), self.layout)
            for one in diffusing
            if not has_steady_transport(one) and may_run_uphill(one, self.spaces[one.domain])
        ]
        steady = [blocks[one, one] for one in diffusing if (one, one) in blocks]
        return Limiter(steady, changing, self.layout, self.held)

    def _block(self, row: Species, column: Species, matrix: sparse.csr_array) -> Block:
        space = self.spaces[row.domain]
        return place(matrix, self.layout.on(row, space), self.layout.on(column, space))


def _points(
    layout: Layout, state: Halo, channels: list[Clusters], smoothing: Smoothing, shapes: Shapes, forms: Forms
) -> Points:
    space = forms.space
    inputs: dict[Symbol, np.ndarray] = {one.channels: one.conducting for one in channels}
    inputs |= {hold: hold.values for hold in smoothing.holds if hold.domain is space.domain}
    inputs |= shapes.inputs(space.domain)
    return Points(layout.comm, space.x, state.values, lambda species: layout.on(species, space), inputs)
