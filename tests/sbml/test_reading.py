"""Core SBML against exact solutions, and what is refused."""

import sys

import numpy as np
import pytest
from sbml_files import (
    compartment,
    event,
    function,
    initial,
    math,
    package,
    parameter,
    reaction,
    rule,
    saved,
    species,
    text,
    unit,
)
from support import warns

import calcyte as cc

DECAY = compartment("c", 2), species("A", "c", 3), parameter("k", 0.5), reaction("r", "A", "", "c * k * A")
COUNTERS = parameter("a", 0), parameter("b", 0)


def read(folder, *parts, **options):
    return cc.sbml.read(saved(folder, text(*parts, **options)))


@pytest.mark.mpi(2)
def test_the_model_is_in_our_units_and_the_table_in_the_files(shared_path):
    units = unit("nmol", "mole", -9), unit("minute", "second", multiplier=60), unit("pl", "litre", -12)
    imported = read(shared_path, *units, *DECAY, about='substanceUnits="nmol" timeUnits="minute" volumeUnits="pl"')
    table = imported.simulate(4, 8)
    assert set(table) == {"time", "[A]", "A", "k", "c", "r"}
    assert table["[A]"] == pytest.approx(3 * np.exp(-0.5 * np.linspace(0, 4, 9)), rel=1e-5)
    assert table["A"] == pytest.approx(2 * table["[A]"]) and table["r"] == pytest.approx(table["[A]"])
    assert imported.simulate(240 * cc.units.s, 8)["time"] == pytest.approx(table["time"])

    imported.model["k"].value = 1
    result = cc.Simulation(imported.model, imported.geometry()).run(60)
    assert imported.geometry().volume("c") == pytest.approx(2000)
    assert result.mean("A")[-1] == pytest.approx(3e9 / np.e, rel=1e-3)


def test_a_parameter_acts_through_initial_assignments(shared_path):
    imported = read(shared_path, *DECAY, parameter("twice"), initial("twice", "2 * k"), initial("A", "twice + 1"))
    imported.model["k"].value = 2
    assert imported.simulate(1, 1)["[A]"] == pytest.approx([5, 5 * np.exp(-2)], rel=1e-5)


def test_a_growing_compartment_dilutes(shared_path):
    parts = compartment("c", 1, constant="false"), species("A", "c", 2), species("B", "c", 2, held="true")
    table = read(shared_path, *parts, rule("rate", "c", "1"), reaction("r", "A", "", "A")).simulate(3, 3)
    assert table["c"] == pytest.approx([1, 2, 3, 4]) and table["[B]"] == pytest.approx(2 / table["c"])
    assert table["A"] == pytest.approx(2 / table["c"], rel=1e-5)


FORMULAS = {
    "piecewise(1/0, time > 5, 2)": lambda t: 2 + 0 * t,
    "floor(time) + ceil(time)": lambda t: np.floor(t) + np.ceil(t),
    "rem(time - 1, 0.75) + quotient(-time, 0.75)": lambda t: np.fmod(t - 1, 0.75) + np.trunc(-t / 0.75),
    "arcsinh(-1e9 * time) + log(2, time + 1) + root(3, time)": lambda t: (
        np.arcsinh(-1e9 * t) + np.log2(t + 1) + np.cbrt(t)
    ),
    "xor(time >= 1, time > 1.5, true) + (0.2 < time < 1)": lambda t: (
        1.0 - ((t >= 1) ^ (t > 1.5)) + ((t > 0.2) & (t < 1))
    ),
    "twice(twice(sec(time))) + max(time, 1, 0)": lambda t: 4 / np.cos(t) + np.maximum(t, 1),
    "1 + 1e-20 * time - 1": lambda t: 1e-20 * t,
    "rateOf(A)": lambda t: -1.5 * np.exp(-t / 2),
    " + ".join(["time"] * 1500): lambda t: 1500 * t,
}


def test_mathml_has_its_values(shared_path):
    rules = [
        one for k, formula in enumerate(FORMULAS) for one in (parameter(f"p{k}"), rule("assignment", f"p{k}", formula))
    ]
    content = text(function("twice", "lambda(k, 2 * k)"), *DECAY, *rules).replace(' fast="false"', "")
    content = content.replace('version1/core" level="3" version="1"', 'version2/core" level="3" version="2"')
    table = cc.sbml.read(saved(shared_path, content)).simulate(2, 4)
    for k, exact in enumerate(FORMULAS.values()):
        assert table[f"p{k}"] == pytest.approx(exact(table["time"]), rel=1e-5, abs=0), k


