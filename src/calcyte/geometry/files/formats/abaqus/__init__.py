"""Abaqus input files: `cards` reads the syntax, `assembly` places the parts, and `mesh` collects the elements."""
