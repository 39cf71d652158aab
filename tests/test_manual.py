"""The ```python blocks of each page run in order, as one script. Those marked ```py need a file or a long time.

`make docs` checks the links within docs/.
"""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from markdown.extensions.toc import slugify

import calcyte as cc

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
GUIDE = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
REFERENCE = sorted((DOCS / "reference").glob("*.md"))


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", text_of(page), re.M | re.S))


def run(pages, folder):
    """Each page has its own variables, but they share one process, which is slow to start."""
    scripts = [folder / f"page_{page.stem}.py" for page in pages]
    for page, script in zip(pages, scripts, strict=True):
        script.write_text(code_of(page), encoding="utf-8")
    each = "import runpy, sys\nfor script in sys.argv[1:]: runpy.run_path(script, run_name='__main__')"
    command = [sys.executable, "-W", "error::UserWarning", "-c", each, *scripts]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", list(filter(code_of, GUIDE)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    run([page], tmp_path)


def test_the_code_of_the_reference_runs(tmp_path):
    run(REFERENCE, tmp_path)


def test_the_links_of_the_readme_lead_somewhere():
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)", text_of(ROOT / "README.md")):
        assert (ROOT / target).exists(), target
        if anchor:
            assert anchor in [slugify(title, "-") for title in re.findall(r"^#+ (.*)", text_of(ROOT / target), re.M)]


def test_the_reference_has_every_public_name():
    listed = {name for page in REFERENCE for name in re.findall(r"^::: (\S+)", text_of(page), re.M)}
    modules = (cc, cc.calcium, cc.geometry, cc.learn, cc.neuro, cc.sbml)
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    for kind in (cc.Model, cc.Simulation, cc.Result):  # the reference lists their members one by one
        members = inspect.getmembers(kind, lambda member: inspect.isfunction(member) or isinstance(member, property))
        public |= {f"calcyte.{kind.__name__}.{name}" for name, member in members if name[0] != "_" and member.__doc__}
    assert listed == public - {module.__name__ for module in modules}


@pytest.mark.parametrize("name", sorted(script.stem for script in (ROOT / "examples").glob("*.py")))
def test_an_example_is_in_the_gallery(name):
    page, picture = text_of(DOCS / "gallery.md"), f"images/gallery/{name}.png"
    assert f"]({picture})" in page and f"\ncalcyte example {name} " in page
    assert (DOCS / picture).stat().st_size < 60_000
