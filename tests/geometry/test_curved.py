"""Second-order cells: their sizes, and the order that they give a simulation."""

from math import asin, exp, pi

import numpy as np
import pytest
import ufl
from dolfinx import fem
from pytest import approx
from support import cell, l2_error, slope

import calcyte as cc
from calcyte import geometry
from calcyte.errors import GeometryError


def sizes(shape):
    return np.array([shape.volume("cytosol"), shape.volume("er"), shape.area("cytosol"), shape.area("er", "cytosol")])


def test_the_sizes_of_a_disc_converge_at_fourth_order():
    exact = pi * np.array([3, 1, 4, 2])
    hs = [2 * pi / 15.99, 2 * pi / 31.99]
    errors = [np.abs(sizes(geometry.disc_cell(2, 1, h, curved=True)) / exact - 1) for h in hs]
    assert slope(hs, errors) == approx(4, abs=0.1)


@pytest.mark.mpi(2)
def test_a_sphere_has_the_sizes_of_the_formulas_and_of_dolfinx():
    sphere = geometry.sphere_cell(2, 1.2, 0.5, curved=True)
    assert sizes(sphere) == approx(4 * pi * np.array([(8 - 1.2**3) / 3, 1.2**3 / 3, 4, 1.2**2]), rel=1e-4)
    for measure, size in ((ufl.dx, sphere.volume("er") + sphere.volume("cytosol")), (ufl.ds, sphere.area("cytosol"))):
        integral = fem.assemble_scalar(fem.form(1 * measure(sphere.mesh, degree=8)))
        assert sphere.comm.allreduce(integral) == approx(size, rel=1e-11)


@pytest.mark.parametrize("refine", [None, [((0.4, 0, 0.5), 0.05)]], ids=["swept", "free"])
def test_a_curved_dendrite(refine):
    dendrite = geometry.dendrite(0.4, 0.1, 1, 0.2, curved=True, refine=refine)
    assert sizes(dendrite) == approx(pi * np.array([0.15, 0.01, 0.8 + 0.3, 0.2]), rel=5e-4)
    assert dendrite.area("cytosol", tag="side") == approx(0.8 * pi, rel=5e-4)
    assert dendrite.area("er", tag="right") == approx(0.01 * pi, rel=5e-4)


def decay_error(domain_of, mode, rate, shape):
    """How far an eigenfunction of diffusion is from its exact decay."""
    model, *domains = cell()
    u = model.species("u", domain_of(*domains), diffusion=1, initial=2 + mode(model.x))
    simulation = cc.Simulation(model, shape, cc.Rosenbrock(1e-7), degree=2)
    simulation.run(0.05, [0.05])
    return l2_error(simulation, u, lambda x: 2 + exp(-0.05 * rate) * mode(x))


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("curved", "order"), [(True, 3), (False, 2)])
def test_the_order_of_degree_2_on_a_disc(curved, order):
    k = 1.8411837813406593  # the first zero of J1', so J1(k r) cos θ has no flux through r = 1

    def mode(x):
        term = total = x[0]
        for m in range(1, 10):
            term *= -(k**2) * (x[0] ** 2 + x[1] ** 2) / (4 * m * (m + 1))
            total += term
        return total

    hs = [0.2, 0.1]
    discs = [geometry.disc_cell(1.3, 1, h, curved=curved) for h in hs]
    errors = [decay_error(lambda cytosol, er, pm, erm: er, mode, k**2, disc) for disc in discs]
    assert slope(hs, errors) == approx(order, abs=0.25)


@pytest.mark.mpi(2)
def test_diffusion_on_a_sphere_is_of_third_order():
    hs = [0.25, 0.16]
    spheres = [geometry.sphere_cell(1, 0.7, h, curved=True) for h in hs]
    errors = [decay_error(lambda cytosol, er, pm, erm: pm, lambda x: x[0] * x[1], 6, sphere) for sphere in spheres]
    assert slope(hs, errors) == approx(3, abs=0.25)


def influx(shape, where):
    model, cytosol, _, pm, _ = cell()
    u = model.species("u", cytosol, diffusion=1)
    model.flux(pm, target=u, rate=1, where=where(model.x))
    return cc.Simulation(model, shape, cc.Implicit(dt=1), degree=2).run(1, [1]).total(u)[0]


@pytest.mark.mpi(2)
def test_where_cuts_a_curved_membrane():
    disc, sphere = geometry.disc_cell(2, 1.2, 0.5, curved=True), geometry.sphere_cell(2, 1.2, 0.5, curved=True)
    assert influx(disc, lambda x: x[1] > 1.3) == approx(2 * (pi - 2 * asin(0.65)), rel=1e-3)
    assert influx(sphere, lambda x: x[0] > 1.3) == approx(2 * pi * 2 * 0.7, rel=1e-3)


def test_where_finds_a_bulge_between_the_nodes():
    # With 17 segments, the circle's top is a quarter of the way along one, and its nodes end at y = 0.9957.
    disc = geometry.disc_cell(1, 0.5, 2 * pi / 16.99, curved=True)
    assert disc.bounds[1, 1] < 0.997
    assert influx(disc, lambda x: x[1] > 0.997) == approx(pi - 2 * asin(0.997), rel=0.02)


def test_bad_arguments():
    with pytest.raises(GeometryError, match="True or False"):
        geometry.disc_cell(1, 0.5, 0.1, curved=2)
    with pytest.raises(GeometryError, match="exactly round already"):
        geometry.dendrite(1, 0.5, 1, 0.1, axisymmetric=True, curved=True)
