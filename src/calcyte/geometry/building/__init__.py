"""What every source of meshes uses: checks of arguments and of meshes, units, Gmsh, progress, and the cache."""
