"""From the core of an SBML file to a model."""
