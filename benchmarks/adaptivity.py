"""Where activity moves: an adaptive mesh against a fixed mesh of equal accuracy.

First the clusters of a sheet open one after another. Then a calcium wave runs along a dendrite.
"""

from time import perf_counter

import common  # noqa: F401
import numpy as np
from dendrite_wave import dendrite_model
from puff import SIDE, graded_sheet, sheet_model

import calcyte as cc


def timed(model, geometry, stepper, adapt, times, figure):
    start = perf_counter()
    result = cc.Simulation(model, geometry, stepper, adapt=adapt).run(times[-1], times)
    found = result.statistics
    value, seconds = figure(result), perf_counter() - start
    print(
        f"  {value:8.4f}  {found.unknowns:7} unknowns {found.steps:5} steps {found.meshes:3} meshes {seconds:6.1f} s",
        flush=True,
    )
    return value, seconds


def clusters():
    places = [(x, y) for x in (np.arange(6) + 0.5) * SIDE / 6 for y in (np.arange(6) + 0.5) * SIDE / 6]
    sites = [cc.Cluster(place, schedule={0.01 * k: 1, 0.01 * (k + 1): 0}) for k, place in enumerate(places)]
    model, times = sheet_model(sites), 0.01 * np.arange(1, 37) - 1e-7

    def error(result):
        return np.abs(result.max("ca") / 5.8329 - 1).max()  # the reference for one channel after 10 ms

    print("36 channels open in turn for 10 ms: worst error at the pore, adaptive and then fixed and graded")
    stepper = cc.Rosenbrock(3e-2)
    _, ours = timed(model, cc.geometry.box((SIDE, SIDE), 1.5), stepper, cc.Adaptive(0.3), times, error)
    _, seconds = timed(model, graded_sheet(sites, 0.002), stepper, None, times, error)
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
    stepper, adapt = cc.Rosenbrock(3e-2), cc.Adaptive(3e-2, min_h=0.04, species=[model["ca"]], margin=0.5)
    _, ours = timed(model, tube(50, 0.32), stepper, adapt, [0.003, 0.006], speed)
    _, seconds = timed(model, tube(50, 0.04), stepper, None, [0.003, 0.006], speed)
    print(f"The adaptive mesh is {seconds / ours:.1f} times faster.")


clusters()
dendrite()
