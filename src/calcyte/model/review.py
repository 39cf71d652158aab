"""What a finished model asks for that a run would pass over. Each finding is the text of a warning."""

from collections.abc import Iterator, Mapping

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.errors import ModelError
from calcyte.model.channels import Channels
from calcyte.model.identity import digest
from calcyte.model.means import means_in
from calcyte.model.model import Model
from calcyte.model.parts import (
    Caution,
    Compartment,
    Event,
    Fixed,
    Membrane,
    Observable,
    Probe,
    Process,
    Source,
    Species,
    Voltage,
    is_at_a_point,
)
from calcyte.model.patterns import Noise
from calcyte.model.symbolic.expressions import fold, gradient_of, is_literal, kind, nodes, symbols
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import Call, Parameter, T, X
from calcyte.model.symbolic.units import PURE


def formulas(model: Model, initial: bool = True, count: int = 3) -> Iterator[tuple[str, Expr]]:
    """Every expression of a model that acts in `count` dimensions, and what it belongs to."""
    yield from (found := list(_formulas(model, initial, count)))
    for one in means_in(formula for _, formula in found):
        yield from ((f"The {one}", formula) for formula in (one.expression, one.where) if formula is not None)


def _formulas(model: Model, initial: bool, count: int) -> Iterator[tuple[str, Expr]]:
    for species in model.parts(Species):
        yield from [(f"The initial value of {species.name!r}", species.initial)] * initial
        if isinstance(species, Voltage):
            yield f"The capacitance of {species.name!r}", species.capacitance
        arrays = [array for array in (species.diffusion, species.velocity) if array is not None]
        entries = [entry for array in arrays for entry in array[..., *[slice(count)] * array.ndim].flat]
        yield from ((f"The transport of {species.name!r}", e) for e in (*entries, *species.cross_diffusion.values()))
    for process in model.parts(Process):
        yield f"The rate of {process.name!r}", process.rate
        yield from [(f"`where` of {process.name!r}", process.where)] * (process.where is not None)
    yield from ((f"Event {one.name!r}", formula) for one in model.parts(Event) for formula in one.expressions)
    yield from ((f"`where` of {one.name!r}", one.where) for one in model.parts(Membrane) if one.conditions)
    for one in model.parts(Channels):
        yield from ((f"A rate of {one.name!r}", law) for law in (*one.transitions.values(), *one.initial, one.level))
    yield from ((f"The fixed value of {one.species.name!r}", one.value) for one in model.parts(Fixed))
    yield from ((f"The expression of {one.name!r}", one.expression) for one in model.parts(Observable | Probe))
    yield from (("The condition of a warning", one.condition) for one in model.parts(Caution))


def frozen_in_time(model: Model) -> Iterator[str]:
    """Initial values that depend on time. That is natural where their equations do, as a gate's or an exact one's."""
    driven = {one for process in model.parts(Process) if T in symbols(process.rate) for one in process.changes}
    driven |= {fixed.species for fixed in model.parts(Fixed) if T in symbols(fixed.value)}
    gates_are_driven = any(one.dimension == PURE for one in driven)
    for one in model.parts(Species):
        if T in symbols(one.initial) and one not in driven and not (one.dimension == PURE and gates_are_driven):
            yield (
                f"{one.name!r} is given as {show(one.initial, 80)}, but that is only its initial value: it is taken "
                "at t = 0, and does not follow model.t. To change it in time, use a reaction or model.prescribed."
            )


def idle_parameters(model: Model, before: Mapping[str, float]) -> Iterator[str]:
    """Parameters that have changed to no effect, for a run that goes on from an earlier state."""
    acting = symbols([formula for _, formula in formulas(model, initial=False)], Parameter)
    for one in symbols([species.initial for species in model.parts(Species)], Parameter):
        if one not in acting and one.value != before.get(one.name, one.value):
            yield (
                f"Parameter {one.name!r} has changed, but stands only in initial values, which `start` replaces. "
                "Leave `start` out, or compute it again with this value."
            )


def check_needs_no_space(model: Model) -> None:
    """For a well-mixed geometry. Transport does not count there."""
    for what, formula in formulas(model):
        if set(X) & set(symbols(formula)) and not what.startswith("The transport"):
            raise ModelError(
                f"{what} depends on position, which a well-mixed geometry does not have. Write its mean in its place. "
                "For a patch, declare a membrane with a tag, and give well_mixed its area."
            )


