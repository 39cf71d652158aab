"""Dendritic spines: their measures, and whether they fit."""

import math
from dataclasses import dataclass, fields, replace
from itertools import combinations
from numbers import Real

from calcyte.errors import GeometryError
from calcyte.geometry import arguments
from calcyte.geometry.arguments import Length


@dataclass(frozen=True, kw_only=True)
class Spine:
    """A round head on a cylindrical neck, at a right angle to a `spiny_dendrite`."""

    position: Length
    """Along the dendrite's axis, x[2]."""
    angle: float = 0.0
    """Around that axis, in radians from x[0] towards x[1]."""
    neck_radius: Length = 0.1
    neck_length: Length = 0.5
    """From the dendrite's surface to the circle where the neck meets the head."""
    head_radius: Length = 0.25
    synapse_radius: Length | None = None
    """Of the rim of the cap on top of the head. By default 0.6 of `head_radius`."""
    er_neck_radius: Length | None = None
    """Of a tube of ER from the dendrite's ER to the head's centre. By default the spine has no ER."""
    er_head_radius: Length | None = None
    """Of a ball of ER at the end of that tube. By default there is none."""


def head_height(spine: Spine, radius: float) -> float:
    """The distance of the head's centre from the axis of a dendrite."""
    return float(radius + spine.neck_length + math.sqrt(spine.head_radius**2 - spine.neck_radius**2))


def checked(spines: object, radius: float, er_radius: float, length: float) -> tuple[Spine, ...]:
    """A user's spines in µm, once they are known to fit the dendrite and to be clear of each other."""
    found = tuple(_in_micrometres(spine, f"spines[{k}]") for k, spine in enumerate(arguments.as_list(spines)))
    for k, spine in enumerate(found):
        _check_fit(spine, f"spines[{k}]", radius, er_radius, length)
    for (i, one), (k, other) in combinations(enumerate(found), 2):
        if parts := _collision(one, other, radius, er_radius):
            raise GeometryError(
                f"spines[{i}] and spines[{k}] collide, {parts}. Move them apart in position or angle, or slim them."
            )
    return found


def _in_micrometres(spine: object, name: str) -> Spine:
    if not isinstance(spine, Spine):
        raise GeometryError(f"{name} is {spine!r}. Give a list of geometry.Spine(position=...).")
    if isinstance(spine.angle, bool) or not isinstance(spine.angle, Real) or not math.isfinite(spine.angle):
        raise GeometryError(f"{name}.angle is {spine.angle!r}. Give a finite number of radians.")
    lengths = {
        field.name: arguments.positive(f"{name}.{field.name}", value)
        for field in fields(spine)
        if field.name != "angle" and not ((value := getattr(spine, field.name)) is None and field.default is None)
    }
    lengths.setdefault("synapse_radius", 0.6 * lengths["head_radius"])
    return replace(spine, **lengths, angle=float(spine.angle))


def _check_fit(spine: Spine, name: str, radius: float, er_radius: float, length: float) -> None:
    if spine.er_head_radius and not spine.er_neck_radius:
        raise GeometryError(f"{name} has ER in its head that nothing joins to the dendrite's. Give er_neck_radius too.")
    sizes = vars(spine) | {"the dendrite's radius": radius, "the dendrite's er_radius": er_radius}
    for small, large in (
        ("neck_radius", "the dendrite's radius"),
        ("neck_radius", "head_radius"),
        ("synapse_radius", "head_radius"),
        ("er_neck_radius", "neck_radius"),
        ("er_neck_radius", "the dendrite's er_radius"),
        ("er_neck_radius", "er_head_radius"),
        ("er_head_radius", "head_radius"),
    ):
        if sizes[small] and sizes[large] and sizes[small] >= sizes[large]:
            raise GeometryError(f"{name}.{small} is {sizes[small]:g} µm. Make it less than {large}, {sizes[large]:g}.")
    if spine.er_head_radius and head_height(spine, radius) - spine.er_head_radius <= er_radius:
        raise GeometryError(f"The ER in the head of {name} reaches the dendrite's ER. Lengthen the neck.")
    if not spine.head_radius <= spine.position <= length - spine.head_radius:
        raise GeometryError(
            f"{name} at {spine.position:g} µm reaches past an end of the dendrite, which runs from 0 to {length:g}. "
            f"Keep it {spine.head_radius:g} µm, its head_radius, from both ends."
        )


def _collision(one: Spine, other: Spine, radius: float, er_radius: float) -> str | None:
    """Which parts of two spines touch."""
    along, turn = one.position - other.position, one.angle - other.angle

    def touch(height: float, other_height: float, reach: float) -> bool:
        across = (height - other_height * math.cos(turn), other_height * math.sin(turn))
        return math.hypot(along, *across) <= reach * (1 + 1e-6)  # Gmsh cannot join shapes that only just touch

    if touch(head_height(one, radius), head_height(other, radius), one.head_radius + other.head_radius):
        return "head to head"
    # Necks fan out, so they are nearest at their feet.
    if touch(radius, radius, one.neck_radius + other.neck_radius):
        return "neck to neck"
    for head, neck in ((one, other), (other, one)):
        height = head_height(head, radius)
        nearest = min(max(height * math.cos(turn), radius), head_height(neck, radius))
        if touch(height, nearest, head.head_radius + neck.neck_radius):
            return "head to neck"
    with_er = one.er_neck_radius and other.er_neck_radius
    if with_er and touch(er_radius, er_radius, sum(spine.er_neck_radius or 0 for spine in (one, other))):
        return "ER to ER"
    return None
