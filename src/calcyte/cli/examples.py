"""The examples that come with the package."""

import ast
import runpy
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from calcyte.errors import CalcyteError
from calcyte.output.storage.files import writing

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds examples/ and meshes/ inside the package. A checkout has them at its top.
_HOME = _PACKAGE if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent.parent


def summaries() -> dict[str, str]:
    scripts = sorted((_HOME / "examples").glob("*.py"))
    return {script.stem: (ast.get_docstring(_tree(script)) or "").partition("\n")[0] for script in scripts}


def run(name: str, options: Sequence[str]) -> None:
    script, before = _script(name), (sys.argv, sys.path)
    sys.argv, sys.path = [str(script), *options], [str(script.parent), *sys.path]
    try:
        runpy.run_path(str(script), run_name="__main__")
    finally:
        sys.argv, sys.path = before


def copy(name: str, folder: Path) -> list[Path]:
    """The example, those that it imports, and the files that they name. No file of the user's is replaced."""
    files = _needs(_script(name))
    for file in files:
        if (there := folder / file.name).exists() and there.read_bytes() != file.read_bytes():
            raise CalcyteError(f"{there} exists and differs. Move it, or copy to another folder.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        return [Path(shutil.copyfile(file, folder / file.name)) for file in files]


def _needs(script: Path) -> list[Path]:
    found, nodes = [script], list(ast.walk(_tree(script)))
    for module in (node.module for node in nodes if isinstance(node, ast.ImportFrom)):
        if (other := script.with_name(f"{module}.py")).exists():
            found += _needs(other)
    words = {node.value for node in nodes if isinstance(node, ast.Constant)}
    files = sorted([*(_HOME / "meshes").iterdir(), *(_HOME / "examples").glob("*.xml")])
    return list(dict.fromkeys(found + [file for file in files if file.name in words]))


def _script(name: str) -> Path:
    if (stem := name.removesuffix(".py").replace("-", "_")) not in summaries():
        raise CalcyteError(f"There is no example {name!r}. The examples are {', '.join(summaries())}.")
    return _HOME / "examples" / f"{stem}.py"


def _tree(script: Path) -> ast.Module:
    return ast.parse(script.read_text(encoding="utf-8"))
