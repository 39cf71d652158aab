"""Small SBML files, written as text so that no part of calcyte has a hand in them."""

import libsbml
import numpy as np
from mpi4py import MPI

CORE = 'xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"'


def package(name):
    return f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" {name}:required="true"'


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula))).partition("?>")[2]


def unit(name, kind, scale=0, multiplier=1):
    factor = f'<unit kind="{kind}" exponent="1" scale="{scale}" multiplier="{multiplier}"/>'
    return "UnitDefinitions", f'<unitDefinition id="{name}"><listOfUnits>{factor}</listOfUnits></unitDefinition>'


def function(name, formula):
    return "FunctionDefinitions", f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


def compartment(name, size=1, dimensions=3, constant="true", inner=""):
    about = f'id="{name}" spatialDimensions="{dimensions}" constant="{constant}"' + f' size="{size}"' * (
        size is not None
    )
    return "Compartments", f"<compartment {about}>{inner}</compartment>"


def species(name, home, value, held="false", amount="false", more=""):
    kind = "Amount" if amount == "true" else "Concentration"
    flags = f'hasOnlySubstanceUnits="{amount}" boundaryCondition="{held}" constant="false"'
    return "Species", f'<species id="{name}" compartment="{home}" initial{kind}="{value}" {flags} {more}/>'


def parameter(name, value=None, inner=""):
    given = f' value="{value}"' * (value is not None)
    return "Parameters", f'<parameter id="{name}" constant="false"{given}>{inner}</parameter>'


def initial(name, formula):
    return "InitialAssignments", f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def rule(kind, name, formula):
    return "Rules", f"<{kind}Rule" + f' variable="{name}"' * bool(name) + f">{math(formula)}</{kind}Rule>"


def reaction(name, reactants, products, law, more='fast="false"'):
    def side(tag, names):
        references = "".join(
            f'<speciesReference species="{one}" stoichiometry="1" constant="true"/>' for one in names.split()
        )
        return f"<listOf{tag}>{references}</listOf{tag}>" * bool(names)

    law = f"<kineticLaw>{math(law)}</kineticLaw>" * bool(law)
    sides = side("Reactants", reactants) + side("Products", products)
    return "Reactions", f'<reaction id="{name}" reversible="true" {more}>{sides}{law}</reaction>'


def event(name, trigger, values, priority=None, delay=None, early="true", persistent="true", held="true"):
    parts = f'<trigger initialValue="{held}" persistent="{persistent}">{math(trigger)}</trigger>'
    parts += "".join(
        f"<{tag}>{math(value)}</{tag}>"
        for tag, value in (("priority", priority), ("delay", delay))
        if value is not None
    )
    sets = "".join(
        f'<eventAssignment variable="{key}">{math(value)}</eventAssignment>' for key, value in values.items()
    )
    parts += f"<listOfEventAssignments>{sets}</listOfEventAssignments>"
    return "Events", f'<event id="{name}" useValuesFromTriggerTime="{early}">{parts}</event>'


def text(*parts, about="", packages="", inner="", after=""):
    kinds = dict.fromkeys(kind for kind, _ in parts)
    lists = "".join(
        f"<listOf{kind}>{''.join(one for own, one in parts if own == kind)}</listOf{kind}>" for kind in kinds
    )
    model = f'<model id="m" {about}>{inner}{lists}</model>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {CORE} {packages}>{model}{after}</sbml>'


def saved(folder, content, name="model.xml"):
    """All ranks must call it."""
    if MPI.COMM_WORLD.rank == 0:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    MPI.COMM_WORLD.Barrier()
    return folder / name


def tag(name, inner="", /, **attributes):
    """An element of the spatial package."""
    return (
        f"<spatial:{name} "
        + " ".join(f'spatial:{key}="{value}"' for key, value in attributes.items())
        + f">{inner}</spatial:{name}>"
    )


def analytic(**conditions):
    volumes = (
        tag(
            "analyticVolume",
            math(one),
            id=f"{name}_shape",
            domainType=f"{name}_type",
            ordinal=k,
            functionType="layered",
        )
        for k, (name, one) in enumerate(conditions.items())
    )
    return tag("analyticGeometry", tag("listOfAnalyticVolumes", "".join(volumes)), id="shape", isActive="true")


def field(name, values, text=None, compression="uncompressed", shape=None):
    counts = {f"numSamples{k + 1}": count for k, count in enumerate((shape or np.shape(values))[::-1])}
    about = {"dataType": "double", "interpolationType": "linear", "samplesLength": np.size(values), **counts}
    return tag("sampledField", text or " ".join(map(str, np.ravel(values))), id=name, compression=compression, **about)


def sampled(*names):
    volumes = (
        tag("sampledVolume", id=f"{name}_shape", domainType=f"{name}_type", sampledValue=k)
        for k, name in enumerate(names)
        if name
    )
    return tag(
        "sampledFieldGeometry",
        tag("listOfSampledVolumes", "".join(volumes)),
        id="shape",
        isActive="true",
        sampledField="image",
    )


def spatial(sides, definition, volumes, *parts, membranes=None, fields="", name="geometry", **options):
    """A file with a box from the origin, whose axes are the parameters x, y and z."""
    axes, types, domains, links, parts = "", "", "", "", list(parts)
    for letter, side in zip("xyz", sides, strict=False):
        ends = tag("boundaryMin", id=f"{letter}_min", value=0) + tag("boundaryMax", id=f"{letter}_max", value=side)
        axes += tag("coordinateComponent", ends, id=f"{letter}_axis", type=f"cartesian{letter.upper()}")
        parts.append(parameter(letter, inner=tag("spatialSymbolReference", spatialRef=f"{letter}_axis")))
    for one in (*volumes, *(membranes or {})):
        count = len(sides) - (one not in volumes)
        types += tag("domainType", id=f"{one}_type", spatialDimensions=count)
        domains += tag("domain", id=f"{one}_0", domainType=f"{one}_type")
        parts.append(
            compartment(
                one, None, count, inner=tag("compartmentMapping", id=f"{one}_map", domainType=f"{one}_type", unitSize=1)
            )
        )
        links += "".join(
            tag("adjacentDomains", id=one + side, domain1=f"{one}_0", domain2=f"{side}_0")
            for side in (membranes or {}).get(one, ())
        )
    lists = {"CoordinateComponents": axes, "DomainTypes": types, "Domains": domains, "AdjacentDomains": links}
    lists |= {"GeometryDefinitions": definition, "SampledFields": fields}
    geometry = tag(
        "geometry",
        "".join(tag(f"listOf{key}", one) for key, one in lists.items() if one),
        id=name,
        coordinateSystem="cartesian",
    )
    return text(*parts, packages=package("spatial"), inner=options.pop("inner", "") + geometry, **options)
