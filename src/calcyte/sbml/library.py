"""libSBML, which is an extra."""

from typing import Any

from calcyte.errors import ModelError


def libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError("SBML needs python-libsbml. Run: pip install 'calcyte[sbml]'") from None
    return libsbml
