import math
import warnings

import numpy as np
import pytest
import ufl
from neurons import excitable, morphology, pulse, rod, small_neuron
from support import cell, plain, slope, warns

import calcyte as cc
from calcyte import calcium, geometry, neuro


def volume(shape):
    return sum(map(shape.volume, shape.regions))


@pytest.mark.mpi(3)
def test_sizes_are_those_of_the_cones_and_the_ball():
    tree = small_neuron()
    for shape in (geometry.cable(tree, 7), geometry.cable(tree, 1000).refined(3)):
        assert shape.regions == ("cytosol", "er")
        assert set(shape.tags) == {
            "outer",
            "soma",
            "axon",
            "basal",
            "apical",
            "tips",
            "tip 4",
            "tip 5",
            "tip 7",
            "tip 9",
        }
        assert shape.area("cytosol") == pytest.approx(tree.area + 144 * math.pi)
        assert shape.area("cytosol", tag="apical") == pytest.approx(tree.of_type("apical").area)
        assert shape.area("er", "cytosol", "soma") == pytest.approx(144 * math.pi * 0.35**2)
        assert shape.area("cytosol", tag="tip 4") == pytest.approx(0.25 * math.pi * (1 - 0.35**2))
        assert volume(shape) == pytest.approx(tree.volume + 288 * math.pi)
        assert shape.volume("er") == pytest.approx(0.35**2 * tree.volume + 0.35**3 * 288 * math.pi)


@pytest.mark.mpi(2)
def test_every_file_becomes_a_cable_that_conducts_to_its_tips(shared_data):
    files = sorted((shared_data / "morphologies").glob("*.swc"))
    assert files
    for file in files:
        tree = geometry.read_swc(file, 0.008 if file.stem.isdigit() else "um")
        shape = geometry.cable(tree)
        assert shape.area("cytosol") - shape.area("cytosol", tag="soma") == pytest.approx(tree.area, rel=1e-9)
        assert volume(shape) - tree.volume == pytest.approx(volume(geometry.cable(tree.of_type("soma"))), rel=1e-9)
        model, v = excitable()
        for root in tree.roots:
            model.inject(v, pulse(model, 0, 1e-3, 1e-2 * shape.area("cytosol")), at=tree.position(root))
        result = cc.Simulation(model, shape, check_mesh=False).run(10, [10])
        assert result.min(v) > -64.9 and result.mean(v) == pytest.approx(len(tree.roots) - 65, abs=1e-4)


@pytest.mark.mpi(3)
def test_steps_points_and_strays_are_ordinary():
    tree = morphology(
        (1, 0, 0, 0, 3, -1),
        (3, 0, 0, 0, 1, 1),  # starts at the soma's centre
        (3, 10, 0, 0, 1, 2),
        (3, 10, 0, 0, 0.5, 3),  # a step
        (3, 20, 0, 0, 0, 4),  # ends in a point
        (3, 30, 0, 0, 0, 5),  # and goes on with no width
        (2, 0, 5, 0, 1, 1),  # a neurite of one point
        (3, 0, 50, 0, 1, -1),  # a tree of one point
    )
    shape = geometry.cable(tree, 2, None)
    assert shape.area("cytosol") == pytest.approx(tree.area + 36 * math.pi)
    model, v = excitable()
    model.inject(v, pulse(model, 0, 1e-3, 0.1 * shape.area("cytosol")), at=(0, 0, 0))
    result = cc.Simulation(model, shape).run(0.1, [0.1])
    assert [result.min(v)[0], result.max(v)[0]] == pytest.approx([-55, -55], abs=1e-3)


@pytest.mark.mpi(3)
def test_a_soma_alone_is_one_compartment():
    model, cytosol, _ = plain()
    u = model.species("u", cytosol)
    model.source(u, 288 * math.pi, at=(0, 0, 0))
    model.probe("u at the rim", u, (0, 5.9, 0))
    result = cc.Simulation(model, geometry.cable(morphology((1, 0, 0, 0, 6, -1)), er_fraction=None)).run(1, [1])
    assert [result.min(u)[0], result.max(u)[0], result.probe("u at the rim")[0]] == pytest.approx([1, 1, 1])


def test_a_neck_of_no_width_gets_a_warning():
    tree = morphology((3, 0, 0, 0, 1, -1), (3, 5, 0, 0, 0, 1), (3, 9, 0, 0, 0, 2), (3, 15, 0, 0, 1, 3))
    with warns("ends at point 3 has no width.*min_radius"):
        geometry.cable(tree)
    with warnings.catch_warnings(action="error"):
        geometry.cable(tree, min_radius=0.1)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("home", ["cytosol", "er", "pm"])
