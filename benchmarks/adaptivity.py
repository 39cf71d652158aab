"""Where activity moves: an adaptive mesh against the uniform mesh of equal accuracy.

First a reaction front with an exact speed crosses a strip. Then a calcium wave runs along a dendrite.
"""

from time import perf_counter

import common  # noqa: F401
import numpy as np
import ufl
from dendrite_wave import dendrite_model

import calcyte as cc


def timed(model, geometry, stepper, adapt, t_end, figure):
    start = perf_counter()
    result = cc.Simulation(model, geometry, stepper, adapt=adapt).run(t_end, [t_end / 2, t_end])
    found = result.statistics
    value, seconds = figure(result), perf_counter() - start
    print(
        f"  {value:8.4f}  {found.unknowns:7} unknowns {found.steps:5} steps {found.meshes:3} meshes {seconds:6.1f} s",
        flush=True,
    )
    return value, seconds


def strip():
    width, length, height, t_end = 0.02, 16, 0.25, 100
    model = cc.Model()
    u = model.species(
        "u", model.compartment("cytosol"), width**2, 1 / (1 + ufl.exp((model.x[0] - 0.3) / (2**0.5 * width)))
    )
    model.reaction([], [u], u**2 * (1 - u))

    def error(result):
        return abs(np.diff(result.total(u))[0] / height / (t_end / 2) / (width / 2**0.5) - 1)

    print("A front in a strip: error in its speed, adaptive and then uniform")
    stepper, adapt = cc.Rosenbrock(1e-2), cc.Adaptive(2e-2, min_h=0.005, margin=0.1)
    aim, ours = timed(model, cc.geometry.box((length, height), 0.125), stepper, adapt, t_end, error)
    for cells in (12, 16, 20, 24, 28, 32, 40):
        found, seconds = timed(model, cc.geometry.box((length, height), height / cells), stepper, None, t_end, error)
        if found <= aim:
            break
    print(f"The adaptive mesh is {seconds / ours:.1f} times faster.")


def dendrite():
    model = dendrite_model(ryr_density=2)

    def tube(length, h):
        return cc.geometry.dendrite(0.2, 0.07, length, h, axisymmetric=True, membrane_h=0.01)

    def speed(result):
        return np.diff(result.mean("ryr.open"))[0] * 50 / 3

    cc.Simulation(model, tube(0.1, 0.1)).balance(
        [model["leak"], model["serca_max"]], [model["ca"], model["ca_er"]], clock=1
    )
    print("The first 6 ms of a wave in a 50 µm dendrite: speed in µm/ms, adaptive and then uniform at h = 0.04")
    stepper, adapt = cc.Rosenbrock(3e-2), cc.Adaptive(3e-2, min_h=0.03, species=[model["ca"]], margin=0.5)
    _, ours = timed(model, tube(50, 0.32), stepper, adapt, 0.006, speed)
    _, seconds = timed(model, tube(50, 0.04), stepper, None, 0.006, speed)
    print(f"The adaptive mesh is {seconds / ours:.1f} times faster.")


strip()
dendrite()
