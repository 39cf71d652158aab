"""The default iterative solver, one matrix at a time."""

import numpy as np
import pytest
from support import cell, firing_cell, plain

import calcyte as cc
from calcyte import calcium
from calcyte.stepping.control.scales import Scales
from calcyte.stepping.linear import solver as linear
from calcyte.stepping.statistics import Statistics

# isort: split
from dolfinx import mesh
from mpi4py import MPI


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(linear, "_DIRECT_LIMIT", dict.fromkeys(range(4), 0))


class Solves:
    """Of a simulation's equations at its start, with a right side that is both rough and smooth."""

    def __init__(self, model, geometry, tolerance=1e-6, staged=False):
        self.simulation, self.statistics = cc.Simulation(model, geometry), Statistics()
        self.system = system = self.simulation._discrete.system
        self.u, self.jacobian = system.initial(), system.jacobian()
        self.scales = Scales(system, self.u)
        self.solver = linear.LinearSolver(system, self.jacobian, self.scales, self.statistics, tolerance, staged=staged)
        self.x = system.layout.nodes.x[system.layout.nodes_of_values][: system.size]
        self.b = np.zeros(system.length)
        shape = np.random.default_rng(0).normal(size=system.size) + np.cos(self.x.sum(axis=1) / 30)
        self.b[: system.size] = system.mass_diagonal * self.scales.measure(self.u) * shape

    def iterations(self, shift):
        """Of the last solve of a step, by when the preconditioner has settled."""
        self.solver.update(shift, 0, self.u)
        for _ in range(2):
            before = self.statistics.iterations
            solution = self.solver.solve(self.b)
        assert np.isfinite(solution).all()
        return self.statistics.iterations - before

    def residual(self, shift, solution, extra):
        self.jacobian.update(shift, 0, self.u)
        x, product = self.jacobian.matrix.createVecs()
        x.array[:] = solution[: self.system.size]
        self.jacobian.matrix.mult(x, product)
        return self.b[: self.system.size] - product.array - extra * x.array


def stretched(dim, long_axes):
    """Cells that are 100 times as long as they are thick."""
    grid = (mesh.create_unit_square if dim == 2 else mesh.create_unit_cube)(
        MPI.COMM_WORLD, *[{2: 60, 3: 14}[dim]] * dim
    )
    grid.geometry.x[:, :long_axes] *= 100
    numbers = np.arange(grid.topology.index_map(dim).size_local, dtype=np.int32)
    return cc.geometry.from_dolfinx(grid, mesh.meshtags(grid, dim, numbers, 1), regions={"cytosol": 1})


def diffusing(diffusion=lambda model: 220, fixed=False):
    model, cytosol, pm = plain()
    a = model.species("a", cytosol, diffusion(model), 1)
    if fixed:
        model.fix(a, pm, 1)
    return model


def buffered_cell():
    """Unlike a firing one it has no growing mode, which would slow a long step on any mesh."""
    model, cytosol, er, _, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 220, 0.05), model.species("ca_er", er, 220, 250)
    model.add(calcium.Buffer(ca), calcium.SERCA(erm, ca, ca_er), calcium.Leak(erm, ca, ca_er))
    return model


