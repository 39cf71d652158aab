"""A small run with random channels on a mesh that adapts, for the tests that kill it: survivor.py FOLDER EVERY."""

import os
import sys

import numpy as np

import calcyte as cc
from calcyte import calcium


def flickering(stepper=None, adapt=True, **geometry):
    model = cc.Model()
    sheet = model.compartment("cytosol")
    ca = model.species("ca", sheet, 1, 0.1)
    gate = calcium.Markov(lambda ca: {("C", "O"): 5 + 5 * ca, ("O", "C"): 20}, ["O"], initial={"C": 1})
    clusters = [cc.Cluster((0.3, 0.4), 2), cc.Cluster((0.8, 0.5), 1)]
    model.add(calcium.Channel(sheet, ca, 100, gate=gate, clusters=clusters, radius=0.2, permeability=0.2))
    model.reaction([ca], [], model.parameter("k", 10) * ca + cc.bump(model.t, 0.2, 0.3, height=-5))
    box = cc.geometry.box((1, 1), 0.2, **geometry)
    return cc.Simulation(
        model, box, stepper or cc.Rosenbrock(1e-2), adapt=cc.Adaptive(1e-2, min_h=0.05) if adapt else None
    )


if __name__ == "__main__":
    simulation = flickering()
    cc.echo(simulation.geometry.comm.gather(os.getpid()))
    simulation.run(1, np.linspace(0, 1, 21), sys.argv[1], seed=5, resume=True, checkpoint_every=float(sys.argv[2]))
