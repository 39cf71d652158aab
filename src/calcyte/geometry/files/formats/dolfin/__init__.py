"""Legacy DOLFIN's files, which SMART uses: `xml` and `hdf5` read them, and `facets` knows how it numbers facets."""
