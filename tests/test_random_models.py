"""Default runs and steady states of random models, beside SciPy's. docs/validation.md has the method."""

import json
import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import run
from sys import executable

import pytest
from random_models import judge


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.mpi(2)] * (seed < 3)) for seed in range(12)])
def test_a_random_model_is_right(seed):
    outcomes = judge(seed)
    assert outcomes["run"][0] == "right" and outcomes["rest"][0] in ("right", "has none"), outcomes


@pytest.mark.long
@pytest.mark.timeout(3 * 3600)
def test_of_2000_random_models_none_is_wrong_unawares_and_few_end_in_a_warning(capsys):
    def share(first):
        code = f"import json, random_models as r; print('\\n' + json.dumps([r.judge({first} + k) for k in range(50)]))"
        done = run([executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True, check=True)
        return json.loads(next(line for line in done.stdout.splitlines() if line.startswith("[{")))

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        models = [outcomes for some in pool.map(share, range(0, 2000, 50)) for outcomes in some]
    found = [(seed, what, *outcome) for seed, one in enumerate(models) for what, outcome in one.items()]
    counts = Counter((what, verdict) for _, what, verdict, _ in found)
    with capsys.disabled():
        print(sorted(counts.items()), *(one for one in found if one[2] in ("wrong", "told")), sep="\n")
    assert not [one for one in found if one[2] == "wrong"]
    assert len({seed for seed, _, verdict, _ in found if verdict == "told"}) <= 20
    assert counts["run", "left out"] < 100
