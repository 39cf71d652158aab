"""Problems with exact or reference answers, on which `mesh_errors.py` tries the mesh warning and `converge`.

Each function declares a model, and returns it with a geometry for any cell size, what is measured, and the answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from scipy import integrate, linalg, special

import calcyte as cc
from calcyte import calcium
from calcyte.geometry import box, dendrite, disc_cell, radial_cell, sphere_cell


@dataclass(frozen=True)
class Problem:
    model: cc.Model
    geometry: Callable[[float], Any]
    sizes: tuple[float, float, float]
    t_end: float
    measure: Callable[[cc.Result], Any]
    answer: Any
    times: Any = None


def new():
    model = cc.Model()
    return model, model.compartment("cytosol")


def last(probe):
    return lambda result: result.probe(probe)[-1]


def bistable_front():
    """Bistable front, 1D: its speed"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1, 1 / (1 + ufl.exp((model.x[0] - 15) / 2**0.5)))
    model.reaction([], [u], u * (1 - u) * (u - 0.2))

    def speed(result):
        return np.diff(result.total(u))[-1] / 60

    return Problem(model, lambda h: box(72, h), (2.4, 1.2, 0.6), 80, speed, 0.6 / 2**0.5, [20, 80])


def pulled_front():
    """Fisher's front from a step, 1D: how far it gets"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1, ufl.conditional(model.x[0] < 6, 1, 0))
    model.reaction([], [u], u * (1 - u))

    def by_finite_volumes(h):
        def change(t, v):
            return np.diff(np.diff(v), prepend=0, append=0) / h**2 + v * (1 - v)

        start = 1.0 * (np.arange(h / 2, 72, h) < 6)
        end = integrate.solve_ivp(change, (0, 25), start, "LSODA", [25], rtol=1e-9, atol=1e-30, lband=1, uband=1).y
        return h * (end.sum() - start.sum())

    answer = (4 * by_finite_volumes(0.05) - by_finite_volumes(0.1)) / 3
    return Problem(model, lambda h: box(72, h), (1.5, 0.75, 0.375), 25, lambda r: r.total(u)[-1] - 6, answer)


def layer_at_a_wall():
    """Influx into 1 mM of BAPTA, 1D: the rise at the wall"""
    model, cytosol = new()
    ca = model.species("ca", cytosol, 220, 0.05)
    model.add(calcium.Buffer(ca, total=1000, k_on=400, k_off=88, diffusion=200))
    model.flux(model.membrane("wall", cytosol, tag="left"), target=ca, rate=10)

    # So weak an influx leaves the equations linear. Each cosine then has its own pair of them.
    binding, release = 400 * 1000 * 0.22 / 0.27, 400 * 0.27
    kinetics = np.array([[-binding, release], [binding, -release]])
    waves = np.pi * np.arange(1, 20_001)
    matrices = kinetics - waves[:, None, None] ** 2 * np.diag([220, 200])
    changes = -np.eye(2) + np.concatenate([linalg.expm(1e-3 * matrices[:20]), 0 * matrices[20:]])
    rise = 20 * np.linalg.solve(matrices, changes)[:, 0, 0].sum() + 20 / (220 * np.pi * waves[-1])
    rise += 10 * (release * 1e-3 + binding / (binding + release)) / (binding + release)
    return Problem(model, lambda h: box(1, h), (0.1, 0.025, 0.005), 1e-3, lambda r: r.max(ca)[-1] - 0.05, rise)


def sudden_bath():
    """A wall that is suddenly held, 1D: the profile"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1)
    model.fix(u, model.membrane("wall", cytosol, tag="left"), 1)
    line = model.probe("line", u, 0, 3, 61)
    return Problem(model, lambda h: box(6, h), (1, 0.5, 0.2), 0.25, last(line), special.erfc(line.points[:, 0]))


def carried_pulse():
    """A pulse carried once round a ring, 1D: the profile"""
    model, cytosol = new()
    u = model.species("u", cytosol, 0.02, ufl.exp(-((model.x[0] - 5) ** 2) / 0.5), velocity=[1])
    line = model.probe("line", u, 2, 8, 61)
    answer = (0.25 / 0.65) ** 0.5 * np.exp(-((line.points[:, 0] - 5) ** 2) / 1.3)
    return Problem(model, lambda h: box(10, h, periodic=True), (0.625, 0.25, 0.1), 10, last(line), answer)


def open_channel():
    """A point source of radius 20 nm, spherical: the level at its mouth"""
    model, cytosol = new()
    ca = model.species("ca", cytosol, 220)
    model.reaction([ca], [], 5500 * ca)  # it reaches 0.2 µm
    model.flux(model.membrane("mouth", cytosol, model.compartment("er")), target=ca, rate=1e5)

    def geometry(h):
        return radial_cell(2, 0.02, h, symmetry="spherical")

    return Problem(model, geometry, (0.05, 0.01, 0.002), 0.01, lambda r: r.max(ca)[-1], 1e5 * 0.02 / 220 / 1.1)


