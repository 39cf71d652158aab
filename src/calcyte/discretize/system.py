"""`System`: a model on a geometry, as the equations that a stepper solves."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from ufl.classes import Expr

from calcyte.discretize.assembly.distances import Distances
from calcyte.discretize.assembly.equations import Equations
from calcyte.discretize.assembly.forms import Forms, has_steady_transport
from calcyte.discretize.assembly.jacobian import Jacobian
from calcyte.discretize.assembly.kernels import Points
from calcyte.discretize.assembly.limiter import Limiter, changing_block, may_run_uphill
from calcyte.discretize.assembly.matrices import Block, join, place
from calcyte.discretize.assembly.means import Means, Mixing
from calcyte.discretize.assembly.terms import Term
from calcyte.discretize.clusters import Clusters
from calcyte.discretize.constraints import Constraints
from calcyte.discretize.elements.layout import Halo, Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.gates import Gate, families, find_gates
from calcyte.discretize.hazards.lookout import Hazards
from calcyte.discretize.hazards.smoothing import Smoothing
from calcyte.discretize.inflows import Inflows
from calcyte.discretize.initial import InitialValues, Keeping
from calcyte.discretize.shapes.averages import Shapes
from calcyte.discretize.signals import Signals
from calcyte.discretize.windows import Divisible
from calcyte.model.analysis.feedback import Feedback
from calcyte.model.channels import Channels
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Fixed, Mean, Process, Species, Voltage
from calcyte.model.symbolic.expressions import symbols
from calcyte.model.symbolic.symbols import Parameter, Symbol
from calcyte.parallel import anywhere, release_memory


class System(Divisible):
    """It meets `stepping.problem.Cell`, which says what each method is for."""

    def __init__(
        self,
        model: Model,
        spaces: dict[Domain, Space],
        layout: Layout,
        lumped: bool,
        quadrature: bool,
        also_fixed: Sequence[Fixed] = (),
    ):
        self.model, species = model, layout.species
        smoothing = Smoothing(spaces, layout, Feedback(model))
        self.shapes = Shapes(spaces, layout.nodes, set(smoothing.parameters))
        equations = Equations(model, spaces, lumped, quadrature, smoothing, self.shapes)
        constraints = Constraints([*model.parts(Fixed), *also_fixed], spaces, layout, self.shapes)
        super().__init__(equations, layout, constraints, len(equations.ledger))
        self.fixed = constraints.mask[: self.size]
        self._initial = InitialValues(spaces, layout)
        self.initial()  # so that a bad value is reported before anything is compiled

        acting = symbols([process.rate for process in model.parts(Process)], Channels)
        self.channels = [Clusters(one, spaces[one.domain], layout, one in acting) for one in model.parts(Channels)]
        self.points = partial(_points, layout, self.state, self.channels, equations)
        self.families = [[species.index(one) for one in family] for family in families(model)]
        self.lumped = lumped and all(one.velocity is None for one in species)
        self.inflows = Inflows(equations, layout, constraints, self.scratch)
        self._assemble(lumped)
        held = {one.species for one in also_fixed}
        mixed = [one for one in species if one.mixed and one not in held and spaces[one.domain].geometry._has_space]
        self.mixing = Mixing(mixed, layout, self.mass_diagonal)
        processes = list(equations.processes())
        self.means = Means(equations, self.state) if layout.means or mixed else None
        self._set_up([*self._carried_in, *processes, *self.inflows.terms(processes)])
        if self.means:
            self.means.compile(self.points)
        self._built_in = self._assembled_parameters()
        self.hazards = Hazards(equations, layout, self.state, self.points, self.means)
        is_local = not (mixed or (self.means and self.means.acting))
        self.is_singular = anywhere(self.comm, (self.mass_diagonal == 0) & ~self.fixed)
        self.is_divisible = (
            is_local and not self.is_singular and all(isinstance(term.recipe, Expr) for term in self.terms)
        )
        self._distances = Distances(self.comm)
        release_memory(self.size)

    def initial(self, keeping: Keeping = "amounts") -> np.ndarray:
        u = np.zeros(self.length)
        u[: self.size] = self._initial(keeping)
        return u

    def jacobian(self, of: str = "all") -> Jacobian:
        jacobian = super().jacobian(of)
        release_memory(self.size)
        return jacobian

    @cached_property
    def gate_rows(self) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=int), *(gate.rows.ravel() for gate in self._gates)])

    def relax_gates(self, shift: float, t: float, u: np.ndarray, past: np.ndarray) -> None:
        for gate in self._gates:
            self.state.owned[:] = u[: self.size]
            u[gate.rows] = gate.relax(shift, t, past)

    def sense(self, u: np.ndarray) -> list[np.ndarray]:
        return [clusters.sense(self.scratch.spread(u)) for clusters in self.channels]

    def sources(self) -> np.ndarray:
        at_nodes = np.zeros(len(self.layout.nodes))
        for clusters in self.channels:
            at_nodes[self.spaces[clusters.channels.domain].nodes] += clusters.acts * clusters.conducting
        return self.scratch.collect(at_nodes[self.layout.nodes_of_values]) > 0

    def signals(self) -> Signals:
        return Signals(self.model, next(iter(self.spaces.values())).geometry.bounds)

    # Parameters

    def is_outdated(self) -> bool:
        """Whether a parameter has changed that is inside an assembled matrix."""
        return self._built_in != self._assembled_parameters() or self.shapes.is_outdated()

    def read_parameters(self) -> None:
        self.shapes.refresh()
        self._read_numbers()

    def ledger_rates(self, t: float) -> np.ndarray:
        """This rank's share of the integrated rate of each process, at the loaded state."""
        self._fill_rates(t)
        self._by_rates.write()
        if self.inflows and self.has_limiter:
            self.limiter.add_to(self._shares, self.state.values)
        return self._shares[self.layout.local :].copy()

    @property
    def assembled(self) -> list[Expr]:
        """The expressions that are inside matrices."""
        regions: list[Process | Mean] = [*self.model.parts(Process), *self.layout.means]
        transport = [entry for one in self.layout.species for entry in one.transport]
        transport += [one.capacitance for one in self.model.parts(Voltage)]
        return transport + [one.where for one in regions if one.where is not None]

    def _read_numbers(self) -> None:
        super()._read_numbers()
        for gate in vars(self).get("_gates", ()):
            gate.kernel.read_parameters()

    def _assembled_parameters(self) -> list[float]:
        return [parameter.value for parameter in symbols(self.assembled, Parameter)]

    def _terms_of(self, part: str) -> Sequence[Term]:
        if part == "all but gates":
            gates = {one for gate in self._gates for one in gate.species}
            return [term for term in self.terms if not gates & term.changes.keys()]
        return [*self.transport, *self._carried_in] if part == "transport" else self.terms

    @cached_property
    def _gates(self) -> list[Gate]:
        return list(find_gates(self.model, self.layout, self.state.values, self.smoothing, self.shapes))

    def _assemble(self, lumped: bool) -> None:
        equations, species, square = self.equations, self.layout.species, (self.layout.local,) * 2
        self.mass_matrix = join(
            (self._block(one, one, equations.mass(one), one._seat) for one in species), square, self.held
        )
        self.transport = list(equations.changing_transport())
        blocks, self._carried_in = {}, list(self.inflows.terms(self.transport))  # through fixed boundaries
        for one, mover, k in equations.steady_transport():
            blocks[one, mover] = self._block(one, mover, -k, one.domain)
            self._carried_in += self.inflows.by_transport(one, mover, k)
        self.stiffness = join(blocks.values(), square, self.held)
        self.mass_diagonal = self.scratch.collect(self.mass_matrix.diagonal()).copy()
        self.limiter = self._limiter([one for one in species if lumped and one.is_amount], blocks)

    def _limiter(self, species: list[Species], blocks: dict[tuple[Species, Species], Block]) -> Limiter:
        diffusing = [one for one in species if one.velocity is None]
        changing = [
            changing_block(one, forms := self.equations.forms[one.domain], self.points(forms), self.layout)
            for one in diffusing
            if not has_steady_transport(one) and may_run_uphill(one, self.spaces[one.domain])
        ]
        steady = [blocks[one, one] for one in diffusing if (one, one) in blocks]
        return Limiter(steady, changing, self.layout, self.held, self.inflows.of_values)

    def _block(self, row: Species, column: Species, matrix: sparse.csr_array, domain: Domain) -> Block:
        space = self.spaces[domain]
        return place(matrix, self.layout.on(row, space), self.layout.on(column, space))


def _points(layout: Layout, state: Halo, channels: list[Clusters], equations: Equations, forms: Forms) -> Points:
    space, domain = forms.space, forms.space.domain
    inputs: dict[Symbol, np.ndarray] = {
        one.channels: one.conducting for one in channels if one.channels.domain is domain
    }
    inputs |= {hold: hold.values for hold in equations.smoothing.holds if hold.domain is domain}
    inputs |= equations.shapes.inputs(domain)
    return Points(layout.comm, space.x, state.with_means, partial(layout.on, space=space), inputs, equations.programs)
