"""The sections of a model's description, with formulas in place of text where there is a rule for them.

Whatever `describe` knows and `_rows` does not stays as its text. So a new kind of part shows from the start.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ufl.classes import Expr, Zero

from calcyte.figures import pages
from calcyte.model.description import describe
from calcyte.model.parts import Compartment, Event, Fixed, Membrane, Observable, Process, Source, Species, Voltage
from calcyte.model.symbolic.symbols import Parameter
from calcyte.model.typesetting.formulas import Formula, added, factor, formula, held, multiplied, number
from calcyte.model.typesetting.notations import LaTeX, MathML, Notation

type Row = tuple[str, str]  # an equation, and a remark on it
type Sections = dict[str, list[Row]]

_FIRST = ("Equations", "Rates")
_TITLES = {"Species": "Initial values"}


def as_html(parts: list[Any]) -> str:
    def cell(markup: str) -> pages.Html:
        return pages.Html(f'<math displaystyle="true">{markup}</math>')

    contents = []
    for title, rows in _sections(MathML(), parts).items():
        contents += [pages.tag("p", pages.tag("i", title)), pages.table((), [list(map(cell, row)) for row in rows])]
    count = sum(isinstance(part, Species) for part in parts)
    return pages.page(f"A model of {count} species, in µm, s and µM", *contents)


def as_latex(parts: list[Any]) -> str:
    lines = []
    for title, rows in _sections(LaTeX(), parts).items():
        lines += [rf"& \textbf{{{title}}}", *(rf"& {equation} && {remark}" for equation, remark in rows)]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _sections(write: Notation, parts: list[Any]) -> Sections:
    typeset: dict[tuple[str, str], list[Row]] = {}
    for part in parts:
        for title, name, row in _rows(write, part, parts):
            typeset.setdefault((title, name), []).append(row)
    described = describe(parts)
    return {
        _TITLES.get(title, title): [
            row
            for name, text in described[title].items()
            for row in typeset.get((title, name), [(write.name(name), write.words(text))])
        ]
        for title in sorted(described, key=lambda title: title not in _FIRST)
    }


def _rows(write: Notation, part: Any, parts: list[Any]) -> Iterator[tuple[str, str, Row]]:
    """Each with the title and the name of its entry in the description."""

    def equal(left: str, right: Expr | Formula) -> str:
        return write.row(
            left, write.sign("="), held(write, formula(write, right) if isinstance(right, Expr) else right)
        )

    if isinstance(part, Species):
        name, terms = write.name(part.name), _terms(write, part, parts)
        change = write.fraction(write.row(write.sign("∂"), name), write.row(write.sign("∂"), write.letter("t")))
        place = _place(write, part.domain, "mixed over" if part.mixed else None)
        if isinstance(part, Voltage):
            charging = write.row(factor(write, formula(write, part.capacitance)), write.space(), change)
            currents = [Formula(write.words("current from inside")), *terms.pop(part.membrane, [])]
            yield "Equations", part.name, (equal(charging, added(write, currents)), _place(write, part.membrane))
            change, place = write.digits("0"), _place(write, part.membrane, "inside")
        yield "Equations", part.name, (equal(change, added(write, terms.pop(part.domain))), place)
        for wall, fluxes in terms.items():
            influx = write.row(write.words("influx of "), name)
            yield "Equations", part.name, (equal(influx, added(write, fluxes)), _place(write, wall, "through"))
        if isinstance(part.initial, Expr):
            start = write.row(name, write.fenced(write.digits("0")))
            yield "Species", part.name, (equal(start, part.initial), _unit(write, part.dimension))
    elif isinstance(part, Process):
        place = _place(write, part.domain, "in all, over" if isinstance(part, Source) else None)
        if isinstance(part, Source) and part.point is not None:
            place = write.words(f"in all, at {tuple(part.point.tolist())}")
        yield "Rates", part.name, (equal(_rate(write, part), part.rate), write.row(place, *_where(write, part.where)))
    elif type(part) is Event:
        when = write.words(f" at {', '.join(f'{t:g}' for t in part.times)} s")
        if part.condition is not None:
            when = write.row(write.words(" when "), held(write, formula(write, part.condition)))
        changes = [(jump.species, jump.value, jump.where) for jump in part.jumps]
        for target, value, where in (*changes, *((*pair, None) for pair in part.settings.items())):
            change = write.row(write.name(target.name), write.sign("←"), held(write, formula(write, value)))
            yield "Events", part.name, (change, write.row(write.name(part.name), when, *_where(write, where)))
    elif type(part) is Parameter:
        yield (
            "Parameters",
            part.name,
            (equal(write.name(part.name), number(write, part.value)), _unit(write, part.dimension)),
        )
    elif type(part) is Fixed:
        row = equal(write.name(part.species.name), part.value), _place(write, part.domain)
        yield "Fixed values", part.name, row
    elif type(part) is Observable:
        yield "Observables", part.name, (equal(write.name(part.name), part.expression), _place(write, part.domain))


def _terms(write: Notation, species: Species, parts: list[Any]) -> dict[Any, list[Formula]]:
    """What changes a species within its domain, and through each membrane."""

    def divergence(*flow: str) -> Formula:
        return Formula(write.row(write.sign("∇"), write.sign("·"), write.fenced(write.row(*flow))))

    def diffusion(coefficients: np.ndarray, of: Species) -> Formula:
        return divergence(_array(write, coefficients), write.space(), write.sign("∇"), write.name(of.name))

    own = [diffusion(species.diffusion, species)] * (
        species.mobile and not all(isinstance(one, Zero) for one in species.diffusion.flat)
    )
    own += [diffusion(_scalar(one), other) for other, one in species.cross_diffusion.items()]
    if species.velocity is not None:
        carried = divergence(_array(write, species.velocity), write.space(), write.name(species.name))
        own.append(carried._replace(is_negative=True))
    terms: dict[Any, list[Formula]] = {species.domain: own}
    for process in (part for part in parts if isinstance(part, Process) and species in part.changes):
        across = isinstance(process.domain, Membrane) and isinstance(species.domain, Compartment)
        term = multiplied(write, number(write, process.changes[species]), Formula(_rate(write, process)))
        terms.setdefault(process.domain if across else species.domain, []).append(term)
    return terms


def _scalar(entry: Expr) -> np.ndarray:
    (entries := np.empty((), dtype=object))[()] = entry
    return entries


def _array(write: Notation, entries: np.ndarray) -> str:
    if not entries.ndim:
        return factor(write, formula(write, entries.item()))
    rows = entries.reshape(len(entries), -1)
    return write.fenced(write.table([[held(write, formula(write, entry)) for entry in row] for row in rows]))


def _rate(write: Notation, process: Process) -> str:
    """A rate per area is a J, and one per volume an R."""
    return write.lowered(write.letter("J" if isinstance(process.domain, Membrane) else "R"), write.name(process.name))


def _place(write: Notation, domain: Compartment | Membrane, word: str | None = None) -> str:
    return write.row(
        write.words(f"{word or ('on' if isinstance(domain, Membrane) else 'in')} "), write.name(domain.name)
    )


def _where(write: Notation, condition: Expr | None) -> list[str]:
    return [] if condition is None else [write.words(", where "), held(write, formula(write, condition))]


def _unit(write: Notation, dimension: Any) -> str:
    return write.name("" if str(dimension) in ("1", "None") else str(dimension))
