"""What every source of meshes uses: checks of arguments, length units, Gmsh, and the cache of meshes."""
