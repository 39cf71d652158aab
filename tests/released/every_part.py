"""A model with every kind of part and operation. descriptions.json has what each release knows it by."""

import numpy as np
import ufl

import calcyte as cc
from calcyte import calcium


def every_part():
    model, units = cc.Model(), cc.units
    x, t = model.x, model.t
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    pm, erm = model.membrane("pm", cytosol), model.membrane("erm", cytosol, er)
    end = model.membrane("end", cytosol, tag="left")
    k, n = model.parameter("k", 2 * units("1/(uM*s)")), model.parameter("n", 1.5)
    ca = model.species("ca", cytosol, 220 * units("um^2/s"), 0.05 + ufl.exp(-(x[0] ** 2)))
    store = model.species("ca_er", er, [[1, 0], [0, 2 + x[1]]], 250, velocity=[1, -x[0]])
    a = model.species("a", cytosol, 1 + ca, 1, cross_diffusion={ca: -0.1})
    b = model.species("b", pm, initial=3)
    model.add(
        calcium.Buffer(ca),
        calcium.PMCA(pm, ca),
        calcium.NCX(pm, ca),
        calcium.Leak(erm, ca, store),
        calcium.SERCA(erm, ca, store),
        calcium.RyR(erm, ca, store),
        calcium.IP3R(erm, ca, store, ip3=a, permeability=0.1),
    )
    gate = calcium.Markov(lambda ca: {("C", "O"): 5 * ca, ("O", "C"): 20}, ["O"], initial={"C": 1})
    clusters = [cc.Cluster((0.3, 0.4), 2), cc.Cluster((0.8, 0.5), 1, {0: 1, 0.5: 0})]
    model.add(calcium.Channel(cytosol, ca, 100, gate=gate, clusters=clusters, radius=0.2, permeability=0.2))
    model.reaction([a, a], [ca], k * a**2, where=ufl.Or(x[0] < 1, ufl.Not(x[1] >= 2)))
    model.reaction([a], [b], cc.hill(a, 2, n) - cc.hill(b, 1, -0.5) * cc.hill(a, 1, 2.5), name="binding")
    model.reaction([], [a], cc.Table([0, 1], [2, 3])(t) * cc.Function(np.hypot)(a, ca), name="given")
    model.reaction([], [a], ca.dx(0), name="slope")
    model.flux(pm, target=ca, rate=sum(cc.bump(t, j, j + 0.5) for j in range(12)), name="train")
    model.fix(a, end, ufl.max_value(ufl.sin(t), -abs(x[1])))
    model.observable("ratio", ufl.sqrt(ca) / (a * ca) + ufl.conditional(ufl.eq(n, 1), 1, -2))
    return model
