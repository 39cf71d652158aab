"""The checks that a declaration passes before it becomes part of a model."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl
from ufl.classes import Condition, Expr

from calcyte.errors import ModelError
from calcyte.model.channels import Channels
from calcyte.model.parts import Compartment, Domain, Interior, Mean, Membrane, Prescribed, Species
from calcyte.model.symbolic import dimensions
from calcyte.model.symbolic.expressions import gradient_of, kind, nodes, scalar_form, symbols
from calcyte.model.symbolic.symbols import Call, Constant, X


def describe(domain: Domain) -> str:
    if isinstance(domain, Interior):
        return f"inside membrane {domain.membrane.name!r}"
    return f"{'in compartment' if isinstance(domain, Compartment) else 'on membrane'} {domain.name!r}"


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise ModelError(f"A name must be a line of printable text, not {name!r}.")


def check_visible(used: Iterable[Species | Prescribed], domain: Domain, what: str) -> None:
    """Each species must have a value everywhere on the domain."""
    for species in used:
        if species.domain is not None and not domain.sees(species.domain):
            raise ModelError(
                f"{what} is {describe(domain)}, but uses {species.name!r}, which lives "
                f"{describe(species.domain)}. A compartment has only its own species; a membrane has "
                "its own and those of the compartments on its two sides."
            )


def check_gradients(expression: Expr, domain: Domain, what: str) -> None:
    for node in nodes(expression):
        if (slope := gradient_of(node)) and not (isinstance(slope[0], Species) and slope[0].domain is domain):
            raise ModelError(
                f"{what} takes the gradient of {slope[0]}, but only a species that lives "
                f"{describe(domain)} has one there."
            )


def check_calls(expression: Expr, what: str) -> None:
    """For what is assembled by quadrature, where the slope of a Python function by a species has no place."""
    for call in symbols(expression, Call):
        if symbols(call, Species | Mean):
            raise ModelError(f"{what} passes a species to {call}, which only a rate without gradients can.")


def common_domain(used: Iterable[Species | Prescribed | Mean], what: str) -> Domain:
    """The one domain, of those that the species live on, where all of them have a value."""
    homes = list(dict.fromkeys(species.domain for species in used if species.domain is not None))
    for home in homes:
        if all(home.sees(other) for other in homes):
            return home
    if not homes:
        raise ModelError(f"{what} has no species that tells where it is. Give it a domain.")
    places = " and ".join(describe(home) for home in homes)
    across = " To cross a membrane, use model.flux." if not any(isinstance(h, Membrane) for h in homes) else ""
    raise ModelError(f"{what} joins species that live {places}. Give it a domain where they meet.{across}")


def split_where(where: Any, what: str) -> tuple[Expr | None, Expr | None]:
    """A condition as its part that is fixed in space, and the part that can change in a run."""
    if where is None:
        return None, None
    if not isinstance(where, Condition):
        raise ModelError(
            f"{what} needs a UFL condition for `where`, such as x[0] > 1, not {where!r}. "
            "Join conditions with ufl.And and ufl.Or, and test equality with ufl.eq."
        )
    dimensions.check(where, None, what)
    fixed: list[Expr] = []
    changing: list[Expr] = []
    pending = [scalar_form(where, what)]
    while pending:
        part = pending.pop()
        if kind(part) == "and_condition":
            pending += part.ufl_operands
            continue
        varying = {symbol for symbol in symbols(part) if not isinstance(symbol, Constant | Call)}
        (fixed if varying and varying <= set(X) else changing).append(part)
    return reduce(ufl.And, fixed) if fixed else None, reduce(ufl.And, changing) if changing else None


def joined(*conditions: Expr | None) -> Expr:
    """That all of those hold that are not None."""
    return reduce(ufl.And, [condition for condition in conditions if condition is not None])


def check_diffusion(values: np.ndarray, what: str) -> None:
    """`values` has a scalar or a matrix for each of some points."""
    if not np.isfinite(values).all():
        raise ModelError(f"{what} is not finite everywhere. Look for a division by zero.")
    if values.ndim == 1:
        if values.min(initial=0) < -1e-9 * values.max(initial=0):
            raise ModelError(f"{what} is negative ({values.min():g} µm²/s). It must be zero or more.")
        return
    round_off = 1e-12 * np.abs(values).max(axis=(1, 2))
    if (np.abs(values - values.mT).max(axis=(1, 2)) > round_off).any():
        raise ModelError(f"{what} is not a symmetric tensor. Make D[i][j] equal to D[j][i].")
    least = np.linalg.eigvalsh(values)[:, 0]
    if (least < -round_off).any():
        raise ModelError(
            f"{what} is not positive semi-definite: it has the eigenvalue {least.min():g} µm²/s, so "
            "it would run backward in some direction. Make the off-diagonal entries smaller."
        )


def check_positive(values: np.ndarray, what: str) -> None:
    for value in values[~(np.isfinite(values) & (values > 0))]:
        raise ModelError(f"{what} must be finite and above zero everywhere, not {value:g}.")


def check_no_channels(expression: Expr, what: str) -> None:
    for channels in symbols(expression, Channels):
        raise ModelError(f"{what} uses the channels {channels.name!r}, which only a rate or an observable can.")


def check_no_means(expression: Expr, what: str) -> None:
    for mean in symbols(expression, Mean):
        raise ModelError(f"{what} uses {mean}, which only a rate, an event, an observable, a probe or a warning can.")


def check_scheme(
    transitions: Iterable[tuple[str, str]], open: Sequence[str], initial: Iterable[str], subunits: int, needed: int
) -> list[str]:
    """The states of a Markov scheme, in the order in which its transitions name them."""
    for pair in transitions:
        if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
            raise ModelError(f"A transition joins two different states, as in ('C', 'O'), unlike {pair!r}.")
    states = list(dict.fromkeys(state for pair in transitions for state in pair))
    if isinstance(open, str) or not open or len(set(open)) < len(open):
        raise ModelError(f"`open` is a list of different states, such as ['O'], not {open!r}.")
    for state in (*open, *initial):
        if state not in states:
            raise ModelError(f"No transition has the state {state!r}. The states are {', '.join(states)}.")
    if not (isinstance(needed, int) and isinstance(subunits, int) and 1 <= needed <= subunits):
        raise ModelError(f"A channel cannot need {needed} of {subunits} subunits. Give 1 up to all.")
    return states
