"""A run that is resumed with other settings says so, and its manifest says what was done."""

import json
import os
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import plain, warns
from survivor import flickering

import calcyte as cc
from calcyte.model.fingerprints import fingerprints


def decay(stepper=None, law=lambda u: u, **settings):
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, 1)
    model.reaction([u], [], model.parameter("k", 1) * cc.Function(law)(u))
    return cc.Simulation(model, cc.geometry.box(1, 0.25), stepper, **settings)


@pytest.mark.mpi(2)
def test_each_stepper_is_named_for_the_part_that_it_computed(shared_path):
    coarse, fine = cc.Implicit(0.5), cc.Implicit(0.25)
    decay(coarse).run(1, [1], shared_path)
    for _ in range(2):
        with warns("old answer is returned, although stepper was"):
            result = decay(fine).run(1, [1], shared_path, resume=True)
        assert result.manifest["stepper"] == cc.load(shared_path).manifest["stepper"] == repr(coarse)
    with warns("kept up to t = 1 s"):
        result = decay(fine).run(2, [1, 2], shared_path, resume=True)
    assert result.mean("u") == pytest.approx([1.5**-2, 1.5**-2 * 1.25**-4])
    assert cc.load(shared_path).manifest["stepper"] == f"{coarse!r} up to t = 1 s, then {fine!r}"


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"law": lambda u: 2 * u}, {}, "Python function <lambda>"),
        ({"adapt": cc.Adaptive()}, {}, "adapt was None"),
        ({"quadrature": True, "lumped": True}, {}, "quadrature was False"),
        ({}, {"times": [0, 0.25, 1]}, "`times` of the earlier run"),
        ({}, {"times": [1]}, "`times` of the earlier run"),
        ({}, {"times": None}, "not every step"),
        ({}, {"fields": [0.25]}, "`fields` of the earlier run"),
    ],
)
def test_other_settings_warn(settings, options, message, shared_path):
    decay().run(1, [0, 0.5, 1], shared_path)
    with warns(message):
        decay(**settings).run(1, output=shared_path, resume=True, **{"times": [0, 0.5, 1]} | options)
    assert decay().run(2, [1.5, 2], shared_path, resume=True).times.tolist() == [0, 0.5, 1, 1.5, 2]


def test_another_start_or_seed_warns(tmp_path):
    simulation = decay()
    rest = simulation.steady_state()
    simulation.run(1, [1], tmp_path / "a")
    with warns("another state"):
        assert simulation.run(1, [1], tmp_path / "a", start=rest, resume=True).mean("u") > 0.3
    for _ in range(2):
        simulation.run(1, [1], tmp_path / "b", start=rest, resume=True)
    flickering(adapt=False).run(0.01, [0.01], tmp_path / "c", seed=1)
    with warns("the seed is 1"):
        assert flickering(adapt=False).run(0.01, [0.01], tmp_path / "c", seed=2, resume=True).seed == 1


def test_a_sweep_and_a_folder_without_the_optional_keys_warn_too(tmp_path):
    decay().sweep({"k": [2]}, 1, [1], tmp_path)
    file = tmp_path / "case-000" / "calcyte.json"
    file.write_text(json.dumps({k: v for k, v in json.loads(file.read_text()).items() if k not in ("legs", "start")}))
    decay().sweep({"k": [2]}, 1, [1], tmp_path, resume=True)
    with warns("stepper was"):
        (case,) = decay(cc.Rosenbrock(1e-6)).sweep({"k": [2]}, 1, [1], tmp_path, resume=True)
    assert case.result.manifest["stepper"] == repr(cc.Rosenbrock())


def fingerprint(function):
    return fingerprints([cc.Function(function, name="f")(cc.Model().t)])["f"]


class Law:
    def __init__(self, k):
        self.k = k

    def __call__(self, u):
        return self.k * u


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda u: k * u,
        lambda k: lambda u, k=k: k * u,
        lambda k: partial(np.multiply, k),
        lambda k: CubicSpline([0, 1, 2], [0, k, 0]),
        lambda k: np.vectorize(lambda u: k * u),
        lambda k: lambda u, given=SimpleNamespace(k=k, noise=os.urandom(8)): given.k * u,  # noqa: B008
        lambda k: lambda u, given={"k": k, "noise": os.urandom(8)}: given["k"] * u,  # noqa: B008
        lambda k: Law(k).__call__,
        Law,
    ],
)
def test_a_fingerprint_follows_the_values_that_a_function_uses(make):
    assert fingerprint(make(1.0)) == fingerprint(make(1.0)) != fingerprint(make(2.0))


def test_a_fingerprint_is_the_same_in_another_process():
    code = """
import numpy as np, calcyte as cc
from scipy.special import expit
from calcyte.model.fingerprints import fingerprints
token, kinds = object(), {"a", "b", "c", "d"}
def law(u): return sum(expit(u) * np.exp(u) for kind in kinds if kind in {"a", "b", "e"} and token)
print(fingerprints([cc.Function(law)(cc.Model().t)]))
"""
    env = {name: value for name, value in os.environ.items() if not name.startswith("PMI")}
    found = {subprocess.check_output([sys.executable, "-c", code], env=env | {"PYTHONHASHSEED": k}) for k in "12"}
    assert len(found) == 1
