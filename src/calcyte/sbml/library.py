"""libSBML, which is an extra."""

from typing import Any

from calcyte.errors import ModelError


def libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise ModelError("SBML needs python-libsbml. Run: pip install 'calcyte[sbml]'") from None
    return libsbml


def word(kind: str, value: int) -> str:
    """The name of a value of one of its enumerations. Some of its own `...AsString` calls repeat their first answer."""
    return str(getattr(libsbml(), f"{kind}_toString")(value))
