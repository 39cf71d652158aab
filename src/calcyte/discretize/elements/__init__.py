"""The finite elements: a function space for each domain, and the order of the unknowns."""
