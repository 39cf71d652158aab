"""From a path to one flat SBML document. libSBML sees only text that has been found harmless."""

import codecs
import re
from functools import cache
from pathlib import Path
from typing import Any
from xml.parsers import expat

from calcyte.errors import ModelError
from calcyte.sbml.library import libsbml

_DEEPEST = 2000  # elements within elements. libSBML would overflow its stack.
_MOST_ADDED = 1_000_000  # characters that entities may add to a file
_MOST_SUBMODELS = 10_000
_PACKAGES = (
    "comp",
    "spatial",
    "layout",
    "render",
    "groups",
    "req",
    "l3v2extendedmath",
)  # the middle four only describe
# libSBML's codes for MathML and elements that it could not read, and has left out.
_LOSSES = {10102, *range(10201, 10208), 10218, *range(99219, 99226)}


def load(path: Path) -> Any:
    document = _document(path)
    if document.getPlugin("comp"):
        _Submodels(path.resolve().parent).count(path.resolve(), document, document.getModel())
        _flatten(document, path)
    if document.getLevel() == 1 and not document.setLevelAndVersion(2, 4, False):
        raise ModelError(f"{path} is in SBML level 1, and libSBML cannot convert it. Export it as level 2 or 3.")
    return document


def _document(path: Path) -> Any:
    text = _text(path)
    _check_xml(text, path)
    document = libsbml().readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    document.setLocationURI(f"file:{path.resolve()}")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isFatal() or error.isXML() or error.getErrorId() in _LOSSES:
            message = " ".join(error.getMessage().split())
            raise ModelError(f"libSBML cannot read line {error.getLine()} of {path}. Mend it there. {message}")
    if document.getModel() is None:
        raise ModelError(f"{path} is SBML, but has no <model>. Export the model again.")
    for uri in map(document.getNamespaces().getURI, range(document.getNamespaces().getLength())):
        package = re.fullmatch(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d", uri)
        if package and package[1] not in _PACKAGES and (package[1] == "fbc" or document.getPackageRequired(uri)):
            raise ModelError(
                f"{path} uses the SBML package {package[1]!r}, which calcyte does not support. "
                "It reads kinetic models in core SBML, with the packages 'comp' and 'spatial'."
            )
    return document


def _text(path: Path) -> str:
    """Without the XML declaration, whose encoding no longer holds."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}. Give the path of an SBML file.") from None
    if data.startswith((b"PK", b"\x1f\x8b", b"BZh")):
        raise ModelError(f"{path} is an archive, not SBML. Unpack it, and read the model's .xml file.")
    named = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    encoding = named[1].decode() if named and not named[1].lower().startswith(b"utf") else "utf-8-sig"
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else encoding
    try:
        return re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", data.decode(encoding))
    except (UnicodeError, LookupError):
        raise ModelError(
            f"{path} is no SBML: it is not text in {encoding.removesuffix('-sig')}. Save it as UTF-8."
        ) from None


def _check_xml(text: str, path: Path) -> None:
    parser, depth, room = expat.ParserCreate(), 0, len(text) + _MOST_ADDED

    def spend(characters: str) -> None:
        nonlocal room
        if (room := room - len(characters)) < 0:
            raise ModelError(f"The entities of {path} add more than {_MOST_ADDED:,} characters. Write them out.")

    def open_element(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if not depth and name.rpartition(":")[2] != "sbml":
            raise ModelError(f"{path} is no SBML: it starts with <{name}>, not <sbml>. Export the model as SBML.")
        if (depth := depth + 1) > _DEEPEST:
            raise ModelError(f"{path} nests elements more than {_DEEPEST} deep. Split its longest formula with rules.")
        spend(name + "".join(attributes.values()))

    def close_element(name: str) -> None:
        nonlocal depth
        depth -= 1

    def declare_entity(name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        if value is None or is_parameter or "&" in value:
            raise ModelError(
                f"The entity {name!r} of {path} uses other entities or files, and could expand without bound. "
                "SBML needs none: write its text out, and delete the DOCTYPE."
            )

    def declare_type(name: str, address: str | None, *_: object) -> None:
        if address and name.rpartition(":")[2] == "sbml":
            raise ModelError(f"The DOCTYPE of {path} names another file, which calcyte does not fetch. Delete it.")

    parser.StartElementHandler, parser.EndElementHandler = open_element, close_element
    parser.CharacterDataHandler, parser.EntityDeclHandler = spend, declare_entity
    parser.StartDoctypeDeclHandler = declare_type
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(f"{path} is no SBML, or is damaged: {error}. Download or export it again.") from None


class _Submodels:
    """Follows all that `comp` refers to, before libSBML does."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._open = folder, cache(_document)
        self._counts: dict[tuple[Path, str], int | None] = {}  # None while it is being counted
        self._converts = self._has_blanks = False

    def count(self, path: Path, document: Any, model: Any) -> int:
        """How many instances a model or an external definition stands for."""
        key, package = (path, model.getId()), document.getPlugin("comp")
        if key in self._counts:
            if (known := self._counts[key]) is None:
                raise ModelError(f"The model {key[1]!r} of {path} contains itself. Remove that submodel.")
            return known
        self._counts[key] = None
        for external in package.getListOfExternalModelDefinitions() if package else ():
            self._source(path, external)  # libSBML may open even one that is not used
        if model.getElementName() == "externalModelDefinition":
            other = self._open(source := self._source(path, model))
            found = self.count(source, other, _definition(other, model.getModelRef(), source))
        else:
            parts = model.getPlugin("comp").getListOfSubmodels() if model.getPlugin("comp") else ()
            found = 1 + sum(self.count(path, document, _definition(document, one.getModelRef(), path)) for one in parts)
            self._converts |= any(one.isSetTimeConversionFactor() or one.isSetExtentConversionFactor() for one in parts)
            self._has_blanks |= any(
                not getattr(one, "isSetMath", lambda: True)() for one in model.getListOfAllElements()
            )
        if self._converts and self._has_blanks:  # libSBML would crash
            raise ModelError(f"{path} has conversion factors for submodels, and an element with no math. Delete that.")
        if found > _MOST_SUBMODELS:
            raise ModelError(f"{path} has more than {_MOST_SUBMODELS:,} submodels in all. Use fewer.")
        self._counts[key] = found
        return found

    def _source(self, path: Path, external: Any) -> Path:
        given = external.getSource()
        source = (path.parent / given.removeprefix("file:")).resolve()
        if re.search(r"[:\\?%]", given.removeprefix("file:")) or not source.is_relative_to(self._folder):
            raise ModelError(
                f"{path} takes a submodel from {given!r}, which is outside the model's folder. calcyte fetches "
                "nothing: put that file into the folder, and give its name as the `source`."
            )
        self._open(source)
        return source


def _definition(document: Any, name: str, path: Path) -> Any:
    package = document.getPlugin("comp")
    if name in ("", document.getModel().getId()):
        return document.getModel()
    if not (found := package and (package.getModelDefinition(name) or package.getExternalModelDefinition(name))):
        raise ModelError(f"{path} has no model {name!r}, which a submodel refers to. Correct its `modelRef`.")
    return found


def _flatten(document: Any, path: Path) -> None:
    options = libsbml().ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    known = document.getNumErrors()
    if document.convert(options) != libsbml().LIBSBML_OPERATION_SUCCESS:
        errors = (document.getError(k).getMessage() for k in range(known, document.getNumErrors()))
        raise ModelError(f"libSBML cannot flatten the submodels of {path}. {' '.join(' '.join(errors).split())[:600]}")
