"""Discrete channels. The statistical tests are seeded, and each shows that it rejects a model that is a little off."""

from contextlib import nullcontext

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from puff import TABLE_2
from scipy import stats
from support import cell, every_stepper, plain, reference, traces, warns

import calcyte as cc
from calcyte import calcium


def slab():
    return cc.geometry.box(2, 0.5, regions={"er": (1, 2)})


def on_slab(gate, channels, ca=1.0, **strength):
    model, cytosol, er, _, erm = cell()
    ca, ca_er = model.species("ca", cytosol, 1e3, ca), model.species("ca_er", er, 1e3, 100)
    clusters = [cc.Cluster([1], channels)] if channels else None
    model.add(calcium.Channel(erm, ca, ca_er, gate=gate(model), clusters=clusters, **strength))
    return model


@pytest.mark.parametrize(("ca", "ip3"), [(0.25, 0.5), (1, 1)])
@pytest.mark.parametrize(("d3", "column"), [(0.13, "Popen_table2"), (0.94364, "Popen_balanced")])
def test_the_open_probability_at_clamped_calcium(ca, ip3, d3, column):
    table = reference("ip3r_open_probability")
    expected = table[(table["Ca"] == ca) & (table["IP3"] == ip3)][column].item()
    d = (*TABLE_2["d"][:2], d3, *TABLE_2["d"][3:])
    gate = calcium.de_young_keizer(ip3, a=TABLE_2["a"], d=d, subunits=4, needed=3)
    count, length = 300, 6
    result = cc.Simulation(on_slab(lambda _: gate, count, ca, permeability=0), slab()).run(length, [length], seed=7)
    events = result.events("channel")
    # Channels are independent, so each one's share of time open is one sample.
    shares = np.bincount(events.channel, np.where(events.opened, 1, -1) * (length - events.t), count) / length
    error = shares.std() / np.sqrt(count)
    assert abs(shares.mean() - expected) < 3 * error < 0.3 * expected
    assert result.total("channel.open") == pytest.approx(result.open_count("channel"))
    assert result.statistics.steps < 20  # thousands of hops, and none restarted the PDE


@every_stepper
@pytest.mark.parametrize("ramp", ["species", "prescribed"])
def test_waiting_times_under_a_ramp_follow_their_distribution(ramp, stepper):
    def gate(model):
        if ramp == "species":
            model.reaction([], [model["ca"]], 2)
        law = lambda ca: {("C", "O"): 3 * (ca if ramp == "species" else 2 * model.t) ** 4, ("O", "C"): 0}  # noqa: E731
        return calcium.Markov(law, ["O"], initial={"C": 1})

    result = cc.Simulation(on_slab(gate, 4000, ca=0, permeability=0), slab(), stepper).run(1.3, [1.3], seed=3)
    waits = result.events("channel").t
    assert len(waits) == 4000
    assert result.total("channel.open")[-1] == pytest.approx(4000)
    assert stats.kstest(waits, lambda t: 1 - np.exp(-48 * t**5 / 5)).pvalue > 0.01
    assert stats.kstest(waits, lambda t: 1 - np.exp(-1.15 * 48 * t**5 / 5)).pvalue < 1e-3


def release(channels, seed=0, stepper=None):
    """Release feeds back on opening. All the channels together have one strength."""
    gate = calcium.Markov(lambda ca: {("C", "O"): 4 * ca, ("O", "C"): 3}, ["O"], initial={"C": 1})
    strength = {"current": 0.2 * 250 / channels} if channels else {"permeability": 0.2}
    simulation = cc.Simulation(on_slab(lambda _: gate, channels, **strength), slab(), stepper or cc.Rosenbrock(1e-2))
    return simulation.run(0.3, np.linspace(0, 0.3, 7), seed=seed)


def test_many_small_channels_tend_to_the_deterministic_model():
    limit = release(0).mean("ca")[-1]
    few, many = ([release(count, seed).mean("ca")[-1] / limit - 1 for seed in range(4)] for count in (4, 200))
    assert np.sqrt(np.mean(np.square(many))) < 0.1 < np.sqrt(np.mean(np.square(few)))


@pytest.mark.mpi(2)
@every_stepper
def test_a_seed_fixes_the_run_and_all_ranks_agree(stepper):
    first, again, other = (release(5, seed, stepper) for seed in (1, 1, 2))
    events = first.events("channel")
    assert len(events) > 3 and events.tolist() == again.events("channel").tolist() != other.events("channel").tolist()
    assert MPI.COMM_WORLD.allgather(events.tolist()) == [events.tolist()] * MPI.COMM_WORLD.size
    np.testing.assert_allclose(first.total("channel.open"), first.open_count("channel"), atol=1e-9)
    np.testing.assert_allclose(first.total("ca") + first.total("ca_er"), 101, rtol=1e-11)


