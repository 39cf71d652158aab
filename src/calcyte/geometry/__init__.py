"""Meshes with named regions: built from a few lengths, or read from a file."""

from calcyte.geometry.boxes import box
from calcyte.geometry.geometry import Geometry
from calcyte.geometry.readers import read
from calcyte.geometry.shapes import dendrite, disc_cell, radial_cell, sphere_cell

__all__ = ["Geometry", "box", "dendrite", "disc_cell", "radial_cell", "read", "sphere_cell"]
