"""What makes runs fast, checked by counts and not by the clock."""

from itertools import pairwise

import numpy as np
import pytest
from support import firing_cell, new, plain

import calcyte as cc
from calcyte.discretize import compiler


def test_a_new_parameter_value_compiles_nothing(monkeypatch):
    model, cytosol, pm = plain()
    k, d = model.parameter("k", 1), model.parameter("d", 1)
    a = model.species("a", cytosol, d * (1 + model.x[0]), k)
    model.flux(pm, a, rate=k * a)
    simulation = cc.Simulation(model, cc.geometry.box(1, 0.25))
    before = simulation.run(0.1).mean(a)[-1]
    monkeypatch.setattr(compiler.subprocess, "run", None)
    monkeypatch.setattr("ffcx.codegeneration.jit._compile_objects", None)
    k.value, d.value = 2.5, 7
    assert simulation.run(0.1).mean(a)[-1] > 1.5 * before


def test_the_jacobian_holds_the_couplings_that_there_are_and_no_more():
    model, cytosol, _ = plain()
    chain = [model.species(f"s{k}", cytosol, 1, 1) for k in range(30)]
    for a, b in pairwise(chain):
        model.reaction([a], [b], a)
    system = cc.Simulation(model, cc.geometry.box(1, 0.1))._discrete.system
    assert system.jacobian().matrix.getInfo()["nz_used"] == 30 * (11 + 2 * 10) + 29 * 11


@pytest.mark.mpi(2)
def test_iterations_do_not_grow_with_the_mesh_even_for_long_steps_and_a_fast_buffer():
    def iterations(h):
        geometry = cc.geometry.box((2, 1, 1), h, regions={"er": (0.25, 0.75)})
        found = cc.Simulation(firing_cell(), geometry).steady_state().statistics
        return found.iterations / found.solves

    coarse, fine = iterations(1 / 8), iterations(1 / 16)
    assert 0 < fine < 1.5 * coarse < 20


@pytest.mark.filterwarnings("ignore:.*fell to")
def test_steps_of_degree_2_do_not_chase_ripples_beyond_a_membrane(either_solver):
    model, cytosol = new()
    er = model.compartment("er")
    erm, a = model.membrane("erm", cytosol, er), model.species("a", cytosol, 0.01)
    b, c, d = model.species("b", er, 0.01), model.species("c", er, 0.01), model.species("d", cytosol, 0.01)
    model.flux(model.membrane("pm", cytosol), target=a, rate=1)
    model.flux(erm, a, b, 1e-5 * a)
    model.reaction([b], [c], b)
    model.flux(erm, c, d, 1e-5 * c)
    result = cc.Simulation(model, cc.geometry.disc_cell(2, 0.5, 0.15), cc.Rosenbrock(1e-4), 2).run(20)
    assert result.statistics.steps < 250 and sum(result.total(one)[-1] for one in "abcd") == pytest.approx(
        80 * np.pi, rel=1e-3
    )