def test_no_pulse_of_a_train_is_missed(shared_path):
    train = rule("rate", "a", "piecewise(1, time - 10 * floor(time / 10) < 0.001, 0)")
    assert read(shared_path, *COUNTERS, train).simulate(95, 1)["a"][-1] == pytest.approx(0.01, rel=1e-5)


EVENTS = {
    "true at the start": (
        [event("e", "time < 1", {"a": 1}, held="false"), event("f", "time < 1", {"b": 1})],
        [1, 1, 1],
        [0, 0, 0],
    ),
    "equal to a time": ([event("e", "time == 0.5", {"a": 1}, delay=0)], [0, 1, 1], [0, 0, 0]),
    "by priority": (
        [event("e", "time > 0.5", {"a": 1}, 1), event("f", "time > 0.5", {"a": 2}, "2 + b")],
        [0, 1, 1],
        [0, 0, 0],
    ),
    "values of before": (
        [event("e", "time > 0.5", {"a": 1}, 2), event("f", "time > 0.5", {"b": "a + 1"}, 1)],
        [0, 1, 1],
        [0, 1, 1],
    ),
    "values of now": (
        [event("e", "time > 0.5", {"a": 1}, 2), event("f", "time > 0.5", {"b": "a + 1"}, 1, early="false")],
        [0, 1, 1],
        [0, 2, 2],
    ),
    "lapsing": (
        [event("e", "time > 0.5", {"a": 1}, 2), event("f", "time > 0.5 && a < 1", {"b": 1}, 1, persistent="false")],
        [0, 1, 1],
        [0, 0, 0],
    ),
    "at a time": ([event("e", "time >= 1", {"a": 1}), event("f", "time >= 2", {"b": 1})], [0, 1, 1], [0, 0, 1]),
    "after a time": ([event("f", "time > 1", {"b": 1})], [0, 0, 0], [0, 0, 1]),
    "on a species": ([event("e", "A < 2", {"a": "2 * time / ln(2.25)", "b": "A"})], [0, 2, 2], [0, 2, 2]),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize(("events", "a", "b"), EVENTS.values(), ids=EVENTS)
def test_events_fire_as_sbml_has_it(shared_path, events, a, b):
    table = read(shared_path, *DECAY, *COUNTERS, *events).simulate(2, 2)
    assert table["a"] == pytest.approx(a, rel=1e-5) and table["b"] == pytest.approx(b, rel=1e-5)


def test_a_run_with_events_resumes(shared_path):
    imported = read(shared_path, *DECAY, *COUNTERS, event("e", "A > 0", {"a": "a + 1", "A": 5}, held="false"))
    simulation = cc.Simulation(imported.model, imported.geometry())
    simulation.run(1, output=shared_path / "run")
    result = simulation.run(2, output=shared_path / "run", resume=True)
    assert result.firings("e").tolist() == [0] and result.mean("A")[-1] == pytest.approx(5 / np.e, rel=1e-3)


def test_a_failed_constraint_and_a_missing_law_are_told(shared_path):
    message = '<message><p xmlns="http://www.w3.org/1999/xhtml">A is low</p></message>'
    with warns("'idle' has no kinetic law"):
        imported = read(
            shared_path,
            *DECAY,
            reaction("idle", "A", "", None),
            ("Constraints", f"<constraint>{math('A > 2')}{message}</constraint>"),
        )
    with warns("a constraint of the file fails. A is low"):
        imported.simulate(2, 2)


def submodel(name, of):
    return f'<comp:submodel comp:id="{name}" comp:modelRef="{of}"/>'


def with_submodel(source):
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
    after = f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    return text(
        packages=package("comp"),
        inner=f"<comp:listOfSubmodels>{submodel('s', 'part')}</comp:listOfSubmodels>",
        after=after,
    )


def doubling(depth):
    def twice(of):
        return f"<comp:listOfSubmodels>{submodel('a', of)}{submodel('b', of)}</comp:listOfSubmodels>"

    models = "".join(
        f'<comp:modelDefinition id="m{k}">{twice(f"m{k + 1}") * (k < depth)}</comp:modelDefinition>'
        for k in range(depth + 1)
    )
    return text(
        packages=package("comp"),
        inner=twice("m0"),
        after=f"<comp:listOfModelDefinitions>{models}</comp:listOfModelDefinitions>",
    )


def test_a_submodel_comes_from_the_folder_and_nowhere_else(shared_path):
    (folder := shared_path / "my models").mkdir()
    saved(folder, text(*DECAY), "part.xml")
    assert cc.sbml.read(saved(folder, with_submodel("part.xml"))).simulate(2, 1)["s__A"][-1] == pytest.approx(6 / np.e)
    (folder / "link.xml").symlink_to(saved(shared_path, text(*DECAY), "beyond.xml"))
    for source in ("../beyond.xml", shared_path / "beyond.xml", "link.xml", "urn:miriam:biomodels.db:1"):
        with pytest.raises(cc.ModelError, match="outside the model's folder"):
            cc.sbml.read(saved(folder, with_submodel(source)))


def with_entities(declarations, use):
    return text(*DECAY, about=f'name="{use}"').replace("<sbml", f"<!DOCTYPE sbml [{declarations}]><sbml")


CHAIN = [function(f"f{k}", f"lambda(x, f{k + 1}(x) + f{k + 1}(x + 1))") for k in range(40)]
REFUSED = {
    "has a delay": text(*DECAY, rule("rate", "k", "delay(A, 1)")),
    "'e' has a delay": text(*DECAY, event("e", "A < 1", {"A": 2}, delay=1)),
    "algebraic rule": text(*DECAY, rule("algebraic", None, "A - k")),
    "'f' is a fast reaction": text(*DECAY, reaction("f", "A", "", "A", 'fast="true"')),
    "random order": text(*COUNTERS, *(event(name, "time > a", {"a": "a + 1"}, 1, persistent="false") for name in "ef")),
    "package 'qual'": text(packages=package("qual")),
    "uses 'B', but": text(*DECAY, rule("rate", "k", "B")),
    "'p' has no value": text(*DECAY, parameter("p"), rule("rate", "k", "p")),
    "a circle: a → b → a": text(*COUNTERS, rule("assignment", "a", "b"), rule("assignment", "b", "a")),
    "calls itself": text(function("f", "lambda(x, f(x))"), *COUNTERS, rule("rate", "a", "f(a)")),
    "over 200,000 parts": text(*CHAIN, function("f40", "lambda(x, x)"), *COUNTERS, rule("rate", "a", "f0(1)")),
    "2 elements with the id 'k'": text(*DECAY, parameter("k", 1)),
    "has the size 0": text(compartment("c", 0), *DECAY[1:]),
    "cannot read line": text(*DECAY).replace("<times/>", "<curl/>"),
    "starts with <html>": "<html></html>",
    "is no SBML, or is damaged": text(*DECAY)[:-40],
    "no SBML: it is not text": b"\x89PNG\xff",
    "is an archive": b"PK\x03\x04",
    "expand without bound": with_entities('<!ENTITY a "ha"><!ENTITY b "&a;&a;">', "&b;"),
    "uses other entities or files": with_entities('<!ENTITY a SYSTEM "part.xml">', ""),
    "add more than": with_entities(f'<!ENTITY a "{"ha" * 5000}">', "&a;" * 200),
    "more than 10,000 submodels": doubling(40),
    "an element with no math": doubling(1)
    .replace('comp:id="a"', 'comp:id="a" comp:timeConversionFactor="k"')
    .replace('"m1"></', '"m1"><listOfReactions><reaction id="r"><kineticLaw/></reaction></listOfReactions></'),
    "contains itself": with_submodel("model.xml"),
    "more than 2000 deep": text(inner="<annotation>" + "<a>" * 50_000),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(shared_path, words):
    with pytest.raises(cc.ModelError, match=words):
        cc.sbml.read(saved(shared_path, REFUSED[words]))


@pytest.mark.parametrize(
    ("encoding", "named"), [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-16"), ("latin-1", "ISO-8859-1")]
)
def test_any_encoding_will_do(shared_path, encoding, named):
    content = text(*DECAY, about='name="µ"').replace("UTF-8", named).replace("\n", "\r\n")
    assert str(cc.sbml.read(saved(shared_path, content.encode(encoding)))).startswith("µ, in SBML level 3")


def test_a_missing_library_says_what_to_install(shared_path, monkeypatch):
    path = saved(shared_path, text(*DECAY))
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(cc.ModelError, match=r"calcyte\[sbml\]"):
        cc.sbml.read(path)
