import numpy as np
import pytest
import ufl
from support import plain

import calcyte as cc

pytestmark = pytest.mark.mpi(2, 3)


def covered(geometry, condition, on_membrane=False, **options):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, diffusion=1, initial=1)
    source = model.reaction([], [a], 1, condition(model.x), domain=pm if on_membrane else cytosol)
    result = cc.Simulation(model, geometry, **options).run(1, [0, 1])
    assert result.total(a)[1] - result.total(a)[0] == pytest.approx(result.rate(source)[0], rel=1e-6, abs=1e-13)
    return result.rate(source)[0]


def ball(x, centre, radius):
    return sum((x[k] - c) ** 2 for k, c in enumerate(centre)) < radius**2


CASES = {
    "a slanted half": ((1, 1), lambda x: x[0] + 2 * x[1] < 0.77, False, 0.77**2 / 4, 1e-12),
    "a corner in 3D": ((1, 1, 1), lambda x: x[0] + x[1] + x[2] < 0.9, False, 0.9**3 / 6, 1e-12),
    "a disc": ((1, 1), lambda x: ball(x, (0.4, 0.55), 0.3), False, np.pi * 0.09, 1e-3),
    "a speck inside one cell": ((1, 1), lambda x: ball(x, (0.13, 0.31), 1e-3), False, np.pi * 1e-6, 1e-3),
    "a speck on a face": ((1, 1, 1), lambda x: ball(x, (0.13, 0.31, 0), 1e-3), True, np.pi * 1e-6, 1e-3),
    "a hidden speck": (1, lambda x: ufl.exp(-(((x[0] - 0.3) / 1e-3) ** 2)) > np.exp(-1), False, 2e-3, 1e-3),
    "a band of the boundary": ((1, 1), lambda x: ufl.And(x[0] > 0.21, x[0] < 0.27), True, 0.12, 1e-5),
    "a whole side": ((1, 1), lambda x: x[0] <= 0, True, 1, 1e-12),
    "all but a box": ((1, 1), lambda x: ufl.Not(ufl.And(x[0] < 0.3, x[1] < 0.6)), False, 0.82, 1e-5),
    "one end of a line": (1, lambda x: x[0] > 0.5, True, 1, 1e-12),
}


@pytest.mark.parametrize("case", CASES)
def test_a_cut_cell_counts_by_the_part_covered(case):
    size, condition, on_membrane, expected, tolerance = CASES[case]
    assert covered(cc.geometry.box(size, 0.5), condition, on_membrane) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("options", [{"degree": 2}, {"quadrature": True}])
def test_it_does_so_on_every_path(options):
    assert covered(cc.geometry.box((1, 1), 0.5), lambda x: x[0] < 0.3, True, **options) == pytest.approx(1.6)


def test_a_condition_may_hold_a_parameter_and_the_time():
    model, cytosol, _ = plain()
    a, edge = model.species("a", cytosol, diffusion=1), model.parameter("edge", 0.3)
    model.reaction([], [a], 1, where=ufl.And(model.x[0] < edge, model.t > 0.75))
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25))
    for edge.value in (0.3, 0.6):
        assert simulation.run(1).total(a)[-1] == pytest.approx(0.25 * edge.value)


def test_a_condition_that_holds_nowhere_is_an_error():
    with pytest.raises(cc.CalcyteError, match=r"x\[0\] > 5, but that is nowhere on 'cytosol'"):
        covered(cc.geometry.box(1, 0.25), lambda x: x[0] > 5)
