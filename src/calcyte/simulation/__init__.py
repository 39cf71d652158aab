"""`Simulation`, one run from start to end, and the studies that are made of runs."""

from calcyte.simulation.simulation import Simulation

__all__ = ["Simulation"]
