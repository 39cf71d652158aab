import numpy as np
import pytest
import ufl
from convergence import errors
from dolfinx import fem
from support import cell, firing_cell, l2_error, plain, slope

import calcyte as cc


@pytest.mark.parametrize("example", [1, 2])
def test_the_papers_examples_have_orders_2_and_1(example):
    sizes = np.pi / np.array([12, 24])
    found = np.array([errors(example, h) for h in sizes])
    assert slope(sizes, found) == pytest.approx([2, 1], abs=0.15)


@pytest.mark.mpi(2, 3)
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("quadrature", [False, True], ids=["nodal", "quadrature"])
def test_a_nonlinear_exchange_converges_at_the_elements_order(degree, quadrature):
    def exact(x, t):
        return 2 + ufl.cos(ufl.pi * x[1]) * ufl.exp(x[0]) * (1 + t) / 9, 3 + ufl.cos(ufl.pi * x[1]) * ufl.sin(x[0] + t)

    model, cytosol, er, _, erm = cell()
    given = exact(model.x, model.t)
    u, v = (model.species(name, home, 1, w) for name, home, w in zip("uv", (cytosol, er), given, strict=True))
    for one, w, end, sign in ((u, given[0], "left", -1), (v, given[1], "right", 1)):
        model.reaction([], [one], ufl.diff(w, model.t) - ufl.div(ufl.grad(w)) + w**2 - one**2)
        model.flux(model.membrane(end, one.domain, tag=end), target=one, rate=sign * w.dx(0))
        model.flux(erm, target=one, rate=-sign * w.dx(0))
    model.flux(erm, u, v, u**2 * v - given[0] ** 2 * given[1])
    sizes, found = [1 / 4, 1 / 8], []
    for h in sizes:
        geometry = cc.geometry.box((2, 1), h, regions={"er": ((1, 0), (2, 1))})
        simulation = cc.Simulation(model, geometry, cc.Rosenbrock(1e-7), degree, quadrature=quadrature)
        simulation.run(0.1, [0.1])
        found.append([l2_error(simulation, one, lambda x, k=k: exact(x, 0.1)[k]) for k, one in enumerate((u, v))])
    assert (slope(sizes, found) > degree + 0.8).all()


def test_the_nodal_path_and_the_assembled_forms_converge_to_one_answer():
    def peak(h, quadrature):
        geometry = cc.geometry.box((2, 0.25), h, regions={"er": ((0, 0), (1, 0.25))})
        simulation = cc.Simulation(firing_cell(), geometry, cc.Rosenbrock(1e-5), quadrature=quadrature)
        return simulation.run(0.05, [0.05]).mean("ca")[0]

    sizes = [1 / 8, 1 / 16]
    gaps = [abs(peak(h, True) / peak(h, False) - 1) for h in sizes]
    assert slope(sizes, gaps) > 1.8
    assert gaps[-1] < 1e-3


@pytest.mark.mpi(2, 3)
def test_degree_3_carries_a_cubic_across_a_membrane_in_3d():
    model, cytosol, er, _, erm = cell()
    x = model.x
    cubic = 9 + x[0] ** 3 - 2 * x[0] * x[1] * x[2] + x[1] ** 2 * x[2]
    for name, home in (("outer", cytosol), ("inner", er)):
        model.observable(f"{name} error", model.species(name, home, initial=cubic) - cubic, erm)
    result = cc.Simulation(model, cc.geometry.sphere_cell(2, 1.2, 1.0), degree=3).run(1, [0])
    for name in ("outer error", "inner error"):
        assert -1e-12 < result.min(name)[0] <= result.max(name)[0] < 1e-12


@pytest.mark.mpi(2, 3)
def test_a_users_forms_hold_the_terms_that_were_solved():
    model = firing_cell()
    simulation = cc.Simulation(model, cc.geometry.disc_cell(2, 1.2, 0.5), cc.Implicit(0.01), quadrature=True)
    result = simulation.run(0.03)
    forms, comm = simulation.forms(model["ca"]), simulation.geometry.comm
    sums = {name: comm.allreduce(fem.assemble_vector(fem.form(f)).array.sum()) for name, f in forms.terms.items()}
    signs = {"buffer": -1, "serca": -1, "ryr": 1, "leak_erm": 1}
    expected = {name: sign * result.rate(name)[-1] for name, sign in signs.items()}
    assert sums == pytest.approx({"transport": 0, **expected}, abs=1e-9)
    total = comm.allreduce(fem.assemble_scalar(fem.form(simulation.function(model["ca"]) * ufl.dx)))
    assert total == pytest.approx(result.total("ca")[-1])


@pytest.mark.mpi(2, 3)
def test_a_rate_may_use_a_gradient():
    """u = ln w turns w' = Δw into u' = Δu + |∇u|²."""
    model, cytosol, _ = plain()
    u = model.species("u", cytosol, 1, ufl.ln(2 + ufl.cos(ufl.pi * model.x[0])))
    model.reaction([], [u], ufl.dot(ufl.grad(u), ufl.grad(u)))
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.05), cc.Rosenbrock(1e-6), degree=2)
    simulation.run(0.1)
    assert l2_error(simulation, u, lambda x: ufl.ln(2 + np.exp(-0.1 * np.pi**2) * ufl.cos(ufl.pi * x[0]))) < 1e-5
