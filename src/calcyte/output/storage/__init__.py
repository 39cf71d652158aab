"""The files of a result folder, and how each is written and read."""
