"""The state at the start, and the checks that need values at the nodes."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.discretize.elements.layout import Layout
from calcyte.discretize.elements.spaces import Space
from calcyte.discretize.gates import linked
from calcyte.discretize.shapes.averages import stamp
from calcyte.discretize.shapes.survey import Survey
from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.parts import Domain, Species, Voltage
from calcyte.model.patterns import Grid
from calcyte.model.symbolic.expressions import at, evaluate, is_pointwise, substitute, symbols, unfolded
from calcyte.model.symbolic.symbols import Call, T, X
from calcyte.parallel import shared_errors

# What a start gets right of a shape that the mesh does not resolve: its amount, its values at the nodes, or its peaks.
type Keeping = Literal["amounts", "nodes", "peaks"]


class InitialValues:
    """Calling it is collective. The averages of shapes are kept for as long as their parameters stay the same."""

    def __init__(self, spaces: Mapping[Domain, Space], layout: Layout) -> None:
        self._spaces, self._layout = spaces, layout
        self._formulas = {one: substitute(written_out(one), {T: unfolded(Zero())}) for one in layout.species}
        shaped = [one for one, formula in self._formulas.items() if set(X) & set(symbols(formula))]
        for one in (one for one in shaped if one.mixed):
            raise ModelError(f"{one.name!r} is mixed, but its initial value depends on position. Give it the mean.")
        # Species whose values follow from each other are averaged alike, so that their sums hold at each node.
        links = (
            [one, *(other for other in symbols(one.initial, Species) if other.domain is one.domain)] for one in shaped
        )
        self._groups = [group for group in linked(shaped, links) if spaces[group[0].domain].dim]
        self._stamps: dict[Species, object] = {}
        self._changes: dict[tuple[Species, Keeping], tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, keeping: Keeping) -> np.ndarray:
        layout, u = self._layout, np.zeros(self._layout.owned)
        with shared_errors(layout.comm):
            for species in layout.species:
                values = u[layout.block(species)] = at_nodes(species.initial, species, layout, 0.0, u)
                if not np.isfinite(values).all():
                    point = layout.nodes.x[layout.owned_nodes(species)[np.argmin(np.isfinite(values))]]
                    grids = [one.function for one in symbols(species.initial, Call) if isinstance(one.function, Grid)]
                    raise ModelError(
                        f"The initial value of {species.name!r} is not finite at {np.round(point, 6).tolist()}. "
                        + "".join(f"{one.reach}: check its spacing and origin, or give it `outside`. " for one in grids)
                        + "Look for a division by zero, or a root or logarithm of a negative number."
                    )
            check_diffusion(layout, 0.0, u)
        for group in self._groups if keeping != "nodes" else ():
            self._refresh(group)
            for rows, values in (self._changes[species, keeping] for species in group):
                u[rows] = values
        return u

    def _refresh(self, group: list[Species]) -> None:
        layout, formulas = self._layout, [self._formulas[one] for one in group]
        if self._stamps.get(group[0]) == stamp(formulas, layout.comm):
            return
        surveys = [Survey(self._spaces[group[0].domain], layout.nodes, formula) for formula in formulas]
        shares = np.max([survey.shares for survey in surveys], axis=0)
        for species, survey in zip(group, surveys, strict=True):
            self._keep(species, "amounts", *survey.nodal(shares))
            self._keep(species, "peaks", *survey.peaks())
        self._stamps[group[0]] = stamp(formulas, layout.comm)

    def _keep(self, species: Species, keeping: Keeping, nodes: np.ndarray, values: np.ndarray) -> None:
        owned = nodes < self._layout.nodes.owned
        self._changes[species, keeping] = self._layout.index(species, nodes[owned]), values[owned]


def written_out(species: Species) -> Expr:
    """Its initial value, with those of the species that it uses put in."""
    used = {one: written_out(one) for one in symbols(species.initial, Species)}
    return substitute(species.initial, {one: unfolded(value) for one, value in used.items()})


def check_diffusion(layout: Layout, t: float, u: np.ndarray) -> None:
    """Raise on this rank if a diffusion coefficient is negative at one of its nodes."""
    for species in layout.species:
        if isinstance(species, Voltage):
            resistivities = at_nodes(species.resistivity, species, layout, t, u)
            validation.check_positive(resistivities, f"The resistivity of {species.name!r}")
        elif symbols(species.diffusion.flat) and all(map(is_pointwise, species.diffusion.flat)):
            entries = np.array([at_nodes(entry, species, layout, t, u) for entry in species.diffusion.flat])
            if np.isnan(entries).any():
                lifted = without_undershoot(layout, u[: layout.owned])
                entries = np.array([at_nodes(entry, species, layout, t, lifted) for entry in species.diffusion.flat])
            entries = entries.T.reshape(entries.shape[1], *species.diffusion.shape)
            validation.check_diffusion(
                entries, f"The diffusion of {species.name!r}" + (f" at t = {t:g} s" if t else "")
            )


def without_undershoot(layout: Layout, values: np.ndarray) -> np.ndarray:
    """For formulas that have no value below zero: these values, with any concentration below zero taken as none."""
    amounts = layout.spread(np.array([one.is_amount for one in layout.species]))[: len(values)]
    return np.where(amounts & (values < 0), 0, values)


def at_nodes(expression: Expr, species: Species, layout: Layout, t: float, u: np.ndarray) -> np.ndarray:
    """An expression at the owned nodes of a species."""
    nodes = layout.owned_nodes(species)
    values: dict[Any, Any] = {other: u[layout.index(other, nodes)] for other in symbols(expression, Species)}
    return np.broadcast_to(evaluate(expression, values | at(layout.nodes.x[nodes]) | {T: t}), len(nodes))
