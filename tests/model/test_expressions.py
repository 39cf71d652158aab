import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import calcyte as cc
from calcyte.discretize.assembly.kernels import Kernel, Points
from calcyte.model.symbolic.dimensions import admit
from calcyte.model.symbolic.expressions import at, derivative, evaluate
from calcyte.model.symbolic.intervals import bounds
from calcyte.model.symbolic.printing import show
from calcyte.model.symbolic.symbols import T, X

A, B = X[:2]
LAWS = [
    A * B - A / B + 3,
    A**2 + A**3 + (1 + B**2) ** -2 + abs(A) ** 1.5 + 2**A,
    ufl.sqrt(abs(A)) + ufl.ln(1 + B * B) + ufl.exp(-A),
    ufl.sin(3 * A),
    ufl.cos(3 * B),
    ufl.tan(A),
    ufl.sinh(A) + ufl.tanh(B) + ufl.erf(A) + ufl.atan(B),
    ufl.cosh(A),
    ufl.asin(A / 9) + ufl.acos(B / 9),
    ufl.atan2(A, B),
    ufl.min_value(A, B) * ufl.max_value(A, 0.3),
    ufl.conditional(ufl.Or(ufl.And(A > 0, B <= 1), ufl.Not(A >= -1)), A, B * B),
    ufl.conditional(ufl.ne(A, 1), ufl.conditional(ufl.eq(A, B), 5, ufl.sign(B)), 7),
    cc.bump(A, -1, 2, height=3),
]
LAWS = [admit(law, None, "A law") for law in LAWS]
POINTS = np.random.default_rng(0).uniform(-3, 3, (200, 3))


def test_compiled_kernels_agree_with_numpy():
    outputs = np.zeros((len(LAWS), len(POINTS)))
    Kernel(LAWS, Points(MPI.COMM_SELF, POINTS, np.zeros(0), None), list(outputs))(0.0)
    np.testing.assert_allclose(outputs, [evaluate(law, at(POINTS)) for law in LAWS], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("law", LAWS, ids=range(len(LAWS)))
def test_derivatives_agree_with_differences(law):
    step = np.array([1e-7, 0, 0])
    difference = (evaluate(law, at(POINTS + step)) - evaluate(law, at(POINTS - step))) / 2e-7
    np.testing.assert_allclose(evaluate(derivative(law, A), at(POINTS)), difference, rtol=1e-4, atol=1e-5)


@settings(max_examples=100)
@given(st.lists(st.floats(-4, 4, allow_subnormal=False), min_size=4, max_size=4))
def test_bounds_enclose_every_value(ends):
    a, b = np.sort(np.reshape(ends, (2, 2)) + 0.0)
    inside = {A: np.linspace(*a, 15)[:, None], B: np.linspace(*b, 15)[None]}
    for law in LAWS:
        low, high = bounds(law, {A: tuple(a), B: tuple(b)})
        values = np.broadcast_to(evaluate(law, inside), (15, 15))
        values = values[np.isfinite(values)]
        slack = 1e-12 * (1 + np.abs(values))
        assert (low <= values + slack).all() and (values - slack <= high).all(), show(law)


def test_vector_algebra_and_derivatives_in_space_are_worked_out():
    x = cc.Model().x
    law = admit(ufl.div(ufl.grad(ufl.dot(x, x) ** 2)), None, "A law")
    np.testing.assert_allclose(evaluate(law, at(POINTS)), 20 * (POINTS**2).sum(axis=1))


def test_a_bump_has_its_formula():
    t = np.linspace(0, 0.4, 41)
    s = (t[11:30] - 0.2) / 0.1
    found = evaluate(admit(cc.bump(T, 0.1, 0.3, height=240), None, "A bump"), {T: t})
    np.testing.assert_allclose(found[11:30], 240 * np.exp(1 - 1 / (1 - s**2)))
    assert not found[:11].any() and not found[30:].any()


def test_expressions_print_as_written():
    assert show(2 * A - B / (1 + A**2)) == "2*x[0] - x[1]/(1 + x[0]^2)"
    assert show(A - (B - T)) == "x[0] - (x[1] - t)"
