import re
from pathlib import Path

import numpy as np
import pytest

import calcyte as cc
from calcyte import calcium, learn

CLEAN = (Path(__file__).parent / "samples" / "sweeps.csv").read_text("utf-8")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN.encode(),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": GERMAN.encode(),
    "title and empty rows": ("RyR, cell 3;;;\n\n" + GERMAN.replace("\nb", "\n;;;\nb") + "\n\n").encode(),
    "Windows code page": CLEAN.replace("open probability", "P(open)").encode("cp1252"),
    "upper case": CLEAN.upper().encode(),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN).encode(),
    "percent signs": CLEAN.replace("0.62", "62%").encode(),
}


def read(folder, data, **options):
    (folder / "data.csv").write_bytes(data)
    return learn.read_csv(folder / "data.csv", **options)


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_a_spreadsheet_reads_like_the_clean_file(tmp_path, data):
    a, b = read(tmp_path, data)
    np.testing.assert_allclose(
        [a.t, a.ca, a.p], [[0, 0.1, 0.25, 1.5], [0.05, 0.5, 1.25, 0.05], [3e-4, 0.62, 0.91, 0.01]]
    )
    np.testing.assert_allclose([b.t, b.ca, b.p], [[0, 0.2, 0.5], [0.05, 2.5, 0.1], [3e-4, 0.97, 0.2]])


def test_units_and_own_headers(tmp_path):
    (one,) = read(tmp_path, b"NPo (%),[Ca2+] (nM),t_ms\n1,50,0\n40,800,20\n", columns={"p": "NPo"})
    np.testing.assert_allclose([one.t, one.ca, one.p], [[0, 0.02], [0.05, 0.8], [0.01, 0.4]])
    same = learn.Recording(np.array([0, 20]) * cc.units.ms, np.array([50, 800]) * cc.units.nM, [0.01, 0.4])
    np.testing.assert_allclose([same.t, same.ca], [one.t, one.ca])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.62", "NaN", "Row 3: the open probability is NaN"),
        ("0.62", "", "Row 3 has no value for 'open probability'"),
        ("0.62", "#DIV/0!", "Row 3: '#DIV/0!' under"),
        ("0.62", "0,62", "Row 3 has more cells"),
        ("0.97", "1.2", r"Row 7: the open probability is 1.2, outside \[0, 1\]"),
        ("0.25", "0.05", "Row 4: time runs backward"),
        ("1.25", "-1.25", "Row 4: the calcium is negative"),
        ("1.25", '"1,250"', "Row 4: '1,250' has another decimal mark"),
        ("µM", "F/F0", "Row 1: the unit in"),
        ("time (s)", "Zeit", "No row has headers"),
        ("sweep", "t", "Row 1: .* could each be 't'"),
    ],
)
def test_a_bad_file_names_the_row_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(cc.CalcyteError, match=f"data.csv: {message}"):
        read(tmp_path, CLEAN.replace(old, new).encode())


def test_bad_arrays_are_named():
    with pytest.raises(cc.CalcyteError, match="Index 1: the calcium is NaN"):
        learn.Recording([0, 1], [0, np.nan], [0, 0])
    with pytest.raises(cc.CalcyteError, match=r"lengths are \[2, 2, 3\]"):
        learn.Recording([0, 1], [0, 1], [0, 0, 0])


def test_the_response_to_a_ramp_is_the_exact_one():
    gate = calcium.Markov(lambda ca: {("C", "O"): 3 * ca, ("O", "C"): 0}, ["O"], initial={"C": 1}, subunits=2)
    t = np.linspace(0, 1, 21) ** 2
    np.testing.assert_allclose(learn.respond(gate, t, 2 * t), (1 - np.exp(-3 * t**2)) ** 2, atol=2e-5)


def test_the_papers_recipe_takes_backward_euler_steps():
    gate = calcium.Markov(lambda ca: {("C", "O"): 3 * ca, ("O", "C"): 2}, ["O"])
    for one in learn.cosine_pulses(gate, 5):
        assert one.p[0] == 0 and one.t[one.ca.argmax()] == 2 and 0.05 <= one.ca.max() <= 10
        np.testing.assert_allclose(np.diff(one.p) / 0.05, (3 * one.ca * (1 - one.p) - 2 * one.p)[1:], atol=1e-12)


def test_a_set_from_the_ip3_receptor_starts_at_its_equilibrium():
    (one,) = learn.random_pulses(calcium.de_young_keizer(ip3=1.0), 1)
    ca, q = one.ca[0], 1.049 * 1.13 / 1.9434
    assert one.p[0] == pytest.approx((1 / 1.13 * ca / (ca + 0.08234) * q / (q + ca)) ** 3, rel=1e-3)


@pytest.mark.parametrize(("which", "count", "peak"), [("I", 121, 1), ("II", 200, 2)])
def test_designed_channels_are_shut_when_calcium_peaks(which, count, peak):
    recordings = learn.designed_pulses(which)
    assert len(recordings) == count
    for one in recordings:
        assert one.ca.max() == peak and one.p.max() > 0.98 and not one.p[one.ca.argmax() :].any()
