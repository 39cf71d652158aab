import numpy as np
import pytest
from support import cell, every_stepper, reference

import calcyte as cc
from calcyte import calcium

SLAB = {"size": 2, "h": 0.5, "regions": {"er": (1, 2)}}


@pytest.mark.parametrize(("d3", "column"), [(0.13, "Popen_table2"), (0.94364, "Popen_balanced")])
def test_the_stationary_open_probability_is_exact(d3, column):
    model, cytosol, _, _, erm = cell()
    ca, ip3 = model.species("ca", cytosol, initial=model.parameter("level", 1)), model.parameter("ip3", 1)
    rates = {"a": (20, 0.030373, 20, 0.303073, 2.222), "d": (0.13, 3.776, d3, 0.5202, 0.3)}
    gate = calcium.de_young_keizer(ip3, **rates, subunits=4, needed=3)
    model.add(calcium.IP3R(erm, ca, 700, gate=gate, permeability=0))
    simulation = cc.Simulation(model, cc.geometry.box(**SLAB))
    for row in reference("ip3r_open_probability"):
        model["level"].value, ip3.value = row["Ca"], row["IP3"]
        np.testing.assert_allclose(simulation.run(100, [0, 100]).mean("ip3r.open"), row[column], rtol=1e-5)


def uncaged(gate, stepper):
    """IP3 is released at one end, and diffuses to the receptors."""
    model, cytosol, er, pm, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 220, 0.1), model.species("ca_er", er, 220, 10)
    ip3 = model.species("ip3", cytosol, 280)
    model.flux(pm, target=ip3, rate=cc.bump(model.t, 0, 0.5, height=2))
    model.add(calcium.IP3R(erm, ca, ca_er, permeability=0.05, **gate(ip3)))
    return cc.Simulation(model, cc.geometry.box(**SLAB), stepper).run(1.5, [0, 1.5])


@pytest.mark.mpi(2)
@every_stepper
def test_li_and_rinzels_reduction_is_the_limit_of_fast_binding(stepper):
    fast = (4e4, 0.2, 4e4, 0.2, 2e3)
    full = uncaged(lambda ip3: {"gate": calcium.de_young_keizer(ip3, a=fast)}, stepper)
    reduced = uncaged(lambda ip3: {"gate": calcium.li_rinzel(ip3)}, stepper)
    assert full.mean("ip3r.open")[0] == 0 and full.mean("ca")[1] > 0.11
    assert reduced.mean("ip3r.open")[1] == pytest.approx(full.mean("ip3r.open")[1], rel=2e-3)


def test_the_default_receptor_has_de_young_and_keizers_equilibrium():
    model, cytosol, _, _, erm = cell()
    model.add(calcium.IP3R(erm, model.species("ca", cytosol, initial=0.25), 9, ip3=2, permeability=0))
    x110 = 0.25 * 2 * 1.049 / ((0.25 * 2 + 2 * 1.049 + 0.13 * 1.049 + 0.25 * 0.9434) * (0.25 + 0.08234))
    assert cc.Simulation(model, cc.geometry.box(**SLAB)).run(1).mean("ip3r.open") == pytest.approx(x110**3, rel=1e-3)
