"""Reaction-diffusion in cells and on their membranes."""

from calcyte import _startup  # noqa: F401
from calcyte.errors import CalcyteError

__all__ = ["CalcyteError"]
