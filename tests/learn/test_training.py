import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import plain

import calcyte as cc
from calcyte import calcium, learn

SAMPLE = Path(__file__).parent / "samples" / "gate_version_1.json"
TWO_STATES = calcium.Markov(lambda ca: {("C", "O"): 4 * ca, ("O", "C"): 3}, ["O"])


def test_rollouts_find_the_rates(capsys):
    pytest.importorskip("optax")
    recordings = learn.random_pulses(TWO_STATES, 20, low=0.05, high=3, longest=2)
    gate = learn.train(recordings, hidden=0, updates=400)
    assert gate.held_out_error < 0.01 and f"held out: {gate.held_out_error:.2g}" in capsys.readouterr().err
    t = np.r_[0, np.linspace(1e-6, 1, 30)]
    exact = 4 / 7 + (0.4 / 3.4 - 4 / 7) * np.exp(-7 * t)  # after a jump from 0.1 to 1 µM
    np.testing.assert_allclose(learn.respond(gate, t, np.where(t > 0, 1, 0.1)), exact, atol=0.02)


def test_the_seed_decides_the_gate():
    pytest.importorskip("optax")
    (lone,) = learn.random_pulses(TWO_STATES, 1)
    first, again, other = (learn.train_one_step(lone, epochs=1, seed=seed, progress=False) for seed in (1, 1, 2))
    assert first.held_out_error == again.held_out_error != other.held_out_error


def test_the_papers_network_learns_and_runs_in_a_model(tmp_path):
    pytest.importorskip("optax")
    learn.train_one_step(learn.cosine_pulses(TWO_STATES, 200), progress=False).save(tmp_path / "gate.json")
    gate = learn.load(tmp_path / "gate.json")
    assert gate.held_out_error < 0.05

    model, cytosol, pm = plain()
    ca = model.species("ca", cytosol, 1, 0.5)
    model.reaction([], [ca], 2.0)
    model.add(calcium.Channel(pm, ca, 0, gate=gate, permeability=0))
    t = np.linspace(0, 1, 1001)
    result = cc.Simulation(model, cc.geometry.box(1, h=0.5), cc.Rosenbrock(1e-4)).run(1, t)
    np.testing.assert_allclose(result.mean("channel.open"), learn.respond(gate, t, 0.5 + 2 * t), atol=3e-3)


def test_a_gate_runs_without_jax_and_training_says_what_to_install():
    code = """import sys
sys.modules["jax"] = sys.modules["optax"] = None
import calcyte as cc
print(cc.learn.respond(cc.learn.ryr(), [0, 1], [0.05, 0.05])[1] < 0.01)
cc.learn.train(cc.learn.designed_pulses("I"))"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout == "True\n" and "pip install 'calcyte[learn]'" in done.stderr.splitlines()[-1]


def test_a_file_of_version_1_keeps_its_meaning():
    gate = learn.load(SAMPLE)
    assert (gate.ca_range, gate.held_out_error) == ((0.05, 2), 0.01)
    x = 1 / (1 + 1.2**-8) ** (1 / 8)  # the top of the range
    opening, closing = 1e-6 + 1 / (1e-4 + np.exp(-4 * np.array([np.tanh(x + 0.25) + 0.5, 0.75])))
    np.testing.assert_allclose(learn.respond(gate, [0, 1], [2, 2]), opening / (opening + closing), rtol=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "0.26", "damaged: its checksum"),
        ("]]]\n}", "", "damaged: it is not complete JSON"),
        ('"version": 1', '"version": 3', "format 3.*Upgrade"),
        ("calcyte gate", "other", "is not a gate"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, old, new, message):
    (tmp_path / "gate.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(cc.CalcyteError, match=f"gate.json .*{message}"):
        learn.load(tmp_path / "gate.json")


def test_a_file_is_replaced_only_if_asked(tmp_path):
    (path := tmp_path / "gate.json").write_text("mine")
    with pytest.raises(cc.CalcyteError, match="overwrite=True"):
        learn.load(SAMPLE).save(path)
    assert path.read_text() == "mine"
    learn.load(SAMPLE).save(path, overwrite=True)
    assert path.read_text() == SAMPLE.read_text()
