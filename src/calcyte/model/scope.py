"""The parts of a model, and the checks of each new one against those that are there."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from ufl.classes import Expr, Zero

from calcyte.errors import ModelError
from calcyte.model import validation
from calcyte.model.channels import Channels
from calcyte.model.description import as_text, describe
from calcyte.model.means import integral
from calcyte.model.parts import (
    Caution,
    Compartment,
    Domain,
    Event,
    Fixed,
    Interior,
    Jump,
    Mean,
    Membrane,
    Prescribed,
    Process,
    Species,
    Voltage,
)
from calcyte.model.symbolic.dimensions import admit, admit_array, dimension_of
from calcyte.model.symbolic.expressions import evaluate, is_constant, is_pointwise, substitute, symbols
from calcyte.model.symbolic.symbols import Parameter, T, lift, positive
from calcyte.model.symbolic.units import LENGTH, TIME, Dimension
from calcyte.parallel import warn_once

type Reactant = Species | Prescribed


class Scope:
    """What the calls of `Model` have in common."""

    def __init__(self) -> None:
        self._parts: list[Any] = []
        self._stems: dict[str, str] = {}  # of the default names that had to be numbered
        self._declarations: dict[str, Process] = {}  # the last process of each, by the text of all its parts
        self._added: list[tuple[object, list[Any]]] = []  # each mechanism, and the parts that it has declared
        self._scaled_for: Any = None  # the well-mixed geometry of a model that was read from SBML
        self._means: dict[tuple[object, ...], Mean] = {}  # so that one which is written twice is worked out once

    def unused_name(self, stem: str) -> str:
        """`stem`, numbered if it or a name like `stem.open` is taken. For mechanisms' default names."""
        taken = {name.rsplit(".", cut)[0] for name in self._names() for cut in (0, 1)}
        found = next(name for n in itertools.count(1) if (name := stem if n == 1 else f"{stem}_{n}") not in taken)
        if found != stem:
            self._stems[found] = stem
        return found

    def parts(self, kind: Any = object) -> list[Any]:
        """Everything of one class, such as `cc.Species`, in the order of declaration."""
        return [part for part in self._parts if isinstance(part, kind)]

    def __getitem__(self, name: str) -> Any:
        found = [part for part in self._parts if getattr(part, "name", None) == name]
        if not found:
            raise ModelError(f"The model has no {name!r}. It has {', '.join(map(repr, self._names()))}.")
        return found[0]

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = list(self._parts), list(self._added)
        try:
            yield
        except Exception:
            self._parts, self._added = before
            raise

    def _meant_by(self, given: Any) -> list[Any]:
        """The parts that a name, a mechanism or a part stands for."""
        if isinstance(given, str):
            found = [part for part in self._parts if f"{getattr(part, 'name', '')}.".startswith(f"{given}.")]
        else:
            declared = [given, *(part for mechanism, parts in self._added if mechanism is given for part in parts)]
            found = [part for part in self._parts if any(part is one for one in declared)]
        if not found:
            names = ", ".join(map(repr, self._names()))
            raise ModelError(f"The model has no {getattr(given, 'name', None) or given!r} to remove. It has {names}.")
        return found

    def _split(self, where: Any, domain: Domain, what: str) -> list[Expr | None]:
        """As `validation.split_where`, with each part checked."""
        parts = validation.split_where(where, what)
        return [None if part is None else self._pointwise(part, domain, what) for part in parts]

    def _patch(self, where: Any, what: str) -> tuple[Expr, ...]:
        fixed, changing = validation.split_where(where, what)
        if changing is not None or (fixed is not None and symbols(fixed, Parameter)):
            raise ModelError(
                f"{what} has a `where` that could change, but a patch is made once. Write it in model.x and numbers "
                "alone, or give the condition to a flux."
            )
        return () if fixed is None else (self._pointwise(fixed, None, what),)

    def _rate(
        self, rate: Any, dimension: Dimension | None, where: Any, domain: Domain, name: str
    ) -> tuple[Expr, Expr | None]:
        """That of a process, with the part of `where` that can change; and the part that is fixed in space."""
        what = f"The rate of {name!r}"
        rate = admit(rate, dimension, what)
        if not is_pointwise(rate):
            validation.check_calls(rate, what)
        fixed, changing = validation.split_where(where, f"{name!r}")
        if changing is not None:
            rate = ufl.conditional(changing, rate, 0)
        return self._resolve(rate, domain, what), None if fixed is None else self._resolve(fixed, domain, what)

    def _recorded(self, value: Any, domain: Domain | None, what: str) -> tuple[Domain, Expr, Dimension | None]:
        expression = admit(value, None, what)
        if domain is None:
            domain = validation.common_domain(reactants_in(expression) or symbols(expression, Mean)[:1], what)
        self._require(domain, Compartment | Membrane, f"The domain of {what[0].lower()}{what[1:]}")
        return domain, self._pointwise(expression, domain, what, channels=True), dimension_of(lift(value, what))

    def _names(self) -> list[str]:
        return [part.name for part in self._parts if hasattr(part, "name")]

    def _keep[P: Any](self, part: P) -> P:
        self._check_unused(part.name)
        self._parts.append(part)
        return part

    def _check_unused(self, name: str) -> None:
        validation.check_name(name)
        for old in (*self._parts, *(jump for event in self.parts(Event) for jump in event.jumps)):
            if getattr(old, "name", None) == name:
                first = type(old).__name__.lower()
                raise ModelError(f"The name {name!r} is used twice: it is already a {first}. Choose another.")

    def _require(self, part: object, kind: Any, what: str) -> None:
        if not isinstance(part, kind):
            kinds = " or ".join(option.__name__.lower() for option in getattr(kind, "__args__", [kind]))
            raise ModelError(f"{what} must be a {kinds}, as the model returned it, not {part!r}.")
        declared = part.membrane if isinstance(part, Interior) else part
        if not any(declared is own for own in self._parts):
            raise ModelError(f"{what} must be of this model, but {part.name!r} is of another. Declare it here.")

    def _resolve(self, expression: Expr, domain: Domain | None, what: str, new: Species | None = None) -> Expr:
        """Check the symbols of an expression, and write out the prescribed ones."""
        used = [species for species in reactants_in(expression) if species is not new]
        for channels in symbols(expression, Channels):
            if channels.domain is not domain:
                raise ModelError(
                    f"{what} uses {channels.name!r}, which act only {validation.describe(channels.domain)}."
                )
        for symbol in (*used, *symbols(expression, Parameter)):
            self._require(symbol, object, f"Each symbol in {what[0].lower()}{what[1:]}")
        if domain is not None:
            validation.check_visible(used, domain, what)
            validation.check_gradients(expression, domain, what)
        means = {one: self._mean(one) for one in symbols(expression, Mean)}
        return substitute(expression, {given: given.value for given in symbols(expression, Prescribed)} | means)

    def _mean(self, given: Mean) -> Mean:
        what = f"The {given}"
        self._require(given.domain, Compartment | Membrane, f"The domain of {given}")
        validation.check_no_channels(given.expression, what)
        if not is_pointwise(given.expression):
            validation.check_calls(given.expression, what)
        where = None if given.where is None else self._resolve(given.where, given.domain, what)
        key = self._resolve(given.expression, given.domain, what), given.domain, where, given.is_total
        return self._means.setdefault(key, integral(*key, given.dimension))

    def _pointwise(self, expression: Expr, domain: Domain | None, what: str, channels: bool = False) -> Expr:
        if not channels:
            validation.check_no_channels(expression, what)
        if not is_pointwise(expression):
            raise ModelError(f"{what} takes the gradient of a species, which only a rate can.")
        return self._resolve(expression, domain, what)

    def _given(self, value: Any, species: Reactant, what: str) -> Expr:
        expression = self._pointwise(admit(value, species.dimension, what), None, what)
        if unknowns := symbols(expression, Species | Mean):
            raise ModelError(f"{what} uses {unknowns[0].name!r}, but may depend on position and time alone.")
        return expression

    def _checked(self, species: Species, name: str, value: Any) -> Any:
        """One of a species' settings, as it is kept."""
        if species.mixed and name in ("velocity", "cross_diffusion") and value is not None:
            raise ModelError(f"{species.name!r} is mixed, so no flow moves it. Leave out `{name}` or `mixed`.")
        if isinstance(species, Voltage) and name not in ("initial", "scale"):
            raise ModelError(f"{species.name!r} is a voltage, which has no `{name}`. Declare it with a `resistivity`.")
        match name:
            case "scale":
                return None if value is None else positive(value, species.dimension, f"The scale of {species.name!r}")
            case "initial":
                return self._initial(species, value, f"The initial value of {species.name!r}")
            case "diffusion":
                return self._diffusion(species, value, f"The diffusion of {species.name!r}")
            case "velocity":
                return None if value is None else self._velocity(species, value, f"The velocity of {species.name!r}")
        return {other: self._cross_diffusion(species, other, factor) for other, factor in (value or {}).items()}

    def _initial(self, species: Species, value: Any, what: str) -> Expr:
        if isinstance(array := getattr(value, "magnitude", value), np.ndarray) and array.ndim:
            raise ModelError(f"{what} must be a scalar. For an array or an image, write cc.Grid(it, spacing)(model.x).")
        initial = self._pointwise(admit(value, species.dimension, what), species.domain, what)
        validation.check_no_means(initial, what)
        for other in symbols(initial, Species):
            if other.count() >= species.count():
                raise ModelError(f"{what} uses {other.name!r}, but may use only species that were declared before it.")
        return initial

    def _diffusion(self, species: Species, value: Any, what: str) -> np.ndarray:
        entries = self._coefficients(value, LENGTH**2 / TIME, species, what)
        if entries.shape not in ((), (1, 1), (2, 2), (3, 3)):
            raise ModelError(f"{what} must be a scalar or a square matrix of up to 3 rows.")
        if all(is_constant(entry) for entry in entries.flat):
            validation.check_diffusion(np.vectorize(evaluate, [float])(entries)[None], what)
        return entries

    def _velocity(self, species: Species, value: Any, what: str) -> np.ndarray | None:
        entries = self._coefficients(value, LENGTH / TIME, species, what)
        if entries.shape not in ((1,), (2,), (3,)):
            raise ModelError(f"{what} must be a vector of up to 3 components, such as [1, 0].")
        # A velocity of zero is none, which keeps the mass lumped. Beside changing transport, checkpoints have it.
        used = symbols([*species.diffusion.flat, *species.cross_diffusion.values()])
        changing = any(symbol is T or isinstance(symbol, Species) for symbol in used)
        return entries if changing or not all(isinstance(entry, Zero) for entry in entries) else None

    def _cross_diffusion(self, species: Species, other: Species, value: Any) -> Expr:
        what = f"The cross-diffusion of {species.name!r}"
        self._require(other, Species, f"Each key in {what[0].lower()}{what[1:]}")
        entries = self._coefficients(value, LENGTH**2 / TIME * species.dimension / other.dimension, species, what)
        if other is species or other.domain is not species.domain or entries.shape:
            raise ModelError(f"{what} needs a scalar for each of some other species that live where it does.")
        return entries.item()

    def _coefficients(self, value: Any, dimension: Dimension, species: Species, what: str) -> np.ndarray:
        if isinstance(value, np.ndarray) and value.dtype.hasobject:  # as in u.diffusion = v.diffusion
            value = value.tolist()
        elif callable(value) and not isinstance(value, Expr):
            value = value(species)
        entries = admit_array(value, dimension, what)
        for index in np.ndindex(entries.shape):
            validation.check_no_channels(entries[index], what)
            validation.check_no_means(entries[index], what)
            validation.check_calls(entries[index], what)
            entries[index] = self._resolve(entries[index], species.domain, what, new=species)
        return entries

    def _warn_if_repeated(self, parts: list[Any]) -> None:
        """`parts` are those of one reaction or mechanism. A repeat differs only in the numbers of default names."""
        if not (processes := [part for part in parts if isinstance(part, Process)]):
            return
        text = as_text(describe(parts)) + str([(one.changes, one.involved) for one in processes])
        for part in parts:
            name = getattr(part, "name", "")
            for numbered in {name, name.rpartition(".")[0]} & self._stems.keys():
                text = re.sub(
                    rf"(?<![\w.]){re.escape(numbered)}(?!\w)", self._stems[numbered].replace("\\", r"\\"), text
                )
        first, self._declarations[text] = self._declarations.get(text), processes[-1]
        if first and any(first is old for old in self._parts[: -len(parts)]):
            warn_once(
                f"{processes[-1].name!r} repeats {first.name!r}, as when a notebook cell is run again, and both "
                "will act. Start from a new cc.Model(); or, if two are meant, give one a `name`."
            )


