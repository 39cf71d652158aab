"""From closed surfaces to a volume mesh.

`pieces` parses the files with `reading`, welds, checks and orients them with `shells`, has `capping` close their holes,
and picks from them. `volume` then runs `nesting` (what lies within what), `remeshing` and `clearance` (small defects),
`mesher` (Gmsh or fTetWild) and `regions` (label and measure). `cap_tags` marks the caps in the mesh.
"""
