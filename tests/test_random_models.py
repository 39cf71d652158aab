"""Default runs and steady states of random models, beside SciPy's. `make validate` tries 2,000."""

import pytest
from random_models import judge


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.mpi(2)] * (seed < 3)) for seed in range(12)])
def test_a_random_model_is_right(seed):
    outcomes = judge(seed)
    assert outcomes["run"][0] == "right" and outcomes["rest"][0] in ("right", "has none"), outcomes