def released_spot():
    """A point release, 2D: the peak"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1, ufl.exp(-(model.x[0] ** 2 + model.x[1] ** 2) / (2 * 0.05**2)))
    answer = 0.05**2 / (0.05**2 + 2 * 0.125)
    return Problem(model, lambda h: box((4, 4), h, origin=-2), (0.4, 0.2, 0.08), 0.125, lambda r: r.max(u)[-1], answer)


def layer_in_a_disc():
    """Uptake by a disc, 2D and curved: the radial profile"""
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    u = model.species("u", er, 1)
    model.reaction([u], [], 36 * u)
    model.flux(model.membrane("erm", cytosol, er), target=u, rate=1)
    line = model.probe("line", u, (0, 0), (0.8, 0.6), 41)
    answer = special.i0(6 * np.linspace(0, 1, 41)) / (6 * special.i1(6))
    return Problem(model, lambda h: disc_cell(1.2, 1, h, curved=True), (0.25, 0.1, 0.03), 1, last(line), answer)


def re_entrant_corner():
    """An L-shaped room, 2D: the steady profile from its inner corner"""
    model, cytosol = new()
    u, x = model.species("u", cytosol, 1), model.x
    angle = ufl.atan2(x[1] - x[0], -x[0] - x[1] + 1e-30)  # from the line that halves the room
    model.fix(u, model.membrane("outer", cytosol), (x[0] ** 2 + x[1] ** 2) ** (1 / 3) * ufl.cos(2 / 3 * angle))
    model.fix(u, model.membrane("inner", cytosol, model.compartment("missing")), 0)
    line = model.probe("line", u, (0, 0), (-1, -1), 101)

    def geometry(h):
        return box((2, 2), h, origin=-1, regions={"missing": ((0, 0), (1, 1))})

    return Problem(model, geometry, (0.5, 0.125, 1 / 64), 5, last(line), np.linspace(0, 2**0.5, 101) ** (2 / 3))


def spot_on_a_circle():
    """A spot spreading along a round membrane, 2D: the peak"""
    model, cytosol = new()
    u = model.species("u", model.membrane("pm", cytosol), 1, ufl.exp(-25 * ((model.x[0] - 1) ** 2 + model.x[1] ** 2)))
    orders = np.arange(-60, 61)
    answer = special.ive(orders, 50) @ np.exp(-0.05 * orders**2)
    probe = model.probe("peak", u, (1, 0))
    return Problem(model, lambda h: disc_cell(1, 0.5, h), (0.3, 0.15, 0.06), 0.05, last(probe), answer)


def dendrite_wave():
    """The calcium wave in a dendrite, axisymmetric: its speed"""
    from dendrite_wave import dendrite_model

    model = dendrite_model(3)

    def geometry(h, length=10):
        return dendrite(0.4, 0.15, length, h, axisymmetric=True)

    at_rest = cc.Simulation(model, geometry(0.1, 0.1))
    at_rest.balance([model["leak"], model["serca_max"]], rest=[model["ca"], model["ca_er"]], clock=1)
    line = model.probe("line", model["ca"], (0.15, 4), (0.15, 8), 2)

    def speed(result):
        arrivals = [np.interp(1, np.maximum.accumulate(trace), result.times) for trace in result.probe(line).T]
        return 4e-3 / np.diff(arrivals).item()

    return Problem(model, geometry, (0.1, 0.05, 0.025), 7e-3, speed, 1.335)


def cap_on_a_sphere():
    """A cap spreading over a sphere, 3D: the peak"""
    model, cytosol = new()
    x = model.x
    u = model.species("u", model.membrane("pm", cytosol), 1, ufl.exp(-6 * (x[0] ** 2 + x[1] ** 2 + (x[2] - 1) ** 2)))
    orders = np.arange(40)
    weights = (2 * orders + 1) * special.spherical_in(orders, 12) * np.exp(-12)
    answer = weights @ np.exp(-0.02 * orders * (orders + 1))
    probe = model.probe("peak", u, (0, 0, 1))
    return Problem(model, lambda h: sphere_cell(1, 0.85, h), (0.26, 0.13, 0.065), 0.02, last(probe), answer)


def uncaged_ball():
    """A ball uncaged in a corner, 3D: the level at its centre"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1, ufl.conditional(sum(model.x[k] ** 2 for k in range(3)) < 0.5**2, 1, 0))
    answer = special.erf(0.5) - np.exp(-0.25) / np.pi**0.5
    return Problem(model, lambda h: box((2.4,) * 3, h), (0.6, 0.2, 0.06), 0.25, lambda r: r.max(u)[-1], answer)


def small_source():
    """A source of 0.1 µm in a box of 4 µm, 3D: the steady level at its centre"""
    model, cytosol = new()
    u = model.species("u", cytosol, 1)
    model.reaction([], [u], ufl.exp(-sum(model.x[k] ** 2 for k in range(3)) / (2 * 0.1**2)) - 4 * u)
    answer = 0.1**2 * (1 - 0.2 * (np.pi / 2) ** 0.5 * special.erfcx(0.2 / 2**0.5))
    return Problem(model, lambda h: box((4,) * 3, h), (1, 0.5, 0.25), 4, lambda r: r.max(u)[-1], answer)


PROBLEMS = [
    bistable_front,
    pulled_front,
    layer_at_a_wall,
    sudden_bath,
    carried_pulse,
    open_channel,
    released_spot,
    layer_in_a_disc,
    re_entrant_corner,
    spot_on_a_circle,
    dendrite_wave,
    cap_on_a_sphere,
    uncaged_ball,
    small_source,
]
