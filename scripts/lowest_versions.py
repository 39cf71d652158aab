"""Check that the lowest versions which pyproject.toml allows do work: run the demo and the tests that use them.

They are installed into .venv-lowest, which is kept until pyproject.toml asks for others. Any arguments go to
pytest, and then only those tests are run.
"""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / ".venv-lowest"
PYTHON = HOME / "bin" / "python"
TOOLS = ["hypothesis", "nbclient", "pytest", "pytest-timeout"]  # what the tests themselves import
TESTS = [
    "tests/figures",
    "tests/geometry",  # the readers and the meshers
    "tests/learn",
    "tests/model/test_units.py",
    "tests/neuro/test_channels.py",
    "tests/sbml",
    "tests/test_image_files.py",
    *(f"tests/output/test_{name}.py" for name in ("fields", "files", "looking", "microscope")),
]


def lowest(project):
    """Each dependency, and each one of an extra for users, held at its lower bound."""
    extras = [texts for name, texts in project["optional-dependencies"].items() if name != "dev"]
    for needed in (Requirement(text) for texts in (project["dependencies"], *extras) for text in texts):
        bounds = [bound.version for bound in needed.specifier if bound.operator == ">="]
        if not bounds:
            sys.exit(f"pyproject.toml allows any version of {needed.name}. Give it a lower bound, with >=.")
        needed.specifier &= f"=={bounds[0]}"
        yield str(needed)


def run(*arguments):
    own = {"PYTHONPATH": "", "CALCYTE_CACHE": str(HOME / "cache")}  # so that no mesh of a newer Gmsh is used
    if subprocess.run([PYTHON, *arguments], cwd=ROOT, env=os.environ | own).returncode:
        sys.exit(f"With the lowest versions, this failed: {PYTHON} {' '.join(map(str, arguments))}")


def install(requirements):
    stamp, wanted = HOME / ".installed", "\n".join([str(ROOT), sys.version, *requirements])
    if not (stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing the lowest versions into {HOME.name} (a few minutes)", flush=True)
        venv.create(HOME, clear=True, symlinks=True, with_pip=True)
        run("-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:", "--editable", ".", *requirements)
        stamp.write_text(wanted)


if __name__ == "__main__":
    install([*lowest(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]), *TOOLS])
    if not sys.argv[1:]:
        run("examples/calcium_wave.py", "--out", HOME / "demo", "--overwrite")
        run("-m", "mkdocs", "build", "--quiet", "--site-dir", HOME / "site")
    run("-m", "pytest", "-p", "no:cacheprovider", "-m", "not long and not launch", *(sys.argv[1:] or TESTS))