THIN = {
    "strips": lambda: (diffusing(), stretched(2, 1)),
    "needles": lambda: (diffusing(), stretched(3, 1)),
    "flakes": lambda: (diffusing(), stretched(3, 2)),
    "fixed ends": lambda: (diffusing(fixed=True), stretched(2, 1)),
    "changing diffusion": lambda: (diffusing(lambda model: 220 * (1 + model.t)), stretched(2, 1)),
    "graded membrane": lambda: (
        buffered_cell(),
        cc.geometry.dendrite(0.4, 0.15, 10, 0.1, axisymmetric=True, membrane_h=0.002),
    ),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("case", THIN)
def test_long_steps_on_long_thin_cells_take_two_iterations_a_digit(case, as_if_large):
    solves = Solves(*THIN[case]())
    counts = [solves.iterations(shift) for shift in (1e-2, 1, 500)]
    assert 0 < max(counts) <= 12


@pytest.mark.mpi(2, 3)
@pytest.mark.parametrize("shift", [1e6, 1])
def test_totals_are_exact_with_an_extra_diagonal(shift, as_if_large):
    """The ER is so small that one rank has all of it."""
    geometry = cc.geometry.box((4, 1), 0.1, regions={"er": ((0.2, 0.2), (0.4, 0.4))})
    solves = Solves(firing_cell(), geometry, tolerance=1e-3)
    system, size = solves.system, solves.system.size
    extra = 1e6 * shift * system.mass_diagonal * (solves.x[:, 0] > 3)
    solves.solver.update(shift, 0, solves.u, extra)
    solution = solves.solver.solve(solves.b)
    sums = [solves.residual(shift, solution, extra), abs(solves.b[:size])]
    left, gross = system.comm.allreduce(np.array([solves.scales.per_block(np.add, values) for values in sums]))
    assert (abs(left) <= 1e-9 * gross).all()
    assert solves.scales.largest(solution[:size] * (extra > 0)).max() < 1e-2 * solves.scales.largest(solution).max()


def test_iteration_leaves_no_noise_far_from_what_changes(as_if_large):
    solves = Solves(firing_cell(), cc.geometry.dendrite(0.4, 0.15, 10, 0.1, axisymmetric=True), 2e-3, staged=True)
    solves.b[: solves.system.size] *= solves.x[:, 1] < 1
    solves.solver.update(1e5, 0, solves.u)
    change = abs(solves.solver.solve(solves.b))[: solves.system.size] / solves.scales.measure(solves.u)
    assert change[solves.x[:, 1] > 5].max() < 1e-15 * change.max()


def test_a_stage_that_earlier_ones_explain_is_cheaper_and_as_right(as_if_large):
    solves = Solves(diffusing(), cc.geometry.box((2, 1), 0.04), 1e-4, staged=True)
    solves.iterations(100)
    solves.solver.update(100, 0, solves.u)
    start = solves.statistics.iterations
    first, middle = solves.solver.solve(solves.b), solves.statistics.iterations
    second = solves.solver.solve(-0.5 * solves.b)
    assert solves.statistics.iterations - middle <= (middle - start) / 2
    measure = solves.scales.relative
    assert measure(2 * second + first, solves.u).max() < 1e-3 * measure(first, solves.u).max()


def test_lu_takes_over_where_iteration_has_cost_more_and_a_resumed_run_knows_that():
    solves = Solves(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.15), 1e-4, staged=True)
    ladder = solves.solver.preconditioner
    assert solves.iterations(1e6) > 0
    solves.iterations(1)
    for seed in range(7):
        solves.solver.solve(solves.b * np.random.default_rng(seed).normal(size=len(solves.b)))
    saved = ladder.snapshot()
    assert solves.iterations(1) == 0 < solves.iterations(1e6)
    ladder.restore(*saved[:2])  # as the first release wrote it
    assert solves.iterations(1) > 0
    ladder.restore(*saved)
    assert solves.iterations(1) == 0


def test_a_large_matrix_keeps_no_copy_of_the_stiffness_and_is_the_same(monkeypatch):
    def values():
        solves = Solves(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.4))
        for shift in (1, 50):
            solves.jacobian.update(shift, 0, solves.u)
        is_shared = solves.jacobian._whole._steady[0] is solves.system.stiffness.data
        return is_shared, solves.jacobian.matrix.getValuesCSR()[2].tolist()

    is_shared, expected = values()
    monkeypatch.setattr("calcyte.discretize.assembly.matrices._LARGE", 0)
    monkeypatch.setattr("calcyte.discretize.assembly.matrices._FULL", 0)
    assert not is_shared and values() == (True, expected)


@pytest.mark.mpi(2)
def test_a_resumed_run_iterates_and_steps_as_an_unbroken_one(as_if_large, shared_path):
    simulation = cc.Simulation(firing_cell(), cc.geometry.disc_cell(2, 1.2, 0.3), cc.Rosenbrock(1e-2))
    times = np.linspace(0, 0.02, 5)
    expected = simulation.run(0.02, times)

    def interrupt(now):
        if now.t > 0.012:
            raise KeyError

    with pytest.raises(KeyError):
        simulation.run(0.02, times, shared_path, callback=interrupt, checkpoint_every=1e-9)
    resumed = simulation.run(0.02, times, shared_path, resume=True)
    assert resumed.statistics.iterations == expected.statistics.iterations > 0
    np.testing.assert_allclose(resumed.max("ca"), expected.max("ca"), rtol=1e-12)
