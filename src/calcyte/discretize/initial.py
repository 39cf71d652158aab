"""The state at the start, and the checks that need values at the nodes."""

from typing import Any

import numpy as np
from ufl.core.expr import Expr

from calcyte.discretize.elements.layout import Layout
from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.parts import Species
from calcyte.model.symbolic.expressions import at, evaluate, is_pointwise, symbols
from calcyte.model.symbolic.symbols import T
from calcyte.parallel import shared_errors


def initial_values(layout: Layout) -> np.ndarray:
    u = np.zeros(layout.owned)
    with shared_errors(layout.comm):
        for species in layout.species:
            values = u[layout.block(species)] = at_nodes(species.initial, species, layout, 0.0, u)
            if not np.isfinite(values).all():
                point = layout.nodes.x[layout.owned_nodes(species)[np.argmin(np.isfinite(values))]]
                raise ModelError(
                    f"The initial value of {species.name!r} is not finite at {np.round(point, 6).tolist()}. "
                    "Look for a division by zero, or a root or logarithm of a negative number."
                )
        check_diffusion(layout, 0.0, u)
    return u


def check_diffusion(layout: Layout, t: float, u: np.ndarray) -> None:
    """Raise on this rank if a diffusion coefficient is negative at one of its nodes."""
    for species in layout.species:
        if symbols(species.diffusion.flat) and all(map(is_pointwise, species.diffusion.flat)):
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
