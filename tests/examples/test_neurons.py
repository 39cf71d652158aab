import re

import numpy as np
import pytest

import calcyte as cc


def figures(output, pattern):
    return [float(number) for number in re.findall(pattern, output)]


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_spike_reaches_the_farthest_tip(run_example, tmp_path, ranks):
    output = run_example("backpropagation", "--out", tmp_path, ranks=ranks)
    assert figures(output, r"spikes ([\d.]+) ms") == pytest.approx([1.74, 2.77], abs=0.011)
    result = cc.load(tmp_path)
    assert not result.unresolved and (tmp_path / "spike.png").exists()
    assert result.field("ca", 0.006).values.min() == pytest.approx(0.05, rel=0.01)  # in the axon


@pytest.mark.long
@pytest.mark.parametrize("name", ["c91662", "purkinje", "neurobox_tabs", "simple_reversed"])
def test_a_spike_runs_through_real_neurons(run_example, shared_data, name):
    output = run_example("backpropagation", "--swc", shared_data / "morphologies" / f"{name}.swc")
    soma, tip = figures(output, r"spikes ([\d.]+) ms")
    assert 1 < soma <= tip < 6


@pytest.mark.long
def test_a_paired_spike_lets_in_more_than_the_sum(run_example, tmp_path):
    output = run_example("pairing", "--out", tmp_path, ranks=2)
    synapse, spike, both = np.subtract(figures(output, r"peaks at ([\d.]+) µM"), 0.05)
    assert both > 2 * (synapse + spike) and min(synapse, spike) > 0.1 and (tmp_path / "pairing.png").exists()


@pytest.mark.long
def test_a_wave_reaches_the_tuft(run_example, tmp_path):
    output = run_example("tree_wave", "--out", tmp_path, ranks=2)
    assert figures(output, r"(\d+) µm") == pytest.approx([233, 61], abs=1)
    held = (result := cc.load(tmp_path)).total("ca") + result.total("ca_er")
    np.testing.assert_allclose(held, held[0], rtol=1e-11)
