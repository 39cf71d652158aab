"""The weak form of a model on one compartment or membrane, in UFL.

For each species u and test function v:

    ∫ u' v  =  -∫ (D ∇u - u w) · ∇v  +  Σ n ∫ rate v

A species with a velocity w is tested with `v + τ w · ∇v` (SUPG), which keeps it stable at any Péclet
number and costs neither conservation nor order. Where w or D changes during a run, only the
advective term gets the extra test, since the mass matrix must stay fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Expr, Zero

from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.hazards.smoothing import Hold
from calcyte.discretize.shapes.averages import Field, Shapes
from calcyte.discretize.shapes.patches import check_covers
from calcyte.errors import ModelError
from calcyte.model.channels import Channels
from calcyte.model.parts import Process, Species, Variable
from calcyte.model.symbolic.expressions import at, balanced, evaluate, gradient_of, nodes, substitute, symbols
from calcyte.model.symbolic.symbols import Call, Constant, Symbol, T, X


@dataclass(frozen=True)
class WeakForm:
    """One species' equation: `mass` of its time derivative equals the sum of `terms`.

    `terms` has "transport" and each process that changes the species, by name. Each is a linear form
    on the submesh where it happens, in which other species stand as their traces. A source at a point is no
    such form, and is not among them.
    """

    mass: ufl.Form
    terms: dict[str, ufl.Form]


def has_steady_transport(species: Species) -> bool:
    """Whether the species' diffusion and velocity stay the same throughout a run."""
    return not any(symbol is T or isinstance(symbol, Species) for symbol in symbols(species.transport))


