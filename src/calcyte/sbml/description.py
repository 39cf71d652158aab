"""What an SBML file holds, for `print` and for `calcyte inspect`."""

from collections import Counter
from typing import Any

from calcyte.geometry.inspection import table
from calcyte.sbml.reading.places import Places
from calcyte.sbml.reading.units import dimensions
from calcyte.sbml.spatial.placing import Spatial

_KINDS = {"analytic": "analytic", "cs": "constructive", "sampledField": "sampled", "parametric": "parametric"}


def facts(places: Places) -> dict[str, Any]:
    """Plain values, with None for what the file does not declare."""
    outline, units = places.outline, places.outline.units
    found: dict[str, Any] = {
        "name": outline.sbml.getName() or outline.sbml.getId(),
        "level": outline.document.getLevel(),
        "version": outline.document.getVersion(),
        "seconds_per_time_unit": units.size(units.default("time"), (0, 1, 0)),
        "compartments": {
            name: {"dimensions": dimensions(one), "size": one.getSize() if one.isSetSize() else None}
            for name, one in outline.compartments.items()
        },
        "species": {
            name: {
                "compartment": one.getCompartment(),
                "changed_by": _changed_by(name, places),
                "micromolar_per_unit": places.micromolar(name),
            }
            for name, one in outline.species.items()
        },
        "reactions": list(outline.reactions),
        "parameters": list(outline.parameters),
        "assignment_rules": list(outline.assigned),
        "rate_rules": list(outline.rates),
        "events": [one.getId() for one in outline.events],
        "geometry": None,
    }
    if isinstance(places, Spatial):
        space = places.space
        kind = _KINDS[space.kind.removesuffix("Geometry")]
        found["geometry"] = {"kind": kind, "bounds": space.box.tolist(), "regions": list(space.regions.values())}
    return found


def as_text(found: dict[str, Any]) -> str:
    counted = ("species", "reactions", "parameters", "assignment_rules", "rate_rules", "events")
    seconds, geometry = found["seconds_per_time_unit"], found["geometry"]
    lines = [
        f"{found['name'] or 'A model'}, in SBML level {found['level']} version {found['version']}",
        ", ".join(f"{key.replace('_', ' ')}: {len(found[key])}" for key in counted).capitalize(),
        f"Its unit of time is {seconds:g} s." if seconds else "It has no unit of time, so that is taken to be 1 s.",
        "It has no geometry.",
    ]
    if geometry:
        sides = " × ".join(f"{high - low:.6g}" for low, high in zip(*geometry["bounds"], strict=True))
        regions = ", ".join(geometry["regions"])
        lines[-1] = f"Its geometry is {geometry['kind']}, in a box of {sides} µm, with the regions {regions}."
    counts = Counter(one["compartment"] for one in found["species"].values())
    rows = [(name, one["dimensions"], one["size"] or "", counts[name]) for name, one in found["compartments"].items()]
    lines += table(("Compartment", "dimensions", "size", "species"), rows)
    species = [
        (name, one["compartment"], one["changed_by"], one["micromolar_per_unit"] or "not declared")
        for name, one in found["species"].items()
    ]
    return "\n".join(lines + table(("Species", "compartment", "changed by", "its unit in µM"), species))


def _changed_by(name: str, places: Places) -> str:
    outline = places.outline
    if outline.reacts(name):
        return "reactions"
    return (
        "a rule"
        if name in outline.assigned | outline.rates
        else "events"
        if name in outline.set_by_events
        else "nothing"
    )
