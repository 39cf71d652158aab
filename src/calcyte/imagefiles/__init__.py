"""Reading a microscope's image and its voxel size, for geometries and for patterns alike."""
