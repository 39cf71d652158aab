"""A script loads what it uses and little else, and every public name is there all the same."""

import subprocess
import sys

import pytest

import calcyte as cc

UNUSED = [
    *("pint", "pyvista", "matplotlib", "gmsh", "h5py", "pandas", "xarray", "jax", "tqdm", "meshio", "urllib.request"),
    *("scipy.linalg", "scipy.optimize", "scipy.spatial", "scipy.special", "scipy.sparse.linalg"),
    *("numpy.f2py.f2py2e", "numpy.testing._private"),
    *("calcyte.cli", "calcyte.learn", "calcyte.output.drawing"),
    *("calcyte.geometry.files", "calcyte.geometry.morphology", "calcyte.geometry.surfaces"),
]

PLAIN_RUN = """
import gc, sys
import numpy as np
import calcyte as cc

model = cc.Model()
ca = model.species("ca", model.compartment("cytosol"), diffusion=1, initial=1 + model.x[0])
model.add(cc.calcium.Buffer(ca))
cc.Simulation(model, cc.geometry.box((1, 1), 0.5)).run(0.01)
loaded = list(sys.modules)

assert gc.isenabled()
assert {"learn", "units"} <= set(dir(cc)) and {"read", "from_swc"} <= set(dir(cc.geometry))
from numpy.testing import assert_equal
assert_equal(np.testing.assert_equal, assert_equal)

def keeps_the_globals_in_a_circle(): ...
never_closed = open("loaded.txt", "w")
never_closed.write(" ".join(loaded))
"""


def test_a_plain_run_loads_nothing_that_it_does_not_use(tmp_path):
    done = subprocess.run([sys.executable, "-c", PLAIN_RUN], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    loaded = (tmp_path / "loaded.txt").read_text().split()
    assert "calcyte.simulation" in loaded, "the file was not flushed at exit"
    assert [name for name in UNUSED if name in loaded] == []


@pytest.mark.parametrize("package", [cc, cc.geometry])
def test_every_public_name_is_found_and_listed(package):
    assert all(hasattr(package, name) and name in dir(package) for name in package.__all__)
    with pytest.raises(AttributeError, match=f"'{package.__name__}' has no attribute 'missing'"):
        _ = package.missing
