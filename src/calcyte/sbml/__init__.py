"""Models from SBML files, and to them. It needs `pip install "calcyte[sbml]"`."""

from calcyte.sbml.exported import write
from calcyte.sbml.imported import Imported, read

__all__ = ["Imported", "read", "write"]
