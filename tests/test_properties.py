"""Random reaction networks on random small geometries. All ranks draw the same from a seed."""

import numpy as np
import pytest
from mpi4py import MPI
from support import cell

import calcyte as cc

pytestmark = [pytest.mark.mpi(2), pytest.mark.parametrize("seed", range(8))]


def network(seed):
    """Each species has a whole mass, and each reaction keeps the sum of the masses."""
    random, (model, *homes) = np.random.default_rng(seed), cell()
    mass = {}
    for k in range(8):
        home, start = homes[k % 4], random.uniform(0.5, 2) + random.uniform(0, 0.2) * model.x[0]
        mass[model.species(f"s{k}", home, random.choice([0, 0.1, 3]), start)] = 1 + (k >= 4)
    while len(model.parts(cc.Process)) < 7:
        home = homes[random.integers(4)]
        seen = [one for one in mass if home.sees(one.domain)]
        left, right = ([seen[k] for k in random.integers(len(seen), size=random.integers(1, 3))] for _ in "lr")
        if sum(map(mass.get, left)) == sum(map(mass.get, right)) and set(left) != set(right):
            brake = cc.hill(seen[random.integers(len(seen))], 1, int(random.integers(1, 4)))
            rate = brake * cc.mass_action(random.uniform(0.5, 5), left, random.uniform(0.5, 5), right)
            model.reaction(left, right, rate, model.x[0] > 0.9 if home is homes[0] else None, domain=home)
    return model, mass


def simulation(model, seed, comm=MPI.COMM_WORLD):
    random = np.random.default_rng(seed)
    radius, er_radius, h = random.uniform(1.2, 2), random.uniform(0.5, 0.8), random.uniform(0.5, 0.9)
    geometry = [
        lambda: cc.geometry.disc_cell(radius, er_radius, h, comm=comm),
        lambda: cc.geometry.radial_cell(radius, er_radius, h, symmetry="spherical", comm=comm),
        lambda: cc.geometry.dendrite(radius, er_radius, 1, h, axisymmetric=True, comm=comm),
        lambda: cc.geometry.box((radius, 1, 1), 0.5, regions={"er": ((0, 0, 0), (radius, 0.5, 0.5))}, comm=comm),
    ][seed % 4]()
    stepper = [cc.Rosenbrock(1e-2), cc.IMEX(1e-3, 2), cc.Implicit(5e-3, 2)][seed % 3]
    return cc.Simulation(model, geometry, stepper, degree=1 + (seed in (4, 5)), quadrature=seed == 6)


def test_mass_is_conserved_on_any_number_of_ranks_with_one_answer(seed):
    model, mass = network(seed)
    shared, alone = (simulation(model, seed, comm).run(0.02, [0, 0.02]) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    assert max(abs(np.diff(shared.total(one))[0]) for one in mass) > 1e-3
    total = sum(weight * shared.total(one) for one, weight in mass.items())
    assert total[1] == pytest.approx(total[0], rel=1e-12)
    for column, trace in alone.traces.items():
        np.testing.assert_allclose(shared.traces[column], trace, rtol=1e-7, atol=1e-10, err_msg=column)


def test_the_jacobian_is_the_derivative_of_the_residual(seed):
    system = simulation(network(seed)[0], seed)._discrete.system
    u, direction = system.initial(), np.random.default_rng(seed).normal(size=system.length)
    jacobian = system.jacobian()
    jacobian.update(2.0, 0, u)
    x, product = jacobian.matrix.createVecs()
    x.array[:] = direction[: system.size]
    jacobian.matrix.mult(x, product)
    difference = (system.residual(0, u + 1e-6 * direction) - system.residual(0, u - 1e-6 * direction)) / 2e-6
    found = np.append(2 * system.mass(direction)[: system.size] - product.array, jacobian.ledger(direction))
    np.testing.assert_allclose(found, difference, rtol=1e-6, atol=1e-6)
