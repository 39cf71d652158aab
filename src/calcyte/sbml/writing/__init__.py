"""From a model and a geometry to an SBML file."""