def test_a_run_without_a_seed_can_be_repeated():
    first = release(5, None)
    assert release(5, first.seed).events("channel").tolist() == first.events("channel").tolist()


PLACES = {
    "a sheet": (lambda: cc.geometry.box((1, 1), 0.5), None, (0.3, 0.4)),
    "the corner of a fine sheet": (lambda: cc.geometry.box((0.2, 0.2), 0.01), None, (0, 0)),
    "a sphere": (lambda: cc.geometry.sphere_cell(2, 1, 0.8), "er", (0.6, 0, 0.8)),
    "a ring": (lambda: cc.geometry.dendrite(1, 0.5, 1, 0.25, axisymmetric=True), "er", (0.5, 0.5)),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("place", PLACES)
def test_a_schedule_delivers_the_right_current_on_any_mesh(place):
    geometry, beyond, position = PLACES[place]
    model = cc.Model()
    cytosol = model.compartment("cytosol")
    domain = model.membrane("erm", cytosol, model.compartment(beyond)) if beyond else cytosol
    ca = model.species("ca", cytosol, 200, 1)
    cluster = cc.Cluster(position, 20, schedule={0.1: 1, 0.2: 20, 0.2 + 1e-6: 3, 0.5: 0, 0.7: 2})
    model.add(calcium.RyR(domain, ca, 1e12, clusters=[cluster], current=2, reference=1e12))
    with nullcontext() if "fine" in place else warns("the calcium that it senses is too low"):
        simulation = cc.Simulation(model, geometry(), cc.Implicit(0.1))
    result = simulation.run(1, [0, 0.15, 0.3, 0.6, 1])
    assert result.open_count("ryr").tolist() == [0, 1, 3, 0, 2]
    np.testing.assert_allclose(result.rate("ryr"), [0, 2, 6, 0, 4], rtol=1e-8)
    assert result.total(ca)[-1] - result.total(ca)[0] == pytest.approx(2 * (0.1 + 17e-6 + 0.9 + 0.6), rel=1e-8)
    puffs = result.puffs("ryr")
    np.testing.assert_allclose(
        [puffs.start, puffs.duration, puffs.interval], [[0.1, 0.7], [0.4, np.nan], [np.nan, 0.6]]
    )
    assert puffs.most_open.tolist() == [20, 2] and puffs.amplitude[0] >= result.mean(ca)[3]


def misplaced(position, rate=1.0, out=None, **options):
    model, cytosol, pm = plain()
    ca = model.species("ca", cytosol, 1, 1)
    gate = calcium.Markov({("C", "O"): rate(model.t) if callable(rate) else rate, ("O", "C"): 1}, ["O"])
    model.add(calcium.Channel(pm, ca, 9, gate=gate, clusters=[cc.Cluster(position)], radius=0.2, permeability=1))
    cc.Simulation(model, cc.geometry.box((1, 1), 0.2), **options).run(1, np.linspace(0, 1, 11), out, seed=1)


MISTAKES = {
    r"at \[0.5, 0.3, 0.0\], is 0.3 µm away from 'pm'": lambda: misplaced((0.5, 0.3)),
    "is 4 µm away": lambda: misplaced((5, 0)),
    "need elements of degree 1": lambda: misplaced((0, 0), degree=2),
    "opens 3 channels at 1 s, of a cluster of 2": lambda: cc.Cluster((0, 0), 2, {1: 3}),
    "whole number of channels": lambda: cc.Cluster((0, 0), 0),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(cc.CalcyteError, match=message):
        MISTAKES[message]()


@pytest.mark.mpi(2)
def test_a_rate_that_turns_negative_stops_the_run_and_keeps_it(shared_path):
    with pytest.raises(cc.SolverError, match=r"t = 0.55 s.*the rate from C to O is -2/s"):
        misplaced((0, 0), lambda t: ufl.conditional(t < 0.55, 1, -2), shared_path)
    assert traces(shared_path)["t"][-1] == 0.5


@pytest.mark.mpi(2)
@pytest.mark.parametrize("is_probe", [False, True])
def test_channels_that_are_only_recorded_show_when_they_are_open(is_probe):
    model, cytosol, _, _, erm = cell()
    model.species("u", cytosol, 1)
    scheme = {"transitions": {("C", "O"): 10, ("O", "C"): 10}, "open": ["O"], "initial": {"C": 1}}
    pore = model.channels("pore", erm, [cc.Cluster([1])], radius=0.1, **scheme)
    model.probe("seen", pore, at=1, domain=erm) if is_probe else model.observable("seen", pore, erm)
    result = cc.Simulation(model, slab()).run(1, np.linspace(0, 1, 51), seed=1)
    is_open = np.searchsorted(result.events("pore").t, result.times) % 2 == 1
    assert 5 < is_open.sum() < 45
    assert np.array_equal((result.probe if is_probe else result.mean)("seen") > 0, is_open)
