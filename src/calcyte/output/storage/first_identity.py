"""The texts by which calcyte 0.1 knew a model, for resuming the folders that it wrote.

Those have no "identity" in their manifest. This is a frozen copy of that release's printing: do not improve it.
"""

import re
import zlib
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.model.channels import Channels
from calcyte.model.identity import Identity
from calcyte.model.model import Model
from calcyte.model.parts import Compartment, Fixed, Membrane, Observable, Process, Species
from calcyte.model.symbolic.expressions import fold, gradient_of, is_literal, kind, rebuild
from calcyte.model.symbolic.symbols import Call, Constant, Parameter
from calcyte.model.symbolic.units import Dimension

_LOGIC, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(6)
_SIGNS = {"and_condition": "and", "or_condition": "or", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_SIGNS |= {"eq": "==", "ne": "!="}
_CALLS = {"min_value": "min", "max_value": "max", "conditional": "if", "not_condition": "not"}


def first_identity(model: Model) -> Identity:
    each = model.parts
    return {
        "Domains": {one.name: "compartment" for one in each(Compartment)} | dict(map(_membrane, each(Membrane))),
        "Parameters": {one.name: f"{one.value!r} {_unit(one.dimension)}".strip() for one in each(Parameter)},
        "Species": {
            one.name: f"in {_unit(one.dimension)}, on {one.domain.name}, from {_text(one.initial)}"
            for one in each(Species)
        },
        "Equations": {one.name: _equation(one, each(Process)) for one in each(Species)},
        "Rates": {
            one.name: f"{_text(one.rate)}, on {one.domain.name}"
            + ("" if one.where is None else f", where {_text(one.where)}")
            for one in each(Process)
        },
        "Fixed values": {f"{one.species.name} on {one.domain.name}": _text(one.value) for one in each(Fixed)},
        "Channels": dict(map(_channels, each(Channels))),
        "Observables": {one.name: f"{_text(one.expression)}, on {one.domain.name}" for one in each(Observable)},
    }


def _membrane(one: Membrane) -> tuple[str, str]:
    inside, outside, tag = one.place
    return one.name, f"membrane between {inside} and {outside or 'the exterior'}" + f", tag {tag}" * (tag is not None)


def _unit(d: Dimension | None) -> str:
    if d is None:
        return ""
    exponents = (d.substance, d.mass, d.current + d.mass, d.length + 3 * d.substance - 2 * d.mass, d.time + 3 * d.mass)
    sides: dict[bool, list[str]] = {True: [], False: []}
    raised: dict[float, str] = {1: "", 2: "²", 3: "³", 4: "⁴"}
    for unit, n in zip(("µM", "mV", "pA", "µm", "s", "K"), (*exponents, d.temperature), strict=True):
        sides[n > 0] += [unit + raised.get(abs(n), f"^{abs(n):g}")] * (n != 0)
    above, below = "·".join(sides[True]) or "1", "·".join(sides[False])
    return above + ("" if not below else f"/({below})" if "·" in below else f"/{below}")


def _equation(one: Species, processes: list[Process]) -> str:
    def bracketed(value: Any) -> str:
        return text if re.fullmatch(r"\([^()]*\)", text := _text(value)) else f"({text})"

    def added(terms: list[tuple[float, str]]) -> str:
        signed = (("- " if n < 0 else "+ ") + f"{abs(n):.12g} " * (abs(n) != 1) + text for n, text in terms)
        return " ".join(signed).removeprefix("+ ") or "0"

    own = [(one, one.diffusion)] * (not all(isinstance(entry, Zero) for entry in one.diffusion.flat))
    terms = [(1.0, f"∇·({bracketed(factor)} ∇{of.name})") for of, factor in [*own, *one.cross_diffusion.items()]]
    terms += [] if one.velocity is None else [(-1.0, f"∇·({_text(one.velocity)} {one.name})")]
    walls: dict[str, list[tuple[float, str]]] = {}
    for process in processes:
        if one in process.changes:
            across = isinstance(process.domain, Membrane) and isinstance(one.domain, Compartment)
            into = walls.setdefault(process.domain.name, []) if across else terms
            into.append((process.changes[one], f"[{process.name}]"))
    return f"∂{one.name}/∂t = {added(terms)}" + "".join(f"; influx through {k} = {added(v)}" for k, v in walls.items())


def _channels(one: Channels) -> tuple[str, str]:
    hops = "; ".join(f"{a} → {b} at {_text(rate)}" for (a, b), rate in one.transitions.items())
    clusters = (f"Cluster(position={c.position}, channels={c.channels!r}, schedule={c.schedule})" for c in one.clusters)
    head = f"on {one.domain.name}, of radius {one.radius!r}, open with {one.needed} of {one.subunits} subunits"
    return one.name, f"{head} in {', '.join(one.open)}; {hops}; {', '.join(clusters)}"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"[{', '.join(map(_text, value))}]" if value.ndim else _text(value.item())

    def shortened(node: Expr, operands: list[tuple[str, int]]) -> tuple[str, int]:
        text, binding = _node(node, operands)
        return (text, binding) if len(text) <= 400 else (f"({text[:200]} … {zlib.crc32(text.encode()):08x})", _ATOM)

    return fold(fold(value, _as_released), shortened)[0]


def _node(node: Expr, operands: list[tuple[str, int]]) -> tuple[str, int]:
    """Its text, and how tightly that binds."""

    def held(*bindings: int) -> list[str]:
        return [text if own >= least else f"({text})" for (text, own), least in zip(operands, bindings, strict=True)]

    if is_literal(node):
        return f"{float(node):.12g}", _ATOM if float(node) >= 0 else _PRODUCT
    if slope := gradient_of(node):
        return f"{slope[0]}.dx({', '.join(map(str, slope[1]))})", _ATOM
    if not operands:
        return f"({node})" if isinstance(node, Constant) and not isinstance(node, Parameter) else str(node), _ATOM
    match name := kind(node):
        case "sum":
            a, b = sorted(held(_SUM, _SUM), key=lambda text: text[:1] == "-")
            return f"{a} - {b[1:]}" if b[:1] == "-" else f"{a} + {b}", _SUM
        case "product":
            a, b = held(_PRODUCT, _PRODUCT)
            factors = "*".join(text.removeprefix("-") for text in (a, b) if text != "-1")
            return "-" * ((a[:1] == "-") != (b[:1] == "-")) + factors, _PRODUCT
        case "division":
            return "/".join(held(_PRODUCT, _POWER)), _PRODUCT
        case "power":
            return "^".join(held(_ATOM, _ATOM)), _POWER
    if name in _SIGNS:
        binding = _LOGIC if name.endswith("condition") else _COMPARISON
        return f" {_SIGNS[name]} ".join(held(binding + 1, binding + 1)), binding
    return f"{node if isinstance(node, Call) else _CALLS.get(name, name)}({', '.join(t for t, _ in operands)})", _ATOM


def _as_released(node: Expr, operands: list[Expr]) -> Expr:
    """`cc.hill` was 0 at zero for any exponent. That also decides the order in which UFL puts terms and factors."""
    return rebuild(node, [*operands[:2], Zero()] if kind(node) == "conditional" and _is_hill_law(node) else operands)


def _is_hill_law(conditional: Expr) -> bool:
    condition, fraction, _ = conditional.ufl_operands
    if kind(condition) != "gt" or kind(fraction) != "division" or kind(power := fraction.ufl_operands[0]) != "power":
        return False
    base, exponent = power.ufl_operands
    at_zero = ufl.as_ufl(int(float(exponent) < 0)) if is_literal(exponent) else ufl.conditional(exponent < 0, 1, 0)
    return bool(conditional == ufl.conditional(base > 0, fraction, at_zero))
