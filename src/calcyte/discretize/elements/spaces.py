"""One compartment or membrane as a submesh with a function space of its own.

Every integral is taken over such a submesh's `dx`. That needs no ghost cells and no `+` and `-`
sides, and the gradient on a membrane is the one along it.
"""

import weakref
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from calcyte.discretize.compiler import load_form
from calcyte.discretize.elements.nodes import Nodes
from calcyte.errors import ModelError
from calcyte.geometry import Geometry
from calcyte.geometry.communicators import make_room_for_a_mesh
from calcyte.geometry.geometry import Site
from calcyte.geometry.measures import cells_beside
from calcyte.geometry.packing import let_go_of_mesh
from calcyte.geometry.submeshes import submesh
from calcyte.model.parts import Domain, Interior, Membrane


class Space:
    """Its arrays have an entry for each of this rank's degrees of freedom, ghosts included.

    Its matrices and weights hold this rank's cells alone: the ranks' shares add up to the whole.
    A patch has `shares`: the part of each of its membrane's facets that belongs to it.
    """

    def __init__(self, domain: Domain, geometry: Geometry, nodes: Nodes, shares: np.ndarray | None = None) -> None:
        self.domain, self._shares = domain, shares
        self.geometry = geometry
        self.comm = geometry.comm
        self.degree = nodes.degree
        site, self.axes = self._site(), geometry.mesh.geometry.dim
        self.dim, self.entities, self.radii, self.sections = site.dim, site.entities, site.radii, site.sections
        self._is_scaled = site.weights is not None
        self.scales = np.broadcast_to(site.weights if self._is_scaled else 1.0, len(site.entities))  # of the integrals
        self.dofmap, self.element = self.functions.dofmap, self.functions.ufl_element().basix_element
        dofs = self._parent_dofs(self.entities, nodes)
        self.x = nodes.x[dofs]
        self.nodes = nodes.of_dof[dofs]
        # A rank can own a node of this domain and yet have none of its cells.
        self.covers = self.core = nodes.sum_over_ranks(np.bincount(self.nodes, minlength=len(nodes))) > 0
        if shares is not None:  # the core has the nodes of those facets that it covers at least by half
            mostly = self.nodes[self.dofmap.list[shares[shares > 0] > 0.499]]
            self.core = nodes.sum_over_ranks(np.bincount(mostly.ravel(), minlength=len(nodes))) > 0

    def __len__(self) -> int:
        return len(self.nodes)

    def drop_mesh(self) -> None:
        """Until it is next asked for, unless a function or a form uses it. Making it again is collective."""
        if "mesh" in vars(self):
            functions = weakref.ref(self.functions)
            for name in ("entities", "functions", "position", "_share", "_scale"):
                vars(self).pop(name, None)
            let_go_of_mesh(self)
            if (in_use := functions()) is not None:
                self.functions = in_use

    @cached_property
    def entities(self) -> np.ndarray:
        """The geometry's cell or facet that each cell is."""
        return self._site().entities

    def _site(self) -> Site:
        site = site_of(self.domain, self.geometry)
        if self._shares is None:
            return site
        return Site(site.dim, *(part[self._shares > 0] if np.ndim(part) else part for part in site[1:]))

    @cached_property
    def mesh(self) -> Mesh:
        make_room_for_a_mesh(self.comm)
        return submesh(self.geometry.mesh, self.dim, self.entities)

    @cached_property
    def functions(self) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh, ("Lagrange", self.degree) if self.dim else ("DG", 0))

    @cached_property
    def fingerprint(self) -> str:
        return _fingerprint(self.geometry, self.mesh)

    @property
    def trial(self) -> Any:
        return ufl.TrialFunction(self.functions)

    @property
    def test(self) -> Any:
        return ufl.TestFunction(self.functions)

    @property
    def weight(self) -> Any:
        return self._in_patch(self._scale if self._is_scaled else self.geometry.weight(self.position[0]))

    def _in_patch(self, weight: Any) -> Any:
        return weight if self._shares is None or not self.dim else weight * self._share

    @cached_property
    def _scale(self) -> fem.Function:
        return self.on_cells(self.scales, "scale")

    @cached_property
    def _share(self) -> fem.Function:
        assert self._shares is not None
        return self.on_cells(self._shares[self._shares > 0], "share")

    def on_cells(self, values: np.ndarray, name: str) -> fem.Function:
        """The function that has one of these values in each of this rank's cells."""
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)), name=name)
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    @cached_property
    def position(self) -> list[Any]:
        """The three coordinates in UFL."""
        if self.dim:
            return [*ufl.SpatialCoordinate(self.mesh), *[ufl.zero()] * (3 - self.axes)]
        found = [fem.Function(self.functions, name="x") for _ in range(self.axes)]  # FFCx has none on a mesh of points
        for function, values in zip(found, self.x.T, strict=False):
            function.x.array[:] = values
        return [*found, *[ufl.zero()] * (3 - self.axes)]

    def _parent_dofs(self, entities: np.ndarray, nodes: Nodes) -> np.ndarray:
        dofmap, topology = self.dofmap, self.geometry.mesh.topology
        parent = np.empty(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=np.int32)
        if self.dim == topology.dim:
            parent[dofmap.list] = nodes.dofmap[entities]
            return parent
        # A facet's nodes are among those of a cell beside it: match them by position.
        candidates = nodes.dofmap[cells_beside(self.geometry.mesh, entities)[0]]
        x = self.functions.tabulate_dof_coordinates()
        for dofs in dofmap.list.T:
            nearest = np.linalg.norm(nodes.x[candidates] - x[dofs, None], axis=2).argmin(axis=1)
            parent[dofs] = candidates[np.arange(len(dofs)), nearest]
        return parent

    def integral(self, integrand: Any, extra_degree: int = 2, of_flow: bool = False) -> ufl.Form:
        """The integral over this domain, with the weight of the geometry's symmetry.

        Along a cable, what flows has a weight of its own, since a cone conducts less than its mean section would.
        """
        is_special = of_flow and self.sections is not None
        weight = self._in_patch(self.on_cells(self.sections, "section")) if is_special else self.weight
        curved = self.mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree > 1
        degree = 2 * self.degree + extra_degree + 2 * (curved + bool(self.geometry.symmetry))
        metadata = {"quadrature_degree": degree} if self.dim else {}
        return integrand * weight * ufl.dx(self.mesh, metadata=metadata)

    def gradient(self, field: Any) -> Any:
        """The gradient as three components, as `model.x` has."""
        count = self.axes if self.dim and ufl.domain.extract_domains(field) else 0
        return ufl.as_vector([field.dx(axis) if axis < count else 0 for axis in range(3)])

    def matrix(self, form: ufl.Form | fem.Form) -> sparse.csr_array:
        """This rank's share of a bilinear form, which may have been loaded already."""
        assembled = fem.assemble_matrix(load_form(form, self.comm) if isinstance(form, ufl.Form) else form)
        shape = (len(self), max(len(self), assembled.indices.max(initial=0) + 1))
        matrix = sparse.csr_array((assembled.data, assembled.indices, assembled.indptr.astype(np.int32)), shape)
        # Any further columns are room for other ranks' shares.
        return matrix[:, : len(self)] if shape[1] > len(self) else matrix.copy()

    def vector(self, form: ufl.Form) -> np.ndarray:
        """This rank's share of a linear form."""
        return fem.assemble_vector(load_form(form, self.comm)).array.copy()

    def mass(self, lumped: bool, covered: Any = 1) -> sparse.csr_array:
        """What turns nodal values into their integrals with each basis function."""
        if lumped:
            weights = self.weights if isinstance(covered, int) else self.vector(self.integral(covered * self.test, 0))
            return sparse.diags_array(weights, format="csr")
        return self.matrix(self.integral(covered * self.trial * self.test, 0))

    @cached_property
    def weights(self) -> np.ndarray:
        """The integral of each basis function."""
        return self.vector(self.integral(self.test, 0))

    @cached_property
    def size(self) -> float:
        """The volume or area, over all ranks."""
        return float(self.comm.allreduce(self.weights.sum()))

    def laplacian(self) -> sparse.csr_array:
        """The stiffness matrix for a diffusion constant of 1."""
        if not self.dim:
            return sparse.csr_array((len(self), len(self)))
        matrix = self.matrix(self.integral(ufl.dot(ufl.grad(self.trial), ufl.grad(self.test)), -2, of_flow=True))
        # Edges that face right angles have no weight. In a box they are half of all.
        matrix.data[np.abs(matrix.data) < 1e-15 * np.repeat(matrix.diagonal(), np.diff(matrix.indptr))] = 0
        matrix.eliminate_zeros()
        return matrix.copy()


