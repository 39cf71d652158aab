"""From closed surfaces to a volume mesh.

`builder` parses the files with `reading`, and welds, checks and orients them with `shells`. `volume` then runs
`nesting` (what lies within what), `remeshing` and `clearance` (small defects), `mesher` (Gmsh or fTetWild) and
`regions` (label and measure).
"""