def without(parts: list[Any], gone: list[Any]) -> list[Any]:
    """A fixed value or a warning goes with what it uses."""
    lost, kept = {id(part): part for part in gone}, []
    for part in (part for part in parts if id(part) not in lost):
        missed = next((used for used in _used_by(part) if id(used) in lost), None)
        if missed is None:
            kept.append(part)
        elif not isinstance(part, Fixed | Caution):
            raise ModelError(f"{missed.name!r} cannot be removed, since {part.name!r} uses it. Remove both.")
    return kept


def _used_by(part: object) -> Iterator[Any]:
    pending = [value for name, value in vars(part).items() if not name.startswith("_")]
    while pending:
        match value := pending.pop():
            case Expr():
                yield from symbols(value)
                yield from (used for mean in symbols(value, Mean) for used in _used_by(mean))
            case Interior():
                yield value.membrane
            case Compartment() | Membrane():
                yield value
            case Jump():
                yield from _used_by(value)
            case Mapping():
                pending += [*value, *value.values()]
            case np.ndarray() if value.dtype.hasobject:
                pending += value.ravel().tolist()
            case list() | tuple():
                pending += value


def reactants_in(expression: Expr) -> list[Reactant]:
    return [*symbols(expression, Species), *symbols(expression, Prescribed)]
