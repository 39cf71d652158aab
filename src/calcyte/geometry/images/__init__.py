"""Meshes of label images, and of any shape that can tell which region a point is in.

`lattice` fills the voxels with cells, so the labels touch just as they do in the image. Every later step changes that
`Draft` a little and leaves it a valid mesh: `smoothing` or `snapping` moves its membranes, and `remeshing` gives its
cells their size and shape.
"""
