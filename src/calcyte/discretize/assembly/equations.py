"""A model's equations on a geometry, sorted into what is assembled once and what depends on the state."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse
from ufl.classes import Expr, Zero

from calcyte.discretize.assembly.forms import Forms, WeakForm, has_steady_transport
from calcyte.discretize.assembly.kernels import Program
from calcyte.discretize.assembly.terms import Term
from calcyte.discretize.elements.sampling import nearest_of_all_ranks
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.hazards.smoothing import Smoothing
from calcyte.discretize.shapes.averages import Shapes
from calcyte.model.model import Model
from calcyte.model.parts import Domain, Event, Fixed, Jump, Mean, Process, Source, Species, Voltage, is_at_a_point
from calcyte.model.symbolic.expressions import at, evaluate, is_constant, is_pointwise, symbols
from calcyte.model.symbolic.symbols import Call
from calcyte.model.symbolic.units import PURE
from calcyte.model.validation import check_positive
from calcyte.parallel import combined, shared_errors


class Equations:
    """All matrices here are on one space, and hold this rank's share."""

    def __init__(
        self,
        model: Model,
        spaces: dict[Domain, Space],
        lumped: bool,
        quadrature: bool,
        smooth: Smoothing,
        shapes: Shapes,
    ) -> None:
        self.model, self.shapes = model, shapes
        self.forms = {domain: Forms(space, smooth, shapes) for domain, space in spaces.items()}
        self._quadrature, self.smoothing = quadrature, smooth
        self.programs: dict[tuple[Expr, ...], Program] = {}  # all that were compiled from these equations
        self._mass = cache(lambda forms, covered: forms.space.mass(lumped, covered))
        # The ledger follows every process and event, but for those of gates, of which there is no amount.
        self.ledger: list[Process | Jump | Fixed] = [
            process
            for process in (*model.parts(Process), *(jump for event in model.parts(Event) for jump in event.jumps))
            if not process.changes or any(species.dimension != PURE for species in process.changes)
        ]
        self.ledger += model.parts(Fixed)

    def mass(self, species: Species) -> sparse.csr_array:
        """On the space of its `_seat`."""
        forms = self.forms[species._seat]
        mass, space = self._mass(forms, 1), forms.space
        if isinstance(species, Voltage):
            return (sparse.diags_array(root := self._capacitance(species) ** 0.5) @ mass).multiply(root).tocsr()
        if species.mixed:  # any diagonal with the right sum will do, if it is above zero
            return sparse.diags_array(mass.diagonal() * space.size / space.comm.allreduce(mass.trace()), format="csr")
        if (test := forms.upwind_test(species)) is not None:
            return mass + space.matrix(space.integral(space.trial * test))
        return mass

    def weights(self, species: Species) -> np.ndarray:
        """What the values on that space count in the species' total."""
        return (
            self.mass(species).sum(axis=0) if isinstance(species, Voltage) else self.forms[species._seat].space.weights
        )

    @cached_property
    def capacities(self) -> np.ndarray:
        """The total of each species at a value of 1. Collective."""
        comm = next(iter(self.forms.values())).space.comm
        return combined(comm, np.array([self.weights(one).sum() for one in self.model.parts(Species)]))

    def nodal_mass(self, forms: Forms) -> np.ndarray:
        """The diagonal of a space's mass matrix."""
        return self._mass(forms, 1).diagonal()

    def steady_transport(self) -> Iterator[tuple[Species, Species, sparse.csr_array]]:
        """How one species moves another, or itself, where that stays the same throughout a run."""
        laplacian = cache(Space.laplacian)
        for species in filter(has_steady_transport, self._mobile()):
            forms = self.forms[species.domain]
            space = forms.space
            simple = species.velocity is None and not species.diffusion.shape
            for mover in (species, *species.cross_diffusion):
                coefficient = species.cross_diffusion.get(mover, species.diffusion.flat[0])
                if simple and is_constant(coefficient):
                    if not isinstance(coefficient, Zero):
                        yield species, mover, -float(evaluate(coefficient)) * laplacian(space)
                else:
                    stand_in = defaultdict(Zero, {mover: space.trial})
                    yield species, mover, space.matrix(forms.transport(species, stand_in.__getitem__))

    def changing_transport(self) -> Iterator[Term]:
        for species in self._mobile():
            if not has_steady_transport(species):
                forms = self.forms[species.domain]
                yield Term(forms, {species: 1}, forms.transport(species, forms.function), _identity(forms))

    def processes(self) -> Iterator[Term]:
        entries = list(dict.fromkeys([*self.ledger, *self.model.parts(Process)]))  # a window's ledger has them all
        for process in self.model.parts(Process):
            yield from self._terms(replace(process, rate=self.smoothing(process.rate, process)), entries.index(process))

    def integral(self, mean: Mean) -> Term:
        """A total is that of a process which changes nothing. A mean is shared over its region, as a source is."""
        kind = Process if mean.is_total else Source
        return next(self._terms(kind(mean.name, mean.domain, {}, self.smoothing(mean.expression), mean.where), None))

    def _terms(self, process: Process, entry: int | None) -> Iterator[Term]:
        forms = self.forms[process.domain]
        space, covered, process = forms.space, forms.covered(process), self._averaged(process)
        if isinstance(process, Source) and process.point is not None:
            weights = nearest_of_all_ranks(space, process.point[None]).weights.toarray()[0]
            yield Term(forms, process.changes, process.rate, sparse.diags_array(weights, format="csr"), entry)
            return
        assembled = self._quadrature and not symbols(process.rate, Call)  # Python functions know only nodes
        nodal = isinstance(process.rate, Zero) or (is_pointwise(process.rate) and not assembled)
        if nodal:
            yield Term(forms, process.changes, process.rate, self._mass(forms, covered), entry)
        else:
            yield Term(forms, process.changes, forms.load(process, space.test), _identity(forms), entry)
        for species, count in process.changes.items():
            if (test := forms.upwind_test(species)) is None:
                continue
            if nodal:
                weights = space.matrix(space.integral(covered * space.trial * test))
                yield Term(forms, {species: count}, process.rate, weights)
            else:
                yield Term(forms, {species: count}, forms.load(process, test), _identity(forms))

    def weak_form(self, species: Species) -> WeakForm:
        def test(forms: Forms) -> object:
            extra = forms.upwind_test(species)
            return forms.space.test if extra is None else forms.space.test + extra

        own, terms = self.forms[species.domain], {}
        if species in self._mobile():
            terms["transport"] = own.transport(species, own.function)
        for process in self.model.parts(Process):
            if species in process.changes and not isinstance(process.rate, Zero) and not is_at_a_point(process):
                forms = self.forms[process.domain]
                terms[process.name] = process.changes[species] * forms.load(self._averaged(process), test(forms))
        seat = self.forms[species._seat]
        stored = seat.bind(species.capacitance) if isinstance(species, Voltage) else 1
        return WeakForm(seat.space.integral(stored * seat.space.trial * test(seat)), terms)

    def _averaged(self, process: Process) -> Process:
        """With a rate that may be taken at the nodes. Unless it is at a point, that is per volume or area."""
        rate = self.shapes.averaged(process.rate, process.domain, process.where)
        if isinstance(process, Source) and process.point is None:
            forms = self.forms[process.domain]
            rate /= forms.space.comm.allreduce(float(self._mass(forms, forms.covered(process)).sum()))
        return replace(process, rate=rate)

    def _capacitance(self, v: Voltage) -> np.ndarray:
        """At the nodes of its membrane."""
        space, formula = self.forms[v.membrane].space, self.shapes.averaged(v.capacitance, v.membrane)
        found = np.broadcast_to(evaluate(formula, at(space.x) | self.shapes.inputs(v.membrane)), len(space))
        with shared_errors(space.comm):
            check_positive(found, f"The capacitance of {v.name!r}")
        return found

    def _mobile(self) -> list[Species]:
        """The species that move. On a membrane that is a point, none can."""
        return [one for one in self.model.parts(Species) if one.mobile and self.forms[one.domain].space.dim]


def _identity(forms: Forms) -> sparse.csr_array:
    return sparse.diags_array(np.ones(len(forms.space)), format="csr")
