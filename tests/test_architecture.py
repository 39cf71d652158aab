"""Imports point one way, so that each package can be understood and tested without those above it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parent.parent / "src"

# A part imports from no later layer than its own. Modules that are not listed come last.
LAYERS = [
    {"errors", "parallel", "_startup"},
    {"model"},
    {"geometry"},
    {"calcium", "learn"},
    {"discretize"},
    {"stepping"},
    {"output"},
]
MESH = {"dolfinx", "petsc4py", "mpi4py", "calcyte.geometry"}
FORBIDDEN = {
    "model": MESH,
    "calcium": MESH,
    "learn": MESH,
    "geometry": {"calcyte.model"},
    "stepping": {"calcyte.model", "calcyte.geometry", "calcyte.discretize"},
}


def layer(part):
    return next((number for number, parts in enumerate(LAYERS) if part in parts), len(LAYERS))


def imports(code, package):
    """The line and absolute name of every import, also of those inside functions."""
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((node.lineno, f"{module}.{alias.name}") for alias in node.names)


def violations(path, code):
    """What the file at `path`, counted from src/, imports and may not."""
    part = path.parts[1].removesuffix(".py")
    for line, name in imports(code, ".".join(path.parent.parts)):
        top, other, *_ = [*name.split("."), ""]
        upward = top == "calcyte" and layer(other) > layer(part)
        if upward or {top, f"{top}.{other}"} & FORBIDDEN.get(part, set()):
            yield f"{path}:{line} imports {name}"


def test_imports_point_one_way():
    files = sorted((SOURCE / "calcyte").rglob("*.py"))
    assert files
    found = [v for file in files for v in violations(file.relative_to(SOURCE), file.read_text("utf-8"))]
    assert not found, "\n".join(found)


def test_every_package_has_a_layer():
    packages = {file.parent.name for file in SOURCE.glob("calcyte/*/__init__.py")}
    assert packages <= set().union(*LAYERS)


@pytest.mark.parametrize(
    ("path", "code", "allowed"),
    [
        ("model/a.py", "def f():\n    from dolfinx import fem", False),
        ("model/a.py", "from calcyte import Simulation", False),
        ("model/a.py", "import calcyte", False),
        ("calcium/__init__.py", "from .. import geometry", False),
        ("geometry/a.py", "import calcyte.model.species", False),
        ("stepping/a.py", "from ..discretize import System", False),
        ("errors.py", "from calcyte.output import traces", False),
        ("model/a.py", "from . import b\nfrom calcyte import errors", True),
        ("simulation.py", "from calcyte.output import traces", True),
    ],
)
def test_the_check_tells_good_imports_from_bad(path, code, allowed):
    assert (not list(violations(Path("calcyte", path), code))) == allowed