def check_may_have_space(model: Model) -> None:
    if model._scaled_for is not None and len(model.parts(Compartment)) > 1:
        raise ModelError(
            "This model was read from SBML, and its rates suit the file's compartments, not this geometry. "
            "Take the model of imported.in_space(geometry, regions, diffusion), which scales them."
        )


def check_suits_a_cable(model: Model) -> None:
    for one in model.parts(Species):
        if one.velocity is not None or one.diffusion.shape:
            raise ModelError(
                f"{one.name!r} has a velocity or a tensor of diffusion, whose directions mean nothing on a cable. "
                "Give it a scalar diffusion alone, or mesh a piece of the neuron with from_swc."
            )


def missing_axes(model: Model, count: int) -> Iterator[str]:
    """Uses of the axes that a geometry of `count` coordinates lacks."""
    for axis in range(count, 3):
        found = [what for what, formula in formulas(model, count=count) if _needs(formula, axis, count)]
        for one in model.parts(Species):
            along = () if one.velocity is None else one.velocity[axis : axis + 1]
            found += [f"The velocity of {one.name!r}" for entry in along if not _vanishes(entry, axis)]
            found += [f"The diffusion of {one.name!r}"] * _singles_out(one.diffusion, axis, count)
        found += [f"A point of probe {one.name!r}" for one in model.parts(Probe) if one.points[:, axis].any()]
        found += [f"The point of {one.name!r}" for one in filter(is_at_a_point, model.parts(Source)) if one.point[axis]]
        for one in model.parts(Channels):
            found += [f"A cluster of {one.name!r}" for cluster in one.clusters if cluster.position[axis]]
        for what in dict.fromkeys(found):
            yield (
                f"{what} uses the axis x[{axis}], but the geometry has only {('x[0]', 'x[0] and x[1]')[count - 1]}. "
                "That coordinate is zero, and nothing moves along it. Write it for the geometry's axes: in an "
                "axisymmetric one, x[0] is r and x[1] is z."
            )


def _axes(node: Expr) -> tuple[int, ...]:
    """That of a coordinate, or those of a derivative."""
    slope = gradient_of(node)
    return slope[1] if slope else tuple(axis for axis, x in enumerate(X) if node is x)


def _all_axes(expression: Expr) -> set[int]:
    return {axis for node in nodes(expression) for axis in _axes(node)}


def _needs(formula: Expr, axis: int, count: int) -> bool:
    """One that suits any dimension, such as a distance, has all the other axes too and no direction along this one."""
    used = _all_axes(formula)
    return axis in used and not (used >= set(range(count)) and _parity(formula, axis, len(used) == 3))


def _vanishes(entry: Expr, axis: int) -> bool:
    return isinstance(entry, Zero) or _parity(entry, axis) == -1


def _singles_out(diffusion: np.ndarray, axis: int, count: int) -> bool:
    """Whether a tensor says anything of this axis that it does not say of one that is there."""
    if not diffusion.ndim or len(diffusion) <= axis:
        return False
    alike = digest(diffusion[axis, axis]) in map(digest, [Zero(), *diffusion.diagonal()[:count]])
    return not (alike and all(_vanishes(entry, axis) for entry in diffusion[axis, :count]))


def _parity(expression: Expr, axis: int, in_sums: bool = False) -> int:
    """1 if mirroring the axis leaves an expression as it is, -1 if that turns its sign, and else 0.

    With `in_sums`, an odd term drops out of a sum over coordinates, as the last of x[0] + x[1] + x[2] does.
    """

    def combine(node: Expr, signs: list[int]) -> int:
        name, operands = kind(node), node.ufl_operands
        if axes := _axes(node):
            return int((-1) ** axes.count(axis))
        if all(sign == 1 for sign in signs) or (isinstance(node, Call) and isinstance(node.function, Noise)):
            return 1
        if name in ("product", "division"):
            return signs[0] * signs[1]
        if name == "power" and is_literal(operands[1]) and float(operands[1]).is_integer():
            return int(signs[0] ** abs(float(operands[1])))
        if name == "sum" and in_sums and set(signs) == {1, -1} and _all_axes(operands[signs.index(1)]):
            return 1
        if name in ("sum", "sin", "sinh", "tanh"):
            return signs[0] * (signs[0] == signs[-1])
        return abs(signs[0]) * (name in ("abs", "cos", "cosh"))

    return fold(expression, combine)
