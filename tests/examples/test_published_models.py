import re

import numpy as np
import pytest
from support import reference, traces


@pytest.mark.parametrize(("name", "flags"), [("radial_wave", []), ("radial_wave_no_ryr", ["--no-ryr"])])
def test_the_radial_wave_meets_its_references(name, flags, run_example, tmp_path):
    run_example("radial_wave", "--out", tmp_path, *flags)
    found, expected = traces(tmp_path), reference(name)
    for ours, theirs in (("ca_at_er", "u_L"), ("ca_at_pm", "u_R"), ("ca", "mean_u"), ("ca_er", "mean_ue")):
        trace = np.interp(expected["t"], found["t"], found[f"{ours}.mean"])
        np.testing.assert_allclose(trace, expected[theirs], rtol=5e-3)


@pytest.mark.parametrize(("er_radius", "verdict"), [(0.9 * 0.045, "no wave"), (1.1 * 0.045, "wave 1.")])
def test_a_dendrite_carries_a_wave_above_the_threshold_alone(er_radius, verdict, run_example):
    printed = run_example(
        "dendrite_wave", "--radius", 0.2, "--er-radius", er_radius, "--ryr-density", 4, "--length", 15
    )
    assert printed.splitlines()[-1].startswith(verdict)


def check_against_smart(found, name, columns, tolerance):
    expected = reference(f"smart_{name}")
    for theirs, ours in zip(expected.dtype.names[1:], columns, strict=True):
        trace = np.interp(expected["t"], found["t"], found[f"{ours}.mean"])
        np.testing.assert_allclose(trace, expected[theirs], atol=tolerance * expected[theirs].max(), err_msg=ours)


@pytest.mark.parametrize(("ratio", "t_end", "final"), [(1, 10, 0.413849294), (16, 5, 0.188039949)])
def test_membrane_binding_matches_smart(ratio, t_end, final, run_example, tmp_path):
    run_example("membrane_binding", "--aspect-ratio", ratio, "--dt", 0.05, "--t-end", t_end, "--out", tmp_path)
    found = traces(tmp_path)
    assert found["A_molecules.mean"][-1] == pytest.approx(final, rel=5e-3)
    columns = ["A_molecules", "X_molecules", "B_molecules"]
    check_against_smart(found, f"binding_{ratio}", columns, 5e-3)


@pytest.mark.long
def test_ligand_release_matches_smart(run_example, tmp_path):
    run_example("ligand_release", "--dt", 0.01, "--out", tmp_path)
    found = traces(tmp_path)
    assert np.trapezoid(found["A.mean"], found["t"]) == pytest.approx(4.641049, rel=0.02)
    columns = ["A", "B", "AER", "R1_molecules", "R1o_molecules"]
    check_against_smart(found, "release", columns, 0.02)


@pytest.mark.long
def test_the_cortex_has_its_equilibrium_and_its_alpha_rhythm(run_example):
    printed = run_example("cortex_eeg")
    found = {name: float(value) for name, value in re.findall(r"(\w+_\w+) = ([\d.]+)", printed)}
    currents = {"i_EE": 5.25511, "i_EI": 100.237, "i_IE": 2.44934, "i_II": 53.5664}
    assert found == pytest.approx(
        {"v_E": 1.96284, "v_I": 6.51504, "w_EE": 821.707, "w_EI": 316.174, **currents}, rel=1e-4
    )
    rates = np.array(re.findall(r"λ = (\S+) ± (\S+)i", printed), dtype=float)
    np.testing.assert_allclose(rates, [[-3.74946, 67.2420], [-3.66438, 67.3707]], rtol=0.01)
