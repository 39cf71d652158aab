import numpy as np
import pytest
import ufl
from scipy.linalg import expm
from support import every_stepper, l2_error, plain

import calcyte as cc

pytestmark = pytest.mark.mpi(2)


@every_stepper
def test_nested_and_adjacent_compartments_follow_their_well_mixed_equations(stepper):
    regions = {"er": ((0.25, 0.25), (1, 1)), "core": ((0.5, 0.5), (0.75, 0.75)), "mito": ((1, 0.25), (1.25, 1))}
    geometry = cc.geometry.box((1.75, 1.25), 0.25, regions=regions | {"ignored": ((1.5, 0), (1.75, 1.25))})
    model, names = cc.Model(), ["cytosol", "er", "core", "mito"]
    homes = [model.compartment(name) for name in names]
    species = [model.species(f"ca in {home.name}", home, 1e5, k + 1) for k, home in enumerate(homes)]
    rates = np.zeros((4, 4))
    for i, j, permeability in ((0, 1, 0.3), (1, 2, 0.2), (1, 3, 0.5), (3, 0, 0.1)):
        model.flux(model.membrane(f"{i}|{j}", homes[i], homes[j]), species[i], species[j], permeability * species[i])
        flow = permeability * geometry.area(names[i], names[j])
        rates[[i, j], i] += -flow / geometry.volume(names[i]), flow / geometry.volume(names[j])
    result = cc.Simulation(model, geometry, stepper).run(0.2, [0.2])
    np.testing.assert_allclose([result.mean(one)[0] for one in species], expm(0.2 * rates) @ [1, 2, 3, 4], rtol=2e-4)


@every_stepper
def test_a_carrier_takes_from_one_side_and_gives_to_the_other(stepper):
    model = cc.Model()
    cytosol, er = model.compartment("cytosol"), model.compartment("er")
    erm = model.membrane("erm", cytosol, er)
    outer, inner = model.species("outer", cytosol, 5, 2 + model.x[0] / 2), model.species("inner", er, 5)
    empty, loaded = model.species("empty", erm, 0.1, 1), model.species("loaded", erm)
    model.reaction([outer, outer, empty], [loaded], cc.mass_action(2, [outer, outer, empty], 1, [loaded]))
    model.reaction([loaded], [empty, inner, inner], 5 * loaded)
    result = cc.Simulation(model, cc.geometry.disc_cell(2, 1, 0.6), stepper).run(0.1)
    assert result.total(inner)[-1] > 0.5
    for conserved in ({outer: 1, inner: 1, loaded: 2}, {empty: 1, loaded: 1}):
        amount = sum(count * result.total(one) for one, count in conserved.items())
        np.testing.assert_allclose(amount, amount[0], rtol=1e-12)


def test_a_patch_uses_the_species_of_the_whole_membrane():
    model, cytosol, pm = plain()
    a, pump = model.species("a", cytosol, 1), model.species("pump", pm, initial=1 + model.x[0])
    patch = model.flux(model.membrane("patch", cytosol, tag="top"), target=a, rate=pump)
    result = cc.Simulation(model, cc.geometry.box((1, 1), 0.25)).run(2)
    assert (result.rate(patch)[0], result.total(a)[-1]) == pytest.approx((1.5, 3))


@every_stepper
def test_a_fixed_value_that_varies_in_time(stepper):
    def exact(x, t):
        return 2 + ufl.exp(-x[0]) * ufl.sin(2 * t - x[0]) + x[1]

    model, cytosol, pm = plain()
    a = model.species("a", cytosol, 1, exact(model.x, 0))
    model.fix(a, pm, exact(model.x, model.t))
    simulation = cc.Simulation(model, cc.geometry.box((1, 1), 0.25), stepper, degree=3)
    simulation.run(0.2)
    assert l2_error(simulation, a, lambda x: exact(x, 0.2)) < 3e-5


@every_stepper
def test_a_fixed_value_that_jumps(stepper):
    model, cytosol, _ = plain()
    a = model.species("a", cytosol, 1)
    model.fix(a, model.membrane("end", cytosol, tag="left"), ufl.conditional(model.t > 0.05, 3, 0))
    result = cc.Simulation(model, cc.geometry.box(2, 0.02), stepper).run(0.25, [0.04, 0.25])
    np.testing.assert_allclose(result.total(a), [0, 6 * np.sqrt(0.2 / np.pi)], rtol=2e-3)


@every_stepper
def test_a_bath_is_not_depleted(stepper):
    model, cytosol, pm = plain()
    a, bath = model.species("a", cytosol, 1e5), model.prescribed("bath", ufl.conditional(model.t < 0.2, 4, 0))
    model.flux(pm, bath, a, bath - a)
    result = cc.Simulation(model, cc.geometry.box(1, 0.5), stepper).run(0.4, [0.4])
    assert result.mean(a)[0] == pytest.approx(4 * (1 - np.exp(-0.4)) * np.exp(-0.4), rel=3e-4)


def uniform_release(geometry, tag=None):
    from radial_wave import radial_model

    result = cc.Simulation(radial_model(tag=tag), geometry, cc.Rosenbrock(1e-4)).run(0.6, [0.3, 0.6])
    return np.concatenate([result.mean(name) for name in ("ca", "ca_er", "ryr.open")])


def test_the_3d_axisymmetric_and_radial_forms_agree():
    radial = uniform_release(cc.geometry.radial_cell(2, 1.2, 0.15))
    assert radial[-1] > 0.5
    for axisymmetric, tolerance in ((True, 1e-3), (False, 4e-3)):
        geometry = cc.geometry.dendrite(2, 1.2, 0.15, 0.15, axisymmetric=axisymmetric)
        np.testing.assert_allclose(uniform_release(geometry, "side"), radial, rtol=tolerance)


def test_the_slowest_mode_of_a_sphere_decays_at_its_rate():
    model = cc.Model()
    k, r = 4.493409457909064, model.x[0] + 1e-9  # the first root of tan k = k
    a = model.species("a", model.compartment("er"), 1, 1 + ufl.sin(k * r) / (k * r))
    result = cc.Simulation(model, cc.geometry.radial_cell(2, 1, 0.05, symmetry="spherical"), degree=2).run(0.05)
    assert result.max(a)[-1] - 1 == pytest.approx(np.exp(-0.05 * k**2), rel=1e-3)
    assert result.total(a)[-1] == pytest.approx(4 * np.pi / 3, rel=1e-5)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_wave_crosses_the_seams_of_a_periodic_box(dimension):
    cytosol = (model := cc.Model()).compartment("cytosol")
    phase = 2 * np.pi * sum(model.x[axis] for axis in range(dimension))
    a = model.species("a", cytosol, 1 / dimension, 1 + ufl.sin(phase))
    model.observable("mode", 2 * a * ufl.sin(phase))
    result = cc.Simulation(model, cc.geometry.box([1] * dimension, 1 / 8, periodic=True)).run(0.02)
    rate = 4 * 64 * np.sin(np.pi / 8) ** 2  # of central differences, which these elements are
    assert result.mean("mode")[-1] == pytest.approx(np.exp(-0.02 * rate), rel=1e-3)
