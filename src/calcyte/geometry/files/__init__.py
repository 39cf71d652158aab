"""Volume meshes from files and from other libraries, and geometries written to files.

A module of `formats` parses a file into `contents`. `conversion` checks those and makes a mesh record of them.
"""
