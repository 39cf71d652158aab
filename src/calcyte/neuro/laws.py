"""What drives an ion through an open channel."""

from typing import Any

import ufl

from calcyte.calcium.arguments import non_negative
from calcyte.errors import ModelError
from calcyte.model.electrics import TEMPERATURE, charge, kelvin
from calcyte.model.laws import bernoulli
from calcyte.model.symbolic.dimensions import convert
from calcyte.model.symbolic.units import FARADAY

_GAS_CONSTANT = 8.314462618e-6  # in pC·mV/K for each µM·µm³
_TRACE = 1e-30  # µM


def nernst(inside: Any, outside: Any, valence: int, temperature: Any = TEMPERATURE) -> Any:
    """The reversal potential `RT/zF · ln(outside / inside)`, in mV. The temperature is in K.

    It is finite where a species is zero, and zero where both are.
    """
    inside, outside = _sides(inside, outside, "nernst")
    if isinstance(inside, float) and isinstance(outside, float) and not inside * outside:
        raise ModelError("An ion that is absent on one side has no reversal potential. Use neuro.ghk.")
    ratio = (abs(outside) + _TRACE) / (abs(inside) + _TRACE)
    return _thermal(valence, temperature, "nernst") * ufl.ln(ratio)


def ghk(v: Any, inside: Any, outside: Any, valence: int, temperature: Any = None) -> Any:
    """What drives an ion inward, in µM, after Goldman, Hodgkin and Katz. Times a permeability it is the influx.

    It is `outside · b(u) - inside · b(-u)`, with `u = zFV/RT` and b as `cc.bernoulli`. By default the temperature is
    that of the voltage.
    """
    temperature = getattr(v, "temperature", TEMPERATURE) if temperature is None else temperature
    u, (inside, outside) = (
        convert(v, "mV", "v of ghk") / _thermal(valence, temperature, "ghk"),
        _sides(inside, outside, "ghk"),
    )
    return outside * bernoulli(u) - inside * bernoulli(-u)


def _sides(inside: Any, outside: Any, law: str) -> tuple[Any, Any]:
    return non_negative(inside, "uM", f"`inside` of {law}"), non_negative(outside, "uM", f"`outside` of {law}")


def _thermal(valence: Any, temperature: Any, law: str) -> Any:
    """RT/zF."""
    return (
        _GAS_CONSTANT * kelvin(temperature, f"The temperature of {law}") / (FARADAY * charge(valence, f"neuro.{law}"))
    )
