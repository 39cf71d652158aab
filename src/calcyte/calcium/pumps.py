"""The pumps that take calcium out of the cytosol.

The defaults are those of Guan and Queisser's Example 4. A pump's strength is `v_max`, or `density`
times the single-protein `current`, whose default is from Breit and Queisser's (2018) scripts.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import ufl

from calcyte.calcium.arguments import FLUX, argument, by_density, check_far_side
from calcyte.errors import ModelError
from calcyte.model.laws import hill
from calcyte.model.model import Model
from calcyte.model.parts import Membrane, Prescribed, Species


@dataclass(frozen=True, eq=False)
class _Extruder:
    """What PMCA and NCX share: a Hill law out of the cell, into `outside` if that is modelled."""

    membrane: Membrane
    ca: Species
    outside: Species | Prescribed | None = None
    _: KW_ONLY
    v_max: Any = None  # µM·µm/s
    k_half: Any = None  # µM
    density: Any = None  # 1/µm²
    current: Any = None  # µM·µm³/s, which is 1e-21 mol/s
    name: str | None = None

    def _declare(self, model: Model, n: int, v_max: float, k_half: float, current: float) -> None:
        check_far_side(self, "what it pumps leaves the model")
        strength = by_density(self, "v_max", current)
        if strength is None:
            strength = argument(self, "v_max", FLUX, v_max)
        rate = strength * hill(self.ca, argument(self, "k_half", "uM", k_half), n)
        name = self.name or model.unused_name(type(self).__name__.lower())
        model.flux(self.membrane, self.ca, self.outside, rate, name=name)


@dataclass(frozen=True, eq=False)
class PMCA(_Extruder):
    """The plasma-membrane Ca-ATPase: `v_max · ca² / (k_half² + ca²)` out of the cell.

    By default `v_max` is 8.5 µM·µm/s and `k_half` 0.06 µM; one pump moves 1.7e-23 mol/s.
    """

    def declare(self, model: Model) -> None:
        self._declare(model, n=2, v_max=8.5, k_half=0.06, current=0.017)


@dataclass(frozen=True, eq=False)
class NCX(_Extruder):
    """The Na/Ca exchanger: `v_max · ca / (k_half + ca)` out of the cell.

    By default `v_max` is 37.6 µM·µm/s and `k_half` 1.8 µM; one exchanger moves 2.5e-21 mol/s.
    """

    def declare(self, model: Model) -> None:
        self._declare(model, n=1, v_max=37.6, k_half=1.8, current=2.5)


@dataclass(frozen=True, eq=False)
class SERCA:
    """The ER's Ca-ATPase: `v_max · ca / ((k_half + ca) · φ(ca_er))` into the ER.

    φ is Guan and Queisser's guard for an empty ER, their (13): `ca_er` itself above `guard`, and
    below it a smooth curve down to `guard / 2`. With `density`, `current` is what one saturated pump
    moves when the ER holds `reference`.
    """

    membrane: Membrane
    ca: Species
    ca_er: Species
    _: KW_ONLY
    v_max: Any = None  # µM²·µm/s; 11000 by default
    k_half: Any = 0.18  # µM
    guard: Any = None  # µM; by default k_half / 100, so that it scales with the model
    density: Any = None  # 1/µm²
    current: Any = None  # µM·µm³/s
    reference: Any = 250.0  # µM
    name: str | None = None

    def declare(self, model: Model) -> None:
        strength = by_density(self, "v_max", None)
        if strength is None:
            v_max = argument(self, "v_max", "uM**2*um/s", 11000.0)
        else:
            v_max = strength * argument(self, "reference", "uM")
        k_half = argument(self, "k_half", "uM")
        guard = k_half / 100 if self.guard is None else argument(self, "guard", "uM")
        if isinstance(guard, float) and guard == 0:
            raise ModelError("SERCA needs a guard above zero, or an empty ER would pump without bound.")
        s = ufl.max_value(self.ca_er / guard, 0)
        guarded = ufl.conditional(s < 1, guard / (2 - 5 * s**3 + 6 * s**4 - 2 * s**5), self.ca_er)
        rate = v_max * hill(self.ca, k_half) / guarded
        model.flux(self.membrane, self.ca, self.ca_er, rate, name=self.name or model.unused_name("serca"))