class Forms:
    """Writes forms on one space. `functions` and `constants` hold what stands for the model's symbols."""

    def __init__(self, space: Space, smooth: Callable[[Expr], Expr], shapes: Shapes) -> None:
        self.space, self._smooth, self._shapes = space, smooth, shapes
        self.functions: dict[Variable, fem.Function] = {}
        self.inputs: dict[Symbol, fem.Function] = {}
        self.constants: dict[Symbol, fem.Constant] = {}
        self._covered: dict[Expr, fem.Function] = {}

    def function(self, species: Variable) -> fem.Function:
        if species not in self.functions:
            self.functions[species] = fem.Function(self.space.functions, name=species.name)
        return self.functions[species]

    def bind(self, expression: Expr) -> Expr:
        """An expression of the model, in this space's functions, constants and coordinates."""
        mesh = self.space.mesh
        stand_in: dict[Expr, Expr] = {}
        for symbol in symbols(expression):
            if isinstance(symbol, Variable):
                stand_in[symbol] = self.function(symbol)
            elif isinstance(symbol, Channels | Call | Hold | Field):
                stand_in[symbol] = self.inputs.setdefault(symbol, fem.Function(self.space.functions, name=symbol.name))
                if isinstance(symbol, Call) and not symbols(symbol, Variable | Channels):
                    stand_in[symbol].x.array[:] = evaluate(symbol, at(self.space.x) | {T: 0.0})
            elif symbol in X:
                stand_in[symbol] = self.space.position[X.index(symbol)]
            else:
                value = symbol.value if isinstance(symbol, Constant) else 0.0
                stand_in[symbol] = self.constants.setdefault(symbol, fem.Constant(mesh, value))
        for node in nodes(expression):
            if slope := gradient_of(node):
                stand_in[node] = stand_in[slope[0]]
                for axis in slope[1]:
                    stand_in[node] = self.space.gradient(stand_in[node])[axis]
        bound = substitute(balanced(expression), stand_in)
        # UFL would drop a term with a plain zero, and with the last term a form loses its arguments.
        return fem.Constant(mesh, 0.0) if isinstance(bound, Zero) else bound

    def covered(self, process: Process) -> Any:
        """The fraction of each cell in which a process runs."""
        if process.where is None:
            return 1
        if process.where not in self._covered:
            fractions = self._shapes.fractions(process.domain, process.where)
            check_covers(self.space, fractions, f"{process.name!r} runs", process.where, f"on {process.domain.name!r}")
            self._covered[process.where] = self.space.on_cells(fractions, "covered")
        return self._covered[process.where]

    def load(self, process: Process, test: Any) -> ufl.Form:
        """A process's rate, tested."""
        return self.space.integral(self.covered(process) * self.bind(process.rate) * test)

    def upwind_test(self, species: Species) -> Any:
        """What SUPG adds to the species' test function for all terms but transport, or None."""
        own = species.domain is self.space.domain and self.space.dim > 0
        if own and species.velocity is not None and has_steady_transport(species):
            return self._streamline_test(species)
        return None

    def transport(self, species: Species, stand_in: Callable[[Species], Any]) -> ufl.Form:
        """The species' diffusion, cross-diffusion and advection, linear in what stands in for each species."""
        space, field = self.space, stand_in(species)
        slope = space.gradient(field)
        flux = self._velocity(species) * field - self._diffusion(species) * slope
        for other, coefficient in species.cross_diffusion.items():
            flux -= self.bind(self._smooth(coefficient)) * space.gradient(stand_in(other))
        integrand = ufl.dot(flux, space.gradient(space.test))
        if species.velocity is not None:
            if has_steady_transport(species):
                outflow = sum(space.gradient(space.weight * part)[k] for k, part in enumerate(flux) if part != 0)
                outflow /= space.weight
            else:
                outflow = ufl.dot(self._velocity(species), slope)
            integrand -= outflow * self._streamline_test(species)
        return space.integral(integrand, of_flow=True)

    def _diffusion(self, species: Species) -> Any:
        if not species.diffusion.shape:
            return self.bind(self._smooth(species.diffusion.item())) * ufl.Identity(3)
        return ufl.as_matrix(self._padded(species.diffusion, f"diffusion tensor of {species.name!r}"))

    def _velocity(self, species: Species) -> Any:
        if species.velocity is None:
            return ufl.zero(3)
        velocity = ufl.as_vector(self._padded(species.velocity, f"velocity of {species.name!r}"))
        mesh = self.space.mesh
        if self.space.dim < mesh.geometry.dim:  # only its part along the membrane carries anything
            along = ufl.Jacobian(mesh) * ufl.JacobianInverse(mesh)
            count = mesh.geometry.dim
            rows = [sum(along[i, j] * velocity[j] for j in range(count)) for i in range(count)]
            return ufl.as_vector(rows + [0] * (3 - count))
        return velocity

    def _padded(self, entries: np.ndarray, what: str) -> list[Any]:
        if len(entries) < (count := self.space.mesh.geometry.dim):
            raise ModelError(f"The {what} has {len(entries)} dimensions, but the geometry has {count}. Give {count}.")
        padded = np.full((3,) * entries.ndim, 0, dtype=object)
        for index in np.ndindex((count,) * entries.ndim):
            padded[index] = self.bind(self._smooth(entries[index]))
        return list(padded.tolist())

    def _streamline_test(self, species: Species) -> Any:
        space, velocity = self.space, self._velocity(species)
        inverse = ufl.JacobianInverse(space.mesh)
        axes = range(space.mesh.geometry.dim)
        # The slopes of the barycentric coordinates tell the cell's length along the flow.
        slopes = [sum(inverse[k, axis] * velocity[axis] for axis in axes) for k in range(space.dim)]
        advective = space.degree * (abs(sum(slopes)) + sum(map(abs, slopes)))  # 2 |w| / h
        speed_squared = ufl.dot(velocity, velocity) + 1e-150
        diffusivity = ufl.dot(velocity, self._diffusion(species) * velocity) / speed_squared
        diffusive = 3 * diffusivity * advective**2 / speed_squared  # 12 D / h²
        return ufl.dot(velocity, space.gradient(space.test)) / ufl.sqrt(advective**2 + diffusive**2 + 1e-150)
