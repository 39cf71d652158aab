"""`Model`: the calls through which everything is declared."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import ufl
from ufl.classes import Expr

from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.channels import Channels, Cluster
from calcyte.model.description import as_text, describe
from calcyte.model.electrics import Electrics
from calcyte.model.parts import (
    Caution,
    Compartment,
    Domain,
    Interior,
    Membrane,
    Observable,
    Prescribed,
    Probe,
    Process,
    Species,
    extent,
)
from calcyte.model.scope import Reactant, without
from calcyte.model.symbolic import patches, units
from calcyte.model.symbolic.dimensions import admit, parse_unit
from calcyte.model.symbolic.symbols import Parameter, T, X, points_of, positive
from calcyte.model.symbolic.units import LENGTH, TIME, Dimension
from calcyte.model.typesetting.sections import as_html, as_latex

patches.apply()

type Side = Sequence[Reactant] | Mapping[Reactant, float]


class Mechanism(Protocol):
    """Anything that can add its species, reactions and fluxes to a model."""

    def declare(self, model: "Model") -> object: ...


class Model(Electrics):
    """Species in compartments and on membranes, and what changes them.

    Bare numbers are in µm, s and µM, and in mV, pA, nS and nF. `model.t` is the time and `model.x` the position,
    whose three coordinates are zero beyond those that the geometry has. `model["ca"]` finds a part by name,
    and `print(model)` shows its equations.
    """

    def __init__(self) -> None:
        super().__init__()
        self.t = T
        self.x = ufl.as_vector(X)

    def compartment(self, name: str) -> Compartment:
        """The geometry's region of this name. Regions that are not named are left out."""
        return self._keep(Compartment(name))

    def membrane(
        self,
        name: str,
        inside: Compartment,
        outside: Compartment | None = None,
        tag: str | int | None = None,
        *,
        where: Any = None,
    ) -> Membrane:
        """The facets that two compartments share, or those of `inside` on the mesh's exterior.

        `tag` narrows the membrane to a named part of the geometry, and `where` to a condition on position. A facet that
        this cuts counts by the part covered. Membranes may overlap.
        """
        for side in (inside,) if outside is None else (inside, outside):
            self._require(side, Compartment, f"Each side of membrane {name!r}")
        if inside is outside:
            raise ModelError(f"Membrane {name!r} has {inside.name!r} on both sides. Give it two compartments.")
        return self._keep(Membrane(name, inside, outside, tag, self._patch(where, f"Membrane {name!r}")))

    def parameter(self, name: str, value: Any) -> Parameter:
        """A symbol whose `value` can be set between runs, with no recompiling."""
        return self._keep(Parameter(name, value))

    def species(
        self,
        name: str,
        domain: Domain,
        diffusion: Any = 0,
        initial: Any = 0,
        *,
        velocity: Any = None,
        cross_diffusion: Mapping[Species, Any] | None = None,
        unit: str | None = None,
        scale: Any = None,
        mixed: bool = False,
    ) -> Species:
        """An unknown field on a domain. Its initial value, its transport and its scale can be assigned later.

        Args:
            diffusion: A scalar or a symmetric matrix, in µm²/s. It may depend on position, time and
                other species. For one that depends on this species, pass a function of it.
            initial: It may depend on position, and on the initial values of earlier species.
            velocity: A vector in µm/s that carries the species along. No wall lets it through.
            cross_diffusion: A coefficient for each earlier species of the same domain down whose
                gradient this one flows, as in chemotaxis. It may be a function of this species.
            unit: By default µM in a compartment and µM·µm on a membrane. "1" suits a gate.
            scale: Its typical size. Error control does not chase values far below this.
                By default it is the largest value so far.
            mixed: It has one value for its whole domain, as if its diffusion were infinite.
        """
        self._require(domain, Compartment | Membrane, f"The domain of {name!r}")
        dimension = _dimension(unit, domain)
        species = Species(name, dimension, varying=True)
        species.domain, species.mixed = domain, bool(mixed)
        species._check = partial(self._checked, species)
        species.scale, species.initial, species.diffusion = scale, initial, diffusion
        species.cross_diffusion, species.velocity = cross_diffusion, velocity  # type: ignore[assignment]
        return self._keep(species)

    def prescribed(self, name: str, value: Any, domain: Domain | None = None, *, unit: str | None = None) -> Prescribed:
        """A species held at a given value, such as a bath. The value may vary in space and time.

        It takes part in reactions and fluxes, but they do not change it. With no `domain` it can be
        used anywhere.
        """
        if domain is not None:
            self._require(domain, Compartment | Membrane, f"The domain of {name!r}")
        species = Prescribed(name, _dimension(unit, domain), varying=True)
        species.domain = domain
        species.value = self._given(value, species, f"The value of {name!r}")
        return self._keep(species)

    def reaction(
        self,
        reactants: Side,
        products: Side,
        rate: Any,
        where: Any = None,
        *,
        domain: Domain | None = None,
        name: str | None = None,
    ) -> Process:
        """Turn reactants into products at a net forward rate. Repeat a species for its stoichiometry,
        or give a side as a dict such as `{ca: 0.5}`.

        With a membrane species among them, or a membrane as `domain`, it runs on that membrane and
        the rate is per area. `where` is a condition; a cell that it cuts counts by the part covered.
        """
        for side in (reactants, products):
            if not isinstance(side, list | tuple | Mapping):
                raise ModelError(f"Reactants and products are lists of species: write [{side}], not {side}.")
            for species in side:
                self._require(species, Species | Prescribed, "Each reactant and product")
        unnamed = name is None
        if name is None:
            sides = (" + ".join(species.name for species in side) or "∅" for side in (reactants, products))
            name = self.unused_name(" → ".join(sides))
        if not (reactants or products):
            raise ModelError(f"Reaction {name!r} has neither reactants nor products. Give it at least one.")
        if domain is None:
            domain = validation.common_domain([*reactants, *products], f"Reaction {name!r}")
        self._require(domain, Compartment | Membrane, f"The domain of {name!r}")
        process = self._process(name, domain, reactants, products, rate, where)
        if unnamed:
            self._warn_if_repeated([process])
        return process

    def flux(
        self,
        membrane: Membrane,
        source: Reactant | None = None,
        target: Reactant | None = None,
        rate: Any = None,
        where: Any = None,
        *,
        name: str | None = None,
    ) -> Process:
        """Take an amount per area and time from `source` and give it to `target`.

        Either may be left out. `where` is a condition; a facet that it cuts counts by the part covered.
        """
        self._require(membrane, Membrane, "The first argument of a flux")
        if source is target:
            raise ModelError(f"A flux through {membrane.name!r} needs a source, a target, or one of each.")
        if rate is None:
            raise ModelError(f"A flux through {membrane.name!r} needs a `rate`, in µM·µm/s.")
        given = self.unused_name(f"flux_{membrane.name}") if name is None else name
        sides = [[] if species is None else [species] for species in (source, target)]
        process = self.reaction(sides[0], sides[1], rate, where, domain=membrane, name=given)
        if name is None:
            self._warn_if_repeated([process])
        return process

    def channels(
        self,
        name: str,
        domain: Domain,
        clusters: Sequence[Cluster],
        *,
        transitions: Mapping[tuple[str, str], Any],
        open: Sequence[str],
        initial: Mapping[str, Any],
        radius: Any,
        subunits: int = 1,
        needed: int = 1,
        level: Any = 0,
    ) -> Channels:
        """Discrete channels on a membrane or in a 2D sheet. `calcium.Channel(clusters=...)` is the short way.

        In a rate, the symbol that comes back is 1 within `radius · √open` of each cluster and 0 elsewhere.
        Each subunit hops at the `transitions`' rates, from a state drawn by the chances in `initial`. A channel
        conducts while `needed` of its `subunits` are in `open` states. The event log notes `level` at the cluster.
        """
        self._require(domain, Compartment | Membrane, f"The domain of {name!r}")
        if not isinstance(clusters, list | tuple) or not clusters or not all(isinstance(c, Cluster) for c in clusters):
            raise ModelError(f"The clusters of {name!r} are a list such as [cc.Cluster((0, 1.2), channels=20)].")
        channels = Channels(name, units.PURE, varying=True)
        channels.domain, channels.clusters = domain, tuple(clusters)
        channels.radius = positive(radius, LENGTH, f"The radius of {name!r}")
        channels.states = validation.check_scheme(transitions, open, initial, subunits, needed)
        channels.open, channels.subunits, channels.needed = tuple(open), subunits, needed

        def law(value: Any, dimension: Dimension | None) -> Expr:
            validation.check_no_means(rate := admit(value, dimension, what := f"A rate of {name!r}"), what)
            return self._pointwise(rate, domain, what)

        channels.transitions = {pair: law(rate, TIME**-1) for pair, rate in transitions.items()}
        channels.initial = [law(initial.get(state, 0), None) for state in channels.states]
        channels.level = law(level, None)
        return self._keep(channels)

    def observable(self, name: str, expression: Any, domain: Domain | None = None) -> Observable:
        """Record an expression as if it were a species. By default it lives where its species do."""
        found, *rest = self._recorded(expression, domain, f"Observable {name!r}")
        return self._keep(Observable(name, found.membrane if isinstance(found, Interior) else found, *rest))

    def probe(
        self, name: str, expression: Any, at: Any, to: Any = None, count: int = 101, *, domain: Domain | None = None
    ) -> Probe:
        """Record an expression at the point `at`, or at `count` points on the line from there `to` another."""
        what = f"Probe {name!r}"
        ends = points_of([at] if to is None else [at, to], f"A point of probe {name!r}")
        if not (isinstance(count, int) and count > 1):
            raise ModelError(f"{what} needs a whole `count` above 1, not {count!r}.")
        points = ends if to is None else np.linspace(ends[0], ends[1], count)
        return self._keep(Probe(name, *self._recorded(expression, domain, what), points))

    def warn_if(self, condition: Any, domain: Domain, message: str) -> None:
        """Have a run warn, once, if a condition comes to hold anywhere on a domain. Every step is checked."""
        self._require(domain, Compartment | Membrane, "The domain of a warning")
        condition = validation.joined(*validation.split_where(condition, "A warning"))
        self._parts.append(Caution(self._pointwise(condition, domain, "A warning"), domain, message))

    def add(self, *mechanisms: Mechanism) -> None:
        """Call each mechanism's `declare(model)`. If one fails, the model stays as it was."""
        with self._all_or_nothing():
            for mechanism in mechanisms:
                if isinstance(mechanism, type) or not hasattr(mechanism, "declare"):
                    raise ModelError(f"{mechanism!r} is no mechanism: pass an object with a declare(model) method.")
                count = len(self._parts)
                mechanism.declare(self)
                self._added.append((mechanism, self._parts[count:]))
                self._warn_if_repeated(self._parts[count:])

    def remove(self, *parts: Any) -> None:
        """Take out some parts or mechanisms, as a drug or a knock-out would. What stays may not use them.

        Each is given as itself or by name. A name such as "ryr" also takes the parts with names like "ryr.open".
        """
        gone = [one for part in parts for one in self._meant_by(part)]
        self._parts = without(self._parts, gone)

    def replace(self, old: Any, *mechanisms: Mechanism) -> None:
        """Remove a part or a mechanism, and add others in its place. If that fails, the model stays as it was."""
        with self._all_or_nothing():
            self.remove(old)
            self.add(*mechanisms)

    def __str__(self) -> str:
        return as_text(describe(self._parts))

    def _repr_html_(self) -> str:
        return as_html(self._parts)

    def _repr_latex_(self) -> str:
        return as_latex(self._parts)

    def _process(
        self,
        name: str,
        domain: Domain,
        reactants: Side,
        products: Side,
        rate: Any,
        where: Any,
    ) -> Process:
        involved = [*reactants, *products]
        validation.check_visible(involved, domain, f"{name!r}")
        rate, fixed = self._rate(rate, _rate_dimension(involved, domain), where, domain, name)
        net: dict[Reactant, float] = defaultdict(int)
        for sign, side in ((-1, reactants), (1, products)):
            for species, count in Counter(side).items():
                net[species] += sign * positive(count, units.PURE, f"The coefficient of {species.name!r}")
        changes = {species: n for species, n in net.items() if n and isinstance(species, Species)}
        return self._keep(Process(name, domain, changes, rate, fixed, tuple(involved)))


def _dimension(unit: str | None, domain: Domain | None) -> Dimension:
    if unit is None:
        return units.DENSITY if isinstance(domain, Membrane) else units.CONCENTRATION
    size, dimension = parse_unit(unit)
    if size != 1:
        raise ModelError(
            f"Results are kept in {dimension}, not in {unit}. Name that as the unit, and give values as quantities."
        )
    return dimension


def _rate_dimension(involved: Sequence[Reactant], domain: Domain) -> Dimension | None:
    """What a rate must be in to change these species, if they agree on it."""
    found = {species._supply / extent(domain) for species in involved if isinstance(species, Species)}
    return found.pop() if len(found) == 1 else None