def test_diffusion_along_a_cone_converges_at_second_order(home):
    """From a radius of 1 to 2. The slowest mode is that of a spherical shell, or on the wall that of a ring."""
    from scipy import optimize, special

    j, y = (special.jv, special.yv) if home == "pm" else (special.spherical_jn, special.spherical_yn)
    k = optimize.brentq(lambda k: j(1, k) * y(1, 2 * k) - j(1, 2 * k) * y(1, k), 2, 4)
    mode = cc.Function(lambda r: j(0, k * r) * y(1, k) - y(0, k * r) * j(1, k))
    decay, sizes, errors = k**2 / (101 if home == "pm" else 100), [1, 0.5, 0.25], []
    for h in sizes:
        model, *_ = cell()
        u = model.species("u", model[home], 1, 1 + mode(1 + model.x[2] / 10))
        result = cc.Simulation(model, geometry.cable(rod(10, 1, 2), h), cc.Rosenbrock(1e-7)).run(10, [5, 10])
        first, last = result.max(u) - result.min(u)
        errors.append(abs(math.log(first / last) / 5 / decay - 1))
    assert errors[-1] < 1e-3 and slope(sizes, errors) == pytest.approx(2, abs=0.15)


@pytest.mark.mpi(2)
def test_the_axial_current_divides_at_a_fork():
    tree, (model, v) = small_neuron(), excitable()
    model.inject(v, 30, at=tree.position(1))
    model.inject(v, -10, at=tree.position(4))
    model.inject(v, -20, at=tree.position(5))
    for point in (2, 3, 4, 5, 7):
        model.axial_current(f"to {point}", v, tree.position(point))
    result = cc.Simulation(model, geometry.cable(tree)).run(0.1, [0.1])
    assert [result.probe(f"to {k}")[0] for k in (2, 3, 4, 5, 7)] == pytest.approx([30, 30, 10, 20, 0], abs=0.01)
    with pytest.raises(cc.ModelError, match="only a cable"):
        cc.Simulation(model, geometry.well_mixed({"cytosol": 1}, areas={"cytosol": 1}))


@pytest.mark.mpi(2)
def test_ends_and_patches_count_by_their_areas():
    tree, (model, cytosol, pm) = small_neuron(), plain()
    u = model.species("u", cytosol, 10)
    tips = model.flux(model.membrane("tips", cytosol, tag="tips"), target=u, rate=abs(model.x[1]))
    patch = model.flux(pm, target=u, rate=1, where=model.x[1] < -62.5)
    result = cc.Simulation(model, geometry.cable(tree, 7, None), check_mesh=False).run(1, [1])
    assert result.rate(tips) == pytest.approx(math.pi * (0.25 * (140 + 40) + 0.16 * (170 + 120)))
    assert result.rate(patch) == pytest.approx(tree.of_type("axon").area / 2, rel=1e-5)


@pytest.mark.mpi(2)
def test_the_mesh_is_checked_and_studied_and_swept():
    model, cytosol, _ = plain()
    k = model.parameter("k", 1)
    u = model.species("u", cytosol, 4)
    model.reaction([u], [], k * u)
    end = model.fix(u, model.membrane("end", cytosol, tag="root"), 1)
    coarse = cc.Simulation(model, geometry.cable(rod(30, 1), 3, None))
    with warns("does not resolve 'u'"):
        coarse.steady_state()
    study = coarse.converge(20, [20], measure=lambda result: result.rate(end)[0], quiet=True)
    assert study.converged and abs(study.value - 2 * math.pi) < study.error
    fine = cc.Simulation(model, geometry.cable(rod(30, 1), 0.2, None))
    cases = fine.sweep({k: [1, 4]}, 20, [20])
    assert [case.result.rate(end)[0] for case in cases] == pytest.approx([2 * math.pi, 4 * math.pi], rel=0.01)
    assert not cases[0].result.unresolved


def test_a_trees_matrix_factorises_with_no_fill():
    model, v = excitable()
    model.add(neuro.HodgkinHuxley(v))
    simulation = cc.Simulation(model, geometry.cable(small_neuron()))
    system = simulation._discrete.system
    run = simulation.stepper.start(
        system, simulation.stepper.timeline(system.signals(), 0, 1), 0, system.initial(), simulation._statistics()
    )
    run.advance()
    factors = run._solver._ksp.pc.getFactorMatrix()
    assert factors.getInfo()["nz_used"] == system.jacobian().matrix.getInfo()["nz_used"]
    assert len(system.gate_rows) == 3 / 4 * system.size


