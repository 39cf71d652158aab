"""Making libSBML's elements, and ids for them."""

import re
from typing import Any

from calcyte.sbml.library import libsbml

_RESERVED = ("time", "pi", "true", "false", "avogadro", "exponentiale", "inf", "nan", "t")  # in others' formulas


def made(element: Any, **attributes: Any) -> Any:
    for name, value in attributes.items():
        status = getattr(element, f"set{name}")(value)
        assert status in (None, libsbml().LIBSBML_OPERATION_SUCCESS), (name, value)
    return element


class Ids:
    """An id has only letters, digits and underscores, and no two are alike."""

    def __init__(self) -> None:
        self._known: dict[object, str] = {}
        self._taken = set(_RESERVED)

    def __getitem__(self, part: Any) -> str:
        """That of a part of the model."""
        if part not in self._known:
            self._known[part] = self.new(part.name)
        return self._known[part]

    def new(self, name: str) -> str:
        stem = found = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W+", "_", name, flags=re.ASCII))
        for count in range(2, len(self._taken) + 3):
            if found not in self._taken:
                break
            found = f"{stem}_{count}"
        self._taken.add(found)
        return found
