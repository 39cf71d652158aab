"""The `calcyte` command. Nothing else in the package imports from here."""

from calcyte.cli.commands import main

__all__ = ["main"]
