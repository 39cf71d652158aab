"""Imports point one way, so that each package can be understood and tested without those above it."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parent.parent / "src"
FILES = sorted(SOURCE.rglob("*.py"))

# A part imports from no later layer than its own.
LAYERS = [
    {"errors", "parallel", "_startup", "spreadsheets"},
    {"figures", "imagefiles"},
    {"model"},
    {"geometry"},
    {"calcium", "neuro", "learn"},
    {"discretize"},
    {"stepping"},
    {"output"},
    {"simulation"},
    {"sbml"},
    {"__init__"},
    {"cli", "__main__"},
]
LAYER = {part: number for number, parts in enumerate(LAYERS) for part in parts}
MESH = {"dolfinx", "petsc4py", "mpi4py", "calcyte.geometry"}
FORBIDDEN = {
    "model": MESH,
    "calcium": MESH,
    "neuro": MESH,
    "learn": MESH,
    "geometry": {"calcyte.model"},
    "stepping": {"calcyte.model", "calcyte.geometry", "calcyte.discretize"},
}


def layer(part):
    """A name that is no part is one that `calcyte/__init__.py` offers."""
    return LAYER.get(part, LAYER["__init__"])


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
    assert FILES
    found = [v for file in FILES for v in violations(file.relative_to(SOURCE), file.read_text("utf-8"))]
    assert not found, "\n".join(found)


def test_every_part_has_a_layer():
    assert {file.relative_to(SOURCE).parts[1].removesuffix(".py") for file in FILES} <= LAYER.keys()


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(file.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): file for file in FILES
    }
    graph = {}
    for module, file in modules.items():
        names = (name for _, name in imports(file.read_text("utf-8"), ".".join(file.relative_to(SOURCE).parent.parts)))
        graph[module] = {name if name in modules else name.rpartition(".")[0] for name in names} & modules.keys()
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)  # a CycleError names the circle


def test_folders_and_files_stay_small():
    assert [path.name for path in SOURCE.iterdir() if path.name != "__pycache__"] == ["calcyte"]
    for folder in {file.parent for file in FILES}:
        assert sum(path.is_file() for path in folder.iterdir()) <= (7 if folder.name == "calcyte" else 16), folder
    assert [file for file in FILES if len(file.read_text("utf-8").splitlines()) > 400] == []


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
        ("simulation/a.py", "from calcyte.output import traces", True),
        ("simulation/a.py", "from calcyte.cli import main", False),
    ],
)
def test_the_check_tells_good_imports_from_bad(path, code, allowed):
    assert (not list(violations(Path("calcyte", path), code))) == allowed