@pytest.mark.mpi(2)
@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: geometry.cable(small_neuron(), 0), "h is 0"),
        (lambda: geometry.cable(small_neuron(), 1e-9), "over the limit"),
        (lambda: geometry.cable(small_neuron(), er_fraction=1), "er_fraction"),
        (lambda: geometry.cable(rod(5, math.nan)), "unknown radius"),
        (lambda: geometry.cable(rod(0, 1)), "no volume"),
        (lambda: geometry.cable(rod(5, 1)).area("er"), "no membrane between 'er' and the exterior"),
        (lambda: geometry.cable(rod(5, 1)).area("cytosol", tag="soma"), "no tag 'soma'.*'basal'"),
        (lambda: geometry.cable(rod(5, 1, 0)).area("cytosol", tag="tips"), "radius of zero"),
        (lambda: geometry.cable(rod(5, 1), er_fraction=None).volume("er"), "no region 'er'"),
        (lambda: geometry.save(geometry.cable(rod(5, 1)), "cable.vtu"), "not saved as a mesh"),
        (lambda: small_neuron().of_type("spine"), r"no point of the type 'spine'.*4 \(apical\)"),
    ],
)
def test_slips(slip, message):
    with pytest.raises(cc.GeometryError, match=message):
        slip()


@pytest.mark.parametrize(
    ("species", "options", "message"),
    [
        ({"velocity": ufl.as_vector([1, 0, 0])}, {}, "mean nothing on a cable"),
        ({}, {"degree": 2}, "degree 1 alone"),
        ({}, {"adapt": cc.Adaptive()}, "does not adapt"),
    ],
)
def test_what_a_cable_cannot_do_is_refused(species, options, message):
    model, cytosol, _ = plain()
    model.species("u", cytosol, 1, **species)
    with pytest.raises(cc.ModelError, match=message):
        cc.Simulation(model, geometry.cable(rod(5, 1)), **options).run(1)


def test_distances_start_where_neurites_leave_the_soma():
    tree = small_neuron()
    assert [tree.distance(k) for k in (1, 2, 8)] == [0, 0, 0]
    assert tree.distance(4) == pytest.approx(math.dist((0, 6, 0), (10, 80, 5)) + math.dist((10, 80, 5), (-30, 140, 0)))
    assert tree.branch(3).distance(4) == pytest.approx(tree.distance(4) - tree.distance(3))
    assert np.array_equal(tree.of_type(2, "basal").roots, [6, 8])


@pytest.mark.mpi(2)
@pytest.mark.parametrize("what", ["Source", "Probe"])
def test_an_id_in_place_of_a_point_is_told(what):
    model, v = excitable()
    model.inject(v, 10, at=3) if what == "Source" else model.probe("fork", v, at=3)  # within the soma
    with warns(rf"{what} .* point \[3.0, 0.0, 0.0\].*position\(3\)"):
        cc.Simulation(model, geometry.cable(small_neuron(), 20)).run(1e-4)


@pytest.mark.mpi(2)
@pytest.mark.parametrize("use", ["initial", "rate", "where", "patch"])
def test_a_place_that_starts_at_the_soma_has_its_whole_area(use):
    """The cells that join neurites to the soma have no size, and the place's edge lies within one."""
    tree, (model, cytosol, pm) = small_neuron(), plain()
    shape, is_apical = geometry.cable(tree, 30), neuro.by_type(model, tree, {"apical": 1}, otherwise=0)
    u = model.species("u", pm, 0, is_apical if use == "initial" else 0)
    if use == "patch":
        model.reaction([], [model.species("w", cytosol)], 1, domain=model.membrane("p", cytosol, where=is_apical > 0.5))
    elif use != "initial":
        model.reaction([], [u], is_apical) if use == "rate" else model.reaction([], [u], 1, where=is_apical > 0.5)
    result = cc.Simulation(model, shape, check_mesh=False).run(1)
    assert result.total("w" if use == "patch" else u)[-1] == pytest.approx(shape.area("cytosol", tag="apical"))


@pytest.mark.mpi(2)
@pytest.mark.parametrize("point", [1, 2, 3])
def test_a_cluster_has_its_current_anywhere_and_is_told_what_it_senses(point):
    tree, (model, cytosol, _, _, erm) = small_neuron(), cell()
    clusters = [cc.Cluster(tree.position(point), 3, schedule=[(0, 3)])]
    ca, gate = model.species("ca", cytosol, 220), calcium.keizer_levine()
    model.add(calcium.Channel(erm, ca, 250, gate=gate, clusters=clusters, current=1))
    with np.errstate(divide="raise"), warns("sense the mean across the branch"):
        result = cc.Simulation(model, geometry.cable(tree, 5), check_mesh=False).run(1e-3)
    assert result.rate("channel")[0] == pytest.approx(3)
