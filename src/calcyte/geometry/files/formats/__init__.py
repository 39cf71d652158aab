"""One parser for each format of volume mesh.

To add a format, write a module whose `parse(path)` returns `Contents`, and list it in `_FORMATS` in `files.reading`.
The checks, the units, the choice of a tag array and the naming of regions are shared.
"""
