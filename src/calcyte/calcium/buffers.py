"""Calcium buffers."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import ufl

from calcyte.calcium.arguments import argument
from calcyte.model.model import Model
from calcyte.model.parts import Species
from calcyte.model.symbolic.expressions import is_constant, symbols
from calcyte.parallel import warn_once


@dataclass(frozen=True, eq=False)
class Buffer:
    """Ca + B ⇌ CaB at the rate `k_on · ca · (total - bound) - k_off · bound`.

    Declares the species `buffer.bound` and the observable `buffer.free`. Free and bound sites diffuse
    alike. They start at equilibrium, unless `bound` says otherwise. The defaults are those of
    Guan and Queisser's Example 4, which they take from Breit and Queisser (2018).
    """

    ca: Species
    _: KW_ONLY
    total: Any = 40.0  # µM of binding sites
    k_on: Any = 27.0  # 1/(µM s)
    k_off: Any = 16.65  # 1/s
    diffusion: Any = 20.0  # µm²/s
    bound: Any = None  # µM at the start
    name: str | None = None

    def declare(self, model: Model) -> None:
        name, ca = self.name or model.unused_name("buffer"), self.ca
        total = argument(self, "total", "uM")
        k_on, k_off = argument(self, "k_on", "1/(uM*s)"), argument(self, "k_off", "1/s")
        if not is_constant(ufl.as_ufl(total)):  # uneven sites spread out too
            total = model.species(f"{name}.sites", ca.domain, self.diffusion, total)
            for other in symbols(total.initial, Species):
                warn_once(
                    f"The total of {name!r} takes {other.name!r} at its initial value, and does not follow it. "
                    "For sites that come and go, declare them as a species, with reactions."
                )
        start = total * k_on * ca / (k_on * ca + k_off) if self.bound is None else argument(self, "bound", "uM")
        bound = model.species(f"{name}.bound", ca.domain, self.diffusion, start)
        model.reaction([ca], [bound], k_on * ca * (total - bound) - k_off * bound, name=name)
        model.observable(f"{name}.free", total - bound)
