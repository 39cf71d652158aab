"""From the spatial package of an SBML file to a geometry, and to transport in it."""
