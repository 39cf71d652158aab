import numpy as np
import pint
import pytest
import ufl
from support import cell, plain

import calcyte as cc
from calcyte import calcium

u = cc.units
PER_AMOUNT = 602.214076


def in_bare_numbers():
    model, cytosol, er, pm, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 220, 0.05), model.species("ca_er", er, 220, 250)
    free, bound = model.species("free", pm, 0.1, 300 / PER_AMOUNT), model.species("bound", pm, 0.1)
    model.reaction([ca, free], [bound], 20 * ca * free - 50 * bound)
    model.flux(pm, ca, rate=5 * ca**2 / (0.2**2 + ca**2), where=model.x[0] > 0.3)
    model.flux(pm, target=ca, rate=cc.bump(model.t, 0.01, 0.03, height=240))
    model.flux(pm, target=ca, rate=ufl.conditional(model.t < 0.002, model.parameter("kick", 100), 0))
    model.add(
        calcium.Buffer(ca, total=40, k_on=27, k_off=16.65, diffusion=20),
        calcium.PMCA(pm, ca, v_max=8.5, k_half=0.06),
        calcium.NCX(pm, ca, v_max=37.5 * (1 + model.x[0] / 4)),
        calcium.Leak(pm, ca, outside=1000, permeability=0.0045),
        calcium.SERCA(erm, ca, ca_er, v_max=11000),
        calcium.RyR(erm, ca, ca_er, permeability=0.1 * 0.5e9 / (2 * 96485.33212) / 250),
    )
    return cc.Simulation(model, cc.geometry.disc_cell(2, 1.2, 0.5), cc.IMEX(2e-4)).run(0.05, [0.02, 0.05])


def in_other_units():
    model, cytosol, er, pm, erm = cell()
    d = 2.2e5 * u("nm**2/ms")
    ca, ca_er = model.species("ca", cytosol, d, 50 * u.nM), model.species("ca_er", er, d, 0.25 * u.mM)
    free = model.species("free", pm, 100 * u("nm**2/ms"), 3e-4 * u("molecule/nm**2"))
    bound = model.species("bound", pm, 1e-9 * u("cm**2/s"))
    model.reaction([ca, free], [bound], cc.mass_action(20 / (u.mM * u.ms), [ca, free], 0.05 / u.ms, [bound]))
    model.flux(pm, ca, rate=5e-3 * u("mM*nm/ms") * cc.hill(ca, 200 * u.nM, 2), where=model.x[0] > 300 * u.nm)
    height = 0.24 * PER_AMOUNT * u("molecule/(um**2*ms)")
    model.flux(pm, target=ca, rate=cc.bump(model.t, 10 * u.ms, 30 * u.ms, height))
    kick = model.parameter("kick", 1e-19 * u("mol/(um**2*s)"))
    model.flux(pm, target=ca, rate=ufl.conditional(model.t < 2 * u.ms, kick, 0))
    uneven = 15 / u.um**2 * (1 + model.x[0] / (4000 * u.nm))
    model.add(
        calcium.Buffer(ca, total=0.04 * u.mM, k_on=2.7e7 / (u.M * u.s), k_off=0.01665 / u.ms, diffusion=d / 11),
        calcium.PMCA(pm, ca, density=500 * u("molecule/um**2"), current=1.7e-23 * u("mol/s"), k_half=60 * u.nM),
        calcium.NCX(pm, ca, density=uneven, current=2.5e-21 * u("mol/s")),
        calcium.Leak(pm, ca, outside=1 * u.mM, permeability=4.5 * u("nm/s")),
        calcium.SERCA(erm, ca, ca_er, density=4 / u.um**2, current=11 * PER_AMOUNT * u("molecule/s")),
        calcium.RyR(erm, ca, ca_er, density=1e-7 / u.nm**2, current=0.5 * u.pA),
    )
    geometry = cc.geometry.disc_cell(2000 * u.nm, 1200 * u.nm, 500 * u.nm)
    return cc.Simulation(model, geometry, cc.IMEX(0.2 * u.ms)).run(50 * u.ms, np.array([20, 50]) * u.ms)


