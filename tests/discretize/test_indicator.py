"""The indicator against the known error of interpolating a polynomial."""

import numpy as np
import pytest

import calcyte as cc
from calcyte.discretize.adaptivity.indicator import Indicator
from calcyte.discretize.elements.nodes import Nodes
from calcyte.discretize.elements.spaces import Space


def indicator_on(geometry, degree):
    nodes = Nodes(geometry, degree)
    space = Space(cc.Model().compartment("cytosol"), geometry, nodes)
    return space, Indicator(space, nodes)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_it_finds_the_error_of_the_first_power_that_the_elements_lack(dim, degree):
    space, indicator = indicator_on(cc.geometry.box([1] * dim, h=0.25), degree)
    held, lacking = (space.x @ [1, -2, 3]) ** degree, space.x[:, 0] ** (degree + 1)
    errors = [indicator.absolute_errors(field).max(initial=0) for field in (held, lacking)]
    errors = np.max(space.comm.allgather(errors), axis=0)

    places = {1: [0, 1], 2: [0, 0.5, 1], 3: [0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1]}[degree]
    exact = 0.25 ** (degree + 1) * np.abs(np.prod(np.linspace(0, 1, 1001)[:, None] - places, axis=1)).max()
    assert errors[0] < 1e-11
    assert exact * 0.99 < errors[1] < exact * (1.01 if dim == 1 else 2.01)  # the mean is one-sided at a wall
