"""A model laid over a geometry."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from dolfinx import fem

from calcyte.discretize.adaptivity.cables import CableIndicator
from calcyte.discretize.adaptivity.indicator import Indicator
from calcyte.discretize.assembly.forms import WeakForm
from calcyte.discretize.assembly.terms import update
from calcyte.discretize.cautions import Cautions
from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.sampling import check_within
from calcyte.discretize.elements.spaces import Space, site_of
from calcyte.discretize.events import Events
from calcyte.discretize.initial import written_out
from calcyte.discretize.observer import Observer
from calcyte.discretize.shapes.patches import space_of
from calcyte.discretize.system import System
from calcyte.errors import ModelError
from calcyte.geometry import Geometry
from calcyte.geometry.partition.balancing import Load, balanced
from calcyte.geometry.partition.refinement import MeshArrays
from calcyte.model.channels import Channels
from calcyte.model.fingerprints import fingerprints
from calcyte.model.means import means_in
from calcyte.model.model import Model
from calcyte.model.parts import (
    Caution,
    Compartment,
    Fixed,
    Membrane,
    Observable,
    Probe,
    Process,
    Source,
    Species,
    edits,
    is_at_a_point,
)
from calcyte.model.review import check_may_have_space, check_needs_no_space, check_suits_a_cable, formulas
from calcyte.parallel import release_memory

_MANY_CELLS = 500_000


class Discretization:
    """Keeps `system` and `observer` in line with the model's parameters, and the mesh's part of them for good.

    Its `geometry` is the one that it was given, or a copy that shares the unknowns more evenly among the ranks.
    """

    def __init__(
        self,
        model: Model,
        geometry: Geometry,
        degree: int,
        lumped: bool | None,
        quadrature: bool,
        parts: MeshArrays | None = None,
        gaps: dict[Probe, np.ndarray] | None = None,
    ) -> None:
        species = model.parts(Species)
        if not species:
            raise ModelError("The model has no species. Declare one with model.species.")
        if degree not in (1, 2, 3):
            raise ModelError(f"The degree of the elements is 1, 2 or 3, not {degree!r}.")
        if lumped and degree > 1:
            raise ModelError("Lumped mass works with degree 1 alone. Leave `lumped` out.")
        self.model, self.degree = model, degree
        self.lumped_as_asked, self.quadrature = lumped, quadrature
        self.parts, self._gaps = parts, gaps  # of a mesh that was adapted
        self._declared = model.parts()

        if geometry._has_space:
            check_may_have_space(model)
        for compartment in model.parts(Compartment):
            geometry.cells(compartment.name)  # even one that is not used must exist
        for membrane in model.parts(Membrane):
            geometry.facets(*membrane.place)
        if not geometry._has_space:
            check_needs_no_space(model)
        if geometry._is_cable and degree > 1:
            raise ModelError("A cable has elements of degree 1 alone. Leave `degree` out, and give it a smaller h.")
        acting = means_in(process.rate for process in model.parts(Process))
        means = list(dict.fromkeys(acting + means_in(formula for _, formula in formulas(model))))
        placed = model.parts(Species | Process | Observable | Fixed | Channels | Caution | Probe)
        used = [part.domain for part in (*placed, *means)] + [one._seat for one in species]
        self.geometry = geometry = balanced(geometry, loads(species, geometry, degree))
        nodes = Nodes(geometry, degree)
        self.spaces = {domain: space_of(domain, geometry, nodes) for domain in dict.fromkeys(used)}
        del nodes.dofmap  # it is as large as a matrix, and only the spaces need it
        for probe in model.parts(Probe):
            geometry._check_is_no_id(probe.points[0], f"Probe {probe.name!r}")
        for source in filter(is_at_a_point, model.parts(Source) if parts is None else ()):
            geometry._check_is_no_id(source.point, what := f"Source {source.name!r}")
            check_within(self.spaces[source.domain], source.point[None], what)
        self.layout = Layout(species, self.spaces, nodes, means)
        self._indicators: dict[Space, Indicator] = {}
        self._assemble()

    def refresh(self) -> None:
        """Take in the parameters' present values, and shut all channels."""
        if list(map(id, self.model.parts())) != list(map(id, self._declared)):
            raise ModelError("The model has grown or lost a part since its Simulation was made. Make a new Simulation.")
        if self.is_edited() or self.system.is_outdated() or self._built_in != self._assembled_functions():
            self._assemble()
        self.system.read_parameters()
        for clusters in self.system.channels:
            clusters.set_open(np.zeros(len(clusters.counts), dtype=int))
        self.observer.read_parameters()
        self.events.read_parameters()

    def is_edited(self) -> bool:
        """Whether a species has been assigned to since the last `refresh`."""
        return self._edits != edits(self.model.parts(Species))

    def on(self, geometry: Geometry, parts: MeshArrays) -> "Discretization":
        """The same on an adapted mesh."""
        return Discretization(
            self.model, geometry, self.degree, self.lumped, self.quadrature, parts, self.observer.gaps
        )

    def holding(self, species: Sequence[Species]) -> System:
        """The system with some species held at their initial values."""
        fixed = [Fixed(one, one.domain, written_out(one)) for one in species]
        return System(self.model, self.spaces, self.layout, self.lumped, self.quadrature, fixed)

    def make_room(self) -> None:
        """For the steps, which need arrays alone. Large meshes are put away, and come back when they are asked for."""
        if self.geometry.comm.size == 1 and self.geometry._extent[0] > _MANY_CELLS and not self.geometry._is_cable:
            for space in self.spaces.values():
                space.drop_mesh()
            self.geometry._pack_mesh()
            release_memory(np.inf)

    def indicator(self, space: Space) -> Indicator:
        if space not in self._indicators:
            self._indicators[space] = (CableIndicator if self.geometry._is_cable else Indicator)(
                space, self.layout.nodes
            )
        return self._indicators[space]

    def function(self, species: Species) -> fem.Function:
        return self.system.equations.forms[self.own(species).domain].function(species)

    def weak_form(self, species: Species) -> WeakForm:
        return self.system.equations.weak_form(self.own(species))

    def show(self, t: float) -> None:
        """Bring the functions and constants of all forms up to the state that the system has loaded."""
        for forms in self.system.equations.forms.values():
            update(forms, self.system.points(forms), t)

    def own(self, species: Species) -> Species:
        if not any(species is own for own in self.layout.species):
            raise ModelError(f"{species!r} is not a species of this simulation's model.")
        return species

    def _assembled_functions(self) -> dict[str, str]:
        """The Python functions whose values are inside matrices. They may read a parameter, or any variable."""
        return dict(self.geometry.comm.bcast(fingerprints(self.system.assembled)))

    def _assemble(self) -> None:
        species = self.model.parts(Species)
        if not self.geometry._has_space:  # an initial value may have been assigned
            check_needs_no_space(self.model)
        if self.geometry._is_cable:
            check_suits_a_cable(self.model)
        suits_lumping = self.degree == 1 and not self.quadrature and all(one.velocity is None for one in species)
        self.lumped = suits_lumping if self.lumped_as_asked is None else self.lumped_as_asked
        self.system = System(self.model, self.spaces, self.layout, self.lumped, self.quadrature)
        self.observer, self.cautions = Observer(self.system, self._gaps), Cautions(self.system)
        self.events = Events(self.system)
        self._built_in, self._edits = self._assembled_functions(), edits(species)


def loads(species: Sequence[Species], geometry: Geometry, degree: int) -> Iterator[Load]:
    """Where the unknowns are. A higher degree has more nodes for each corner."""
    for domain, count in Counter(one.domain for one in species).items():
        site = site_of(domain, geometry)
        yield Load(site.dim, site.entities, count * degree**site.dim)