@pytest.mark.mpi(2)
def test_one_model_in_two_sets_of_units_gives_one_result():
    expected, found = in_bare_numbers(), in_other_units()
    assert expected.mean("bound")[-1] > 0.01 and expected.max("ryr.open")[-1] > 0.01
    for column, trace in expected.traces.items():
        np.testing.assert_allclose(found.traces[column], trace, rtol=1e-8, err_msg=column)


def test_quantities_of_another_registry_are_taken_too():
    theirs = pint.UnitRegistry()
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1e-12 * theirs("m**2/s"), 2 * theirs.mM)
    model.reaction([a], [], 2 / theirs.minute * a * a / (a + 0 * theirs.nM))
    result = cc.Simulation(model, cc.geometry.box(1, 0.5), cc.Rosenbrock(1e-7)).run(0.5 * theirs.minute)
    assert result.mean(a)[-1] == pytest.approx(2000 / np.e)


MISTAKES = {
    r"diffusion of 'b' must be in µm²/s, but the term \(1 µm/s\) is in µm/s": lambda m, ca: m.species(
        "b", m["er"], 1 * u("um/s")
    ),
    r"must be in µM/s, but the term .*ca.* is in µM²/s": lambda m, ca: m.reaction([ca], [], 2 / u.s * ca**2),
    r"must be in µM·µm/s, but the term .* is in µM/s. To turn": lambda m, ca: m.flux(m["pm"], ca, rate=2 / u.s * ca),
    r"the term .*\(3 µm\).*, in µm": lambda m, ca: m.reaction([ca], [], 7 * ca / (ca + 3 * u.um)),
    r"\(2 1/ms\).*in 1/s": lambda m, ca: m.reaction([ca], [], 1 / u.s * ca - 2 / u.ms),
    "where exp needs a pure number": lambda m, ca: m.reaction([ca], [], ufl.exp(-m.t / (2 * u.uM))),
    r"the term t, in s, beside the term \(1 µm\)": lambda m, ca: m.reaction([ca], [], 1, where=m.t > 1 * u.um),
    "k_half of PMCA must be in µM": lambda m, ca: m.add(calcium.PMCA(m["pm"], ca, k_half=1 * u.ms)),
    "density of RyR must be in 1/µm²": lambda m, ca: m.add(calcium.RyR(m["pm"], ca, 9, density=1 / u.um**3)),
    "v_max of NCX must be in µM·µm/s": lambda m, ca: m.add(calcium.NCX(m["pm"], ca, v_max=m.parameter("v", 1 * u.uM))),
    "Parameter 'k' must be in 1/s": lambda m, ca: setattr(m.parameter("k", 1 / u.s), "value", 1 * u.s),
    "initial value of 'r' must be in µM·µm": lambda m, ca: m.species("r", m["pm"], initial=1 * u.uM),
    "kept in µM, not in mM": lambda m, ca: m.species("b", m["er"], unit="mM"),
    "dt must be a time": lambda m, ca: cc.IMEX(1 * u.um),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_wrong_dimension_is_named(message):
    model, cytosol, *_ = cell()
    with pytest.raises(cc.CalcyteError, match=message):
        MISTAKES[message](model, model.species("ca", cytosol))


def test_bare_numbers_and_quantities_can_be_mixed():
    model, cytosol, _, pm, _ = cell()
    ca = model.species("ca", cytosol, initial=0.06)
    mixed = model.flux(pm, ca, rate=8.5 * cc.hill(ca, 60 * u.nM, 2) - 0.5 * (2 * u("um/s")) * (1 - ca) + 3)
    model.add(calcium.PMCA(pm, ca, v_max=2, k_half=model.parameter("k", 60 * u.nM)))
    result = cc.Simulation(model, cc.geometry.box(2, 1, regions={"er": (1, 2)})).run(1e-6, [0])
    assert (result.rate(mixed)[0], result.rate("pmca")[0]) == pytest.approx((4.25 - 0.94 + 3, 1))
