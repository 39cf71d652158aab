"""Idealised shapes, built from a few lengths.

The builders are in `boxes`, `round_cells` and `spines`. They mesh with `grids`, or with Gmsh and `sizing`.
"""
