"""One parser for each format of surface. Each is listed in `_FORMATS` in `surfaces.reading`."""
