"""Ion channels and synapses, written on the model's public calls. Each acts on a voltage from `model.voltage`.

Bare numbers are in mV, pA, nS, µm, s and µM, so 1 mS/cm² is 0.01 nS/µm², and a gate's rates are in 1/s. Every
number may also be a Pint quantity, a parameter, or an expression in `model.x`.
"""

from calcyte.neuro.channels import Channel, Leak
from calcyte.neuro.gates import Gate
from calcyte.neuro.laws import ghk, nernst
from calcyte.neuro.places import by_type, path_distance
from calcyte.neuro.published import HVA, SK, HodgkinHuxley
from calcyte.neuro.synapses import AMPA, NMDA

__all__ = [
    "AMPA",
    "HVA",
    "NMDA",
    "SK",
    "Channel",
    "Gate",
    "HodgkinHuxley",
    "Leak",
    "by_type",
    "ghk",
    "nernst",
    "path_distance",
]
