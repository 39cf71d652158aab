"""Neuronal calcium: buffers, pumps, leaks and channels, written on the model's public calls.

Every number may also be a Pint quantity, a parameter, or an expression in `model.x`.
"""

from calcyte.calcium.buffers import Buffer
from calcyte.calcium.channels import Channel, Leak, RyR, Stimulus
from calcyte.calcium.gating import Gate, Markov, keizer_levine
from calcyte.calcium.ip3r import IP3R, de_young_keizer, li_rinzel
from calcyte.calcium.pumps import NCX, PMCA, SERCA

__all__ = [
    "IP3R",
    "NCX",
    "PMCA",
    "SERCA",
    "Buffer",
    "Channel",
    "Gate",
    "Leak",
    "Markov",
    "RyR",
    "Stimulus",
    "de_young_keizer",
    "keizer_levine",
    "li_rinzel",
]