def site_of(domain: Domain, geometry: Geometry) -> Site:
    """Collective."""
    if isinstance(domain, Membrane):
        return geometry._sheet(*domain.place)
    if not isinstance(domain, Interior):
        return geometry._solid([domain.name])
    if not (regions := geometry._enclosed(*(membrane := domain.membrane).place)):
        raise ModelError(
            f"Membrane {membrane.name!r} encloses nothing of {membrane.inside.name!r}, so it has no voltage. Declare "
            "it on the whole membrane around a region, with that region first, and confine currents to patches."
        )
    return geometry._solid(regions)


def _fingerprint(geometry: Geometry, mesh: Mesh) -> str:
    """A sum over the cells of a hash of their nodes, which no order changes."""

    def mixed(words: np.ndarray) -> np.ndarray:
        words = (words ^ (words >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
        return words ^ (words >> np.uint64(29))

    # Single precision, so that the last digits of another machine's sine do not count.
    x = np.round(mesh.geometry.x / np.abs(geometry.bounds).max(), 7).astype(np.float32) + np.float32(0)
    nodes = mixed(mixed(x.view(np.uint32).astype(np.uint64)) @ np.array([1, 3, 5], dtype=np.uint64))
    cells = np.zeros(len(mesh.geometry.dofmaps[0]), dtype=np.uint64)
    for column in mesh.geometry.dofmaps[0].T:
        cells += nodes[column]
    return f"{geometry.comm.allreduce(int(mixed(cells).sum())) % 2**32:08x}"
