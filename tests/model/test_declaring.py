import math

import pytest
import ufl
from support import cell

import calcyte as cc
from calcyte import calcium


def declared():
    model, cytosol, er, pm, _ = cell()
    model.species("ca", cytosol)
    model.species("ca_er", er)
    model.species("receptor", pm)
    return model


MISTAKES = {
    "'ca_er', which lives in compartment 'er'": lambda m: m.reaction([m["ca"]], [], m["ca_er"]),
    "on membrane 'pm', but uses 'ca_er'": lambda m: m.flux(m["pm"], m["ca_er"], m["ca"], 1),
    "uses 'receptor', which lives on membrane 'pm'": lambda m: m.flux(m["erm"], m["ca"], None, m["receptor"]),
    "use model.flux": lambda m: m.reaction([m["ca"]], [m["ca_er"]], 1),
    "'ca' is used twice": lambda m: m.species("ca", m["er"]),
    "already a compartment": lambda m: m.parameter("er", 1),
    "diffusion of 'a' is negative": lambda m: m.species("a", m["er"], diffusion=-1),
    "must be a finite number": lambda m: m.species("a", m["er"], initial=math.nan),
    "an expression in species": lambda m: m.species("a", m["er"], initial=lambda x: x[0]),
    "must be a compartment or membrane": lambda m: m.species("a", "cytosol"),
    "is of another": lambda m: m.reaction([m["ca"]], [], declared()["ca"]),
    "on both sides": lambda m: m.membrane("wall", m["er"], m["er"]),
    "needs a source, a target": lambda m: m.flux(m["pm"], rate=1),
    "needs a `rate`": lambda m: m.flux(m["pm"], m["ca"]),
    r"write \[ca\]": lambda m: m.reaction(m["ca"], [], 1),
    "needs a UFL condition": lambda m: m.flux(m["pm"], m["ca"], rate=1, where=m.x[0] == 0),
    "is a condition": lambda m: m.flux(m["pm"], m["ca"], rate=m.t < 1),
    "must be a scalar": lambda m: m.flux(m["pm"], m["ca"], rate=m.x),
    "takes the gradient of ca": lambda m: m.flux(m["pm"], m["ca"], rate=m["ca"].dx(0)),
    "which a model cannot": lambda m: m.flux(m["pm"], m["ca"], rate=ufl.bessel_J(0, m.t)),
    "must end after it starts": lambda m: cc.bump(m.t, 0.3, 0.1, height=1),
    "is no mechanism": lambda m: m.add(calcium.PMCA),
    "printable text": lambda m: m.compartment("two\nlines"),
    "has no 'cb'. It has 'cytosol'": lambda m: m["cb"],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_and_changes_nothing(message):
    model = declared()
    before = model.parts()
    with pytest.raises(cc.CalcyteError, match=message):
        MISTAKES[message](model)
    assert model.parts() == before


def test_a_mechanism_that_fails_half_way_leaves_nothing_behind():
    model = declared()
    before = model.parts()
    with pytest.raises(cc.CalcyteError, match="uses 'ca_er'"):
        model.add(calcium.Buffer(model["ca"]), calcium.RyR(model["pm"], model["ca"], model["ca_er"]))
    assert model.parts() == before


def test_repeats_give_the_stoichiometry_and_a_membrane_species_gives_the_place():
    model = declared()
    ca, receptor = model["ca"], model["receptor"]
    binding = model.reaction([ca, ca, receptor], [receptor], ca**2 * receptor)
    assert binding.changes == {ca: -2}
    assert binding.domain is model["pm"]


def test_two_mechanisms_of_a_kind_are_numbered():
    model = declared()
    model.add(calcium.Buffer(model["ca"]), calcium.Buffer(model["ca"], total=5))
    assert [one.name for one in model.parts(cc.Species)][-2:] == ["buffer.bound", "buffer_2.bound"]
