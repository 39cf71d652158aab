"""The harness must turn every way in which a parallel test can go wrong into a failure, and soon."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from dolfinx import jit
from mpi4py import MPI

from calcyte.errors import CalcyteWarning

WORLD = MPI.COMM_WORLD


@pytest.mark.mpi(2, 3)
def test_all_ranks_share_one_folder(shared_path):
    (shared_path / str(WORLD.rank)).touch()
    WORLD.Barrier()
    assert len(list(shared_path.iterdir())) == WORLD.size


@pytest.mark.mpi(2)
def test_warnings_are_errors():
    with pytest.raises(CalcyteWarning):
        warnings.warn("doubtful", CalcyteWarning, stacklevel=1)
    with pytest.raises(RuntimeWarning):
        np.ones(1) / 0


def test_forms_are_compiled_in_a_cache_of_our_own():
    assert jit.get_options()["cache_dir"].parent == Path(os.environ["CALCYTE_TEST_CACHE"])
