"""Functions of position that the nodes of a mesh would miss, counted by their integrals."""
