"""The simulations whose first 0.2 s are stored in the folders of these names."""

import ufl
from neurons import excitable, small_neuron

import calcyte as cc


def fixed_1():
    """The first release made it."""
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    u = model.species("u", cytosol, 1, model.x[0])
    model.fix(u, model.membrane("left", cytosol, tag="left"), ufl.sin(model.t))
    model.reaction([u], [], u, name="decay")
    model.probe("far", u, 1)
    return cc.Simulation(model, cc.geometry.box(1, 0.05), cc.Rosenbrock(1e-5))


def protocol_2():
    model = cc.Model()
    cytosol, x = model.compartment("cytosol"), model.x
    u = model.species("u", cytosol, 1, cc.Grid([1, 2, 1], 0.5)(x) + 0.1 * cc.Noise(0.5, seed=1)(x))
    pool, k = model.species("pool", cytosol, mixed=True), model.parameter("k", 1)
    model.fix(u, model.membrane("walls", cytosol), 1, where=x[0] < 0.5)
    model.reaction([u], [pool], k * u * cc.mean(u, where=x[0] > 0.5) / cc.total(u))
    model.source(u, 1, at=0.75)
    model.event([0.1, 0.3], {k: 2 * k})
    model.event(pool > 0.1, {pool: 0}, name="flush")
    return cc.Simulation(model, cc.geometry.box(1, 0.1), cc.Rosenbrock(1e-5), check_mesh=False)


def cable_2():
    tree, (model, v) = small_neuron(), excitable()
    u = model.species("u", model["cytosol"], 100, 1)
    distance = cc.neuro.path_distance(model, tree)
    model.current(v, 1e-4 * cc.bernoulli(v / 50) * (1 + distance / 100) * (v - 20) * u, ion=u, valence=-1)
    model.clamp(v, -60, model.membrane("soma", model["cytosol"], tag="soma"))
    model.axial_current("trunk", v, tree.position(3))
    return cc.Simulation(model, cc.geometry.cable(tree, 100), cc.Rosenbrock(1e-6), check_mesh=False)
