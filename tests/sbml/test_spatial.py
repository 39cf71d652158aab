"""The spatial package, against exact sizes and solutions."""

import gzip
import zlib

import numpy as np
import pytest
from sbml_files import (
    analytic,
    compartment,
    field,
    initial,
    package,
    parameter,
    reaction,
    rule,
    sampled,
    saved,
    spatial,
    species,
    tag,
    text,
    unit,
)
from support import warns

import calcyte as cc
from calcyte.geometry.building.layers import layered
from calcyte.geometry.partition.gather import gather_record
from calcyte.geometry.partition.scatter import distribute

PI = np.pi


def read(folder, *arguments, **options):
    return cc.sbml.read(saved(folder, spatial(*arguments, **options)))


def local(name, reactants, products, law, home):
    return reaction(name, reactants, products, law, f'fast="false" spatial:isLocal="true" compartment="{home}"')


def diffusion(name, value, **how):
    return parameter(
        f"D{name}{len(str(how))}{value}".replace(".", "_"),
        value,
        tag("diffusionCoefficient", variable=name, **how or {"type": "isotropic"}),
    )


def boundary(name, kind, value, **place):
    return parameter(f"{name}_{kind}", value, tag("boundaryCondition", variable=name, type=kind, **place))


SHAPES = {  # in a box of 4, with the size and how nearly a mesh has it
    "(x - 2)^2 + (y - 2)^2 < 1": (2, PI, 1e-4),
    "!(1 <= ((x + y - 4) / 2)^2 + (x - y)^2)": (2, PI, 1e-3),
    "x^2 + y^2 < 4 && x < y": (2, PI / 2, 1e-4),
    "(x - 2)^2 < 1 || y > 3.5": (2, 9, 1e-9),
    "(x - 2)^2 + (z - 2)^2 < 1 && y < 3": (3, 3 * PI, 1e-3),
    "x > 1 && y > 1 && x + y < 3.5 && x < 9": (2, 1.125, 1e-9),
    "(x > 1 && x < 1.5 && y < 2 && z > 3) || (x > 3 && !(y < 3))": (3, 5, 1e-9),
    "y < 2 + sin(pi * x / 4)": (2, 8 + 8 / PI, 2e-3),
    "x > sqrt(2) && x < 3": (1, 3 - 2**0.5, 1e-6),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("condition", SHAPES)
def test_an_analytic_shape_has_its_size(shared_path, condition):
    dim, size, within = SHAPES[condition]
    geometry = read(shared_path, [4] * dim, analytic(bath="true", cell=condition), ["cell", "bath"]).geometry(
        0.2 * dim - 0.1
    )
    assert geometry.volume("cell") == pytest.approx(size, rel=within)
    assert geometry.volume("cell") + geometry.volume("bath") == pytest.approx(4**dim)
    assert "right" in geometry.tags


def test_shapes_that_touch_are_sampled_with_a_warning(shared_path):
    imported = read(shared_path, [4, 4], analytic(bath="true", cell="(x - 2)^2 + (y - 2)^2 < 4"), ["cell", "bath"])
    with warns("sampled, which closes gaps"):
        assert imported.geometry().volume("cell") == pytest.approx(4 * PI, rel=0.01)


def test_a_local_rate_is_one_with_no_geometry_too(shared_path):
    parts = compartment("cell", 5), species("A", "cell", 1), local("r", "A", "", "A", "cell")
    imported = cc.sbml.read(saved(shared_path, text(*parts, packages=package("spatial"))))
    assert imported.simulate(1, 1)["[A]"][-1] == pytest.approx(1 / np.e, rel=1e-5)


def moved(shape, **options):
    return tag("csgTranslation", shape, translateX=2, translateY=2, translateZ=2, **options)


def primitive(kind, **options):
    return tag("csgPrimitive", primitiveType=kind, **options)


TURNED = tag(
    "csgRotation",
    tag("csgScale", primitive("cube"), scaleX=1.5, scaleY=0.5, scaleZ=0.25),
    rotateX=0,
    rotateY=0,
    rotateZ=1,
    rotateAngleInRadians=PI / 2,
)
PAIR = tag(
    "listOfCSGNodes",
    primitive("cube", id="whole") + tag("csgScale", primitive("sphere"), scaleX=0.5, scaleY=0.5, scaleZ=0.5, id="hole"),
)
MATRIX = tag("forwardTransformation", components="1 0 0 0 0 1 0 0 0 0 0.5 1 0 0 0 1", componentsLength=16)
SOLIDS = {  # with the volume, the upper corner and the error
    "turned": (TURNED, 1.5, (2.5, 3.5, 2.25), 1e-6),
    "hollow": (
        tag("csgSetOperator", PAIR, operationType="difference", complementA="hole", complementB="whole"),
        8 - PI / 6,
        (3, 3, 3),
        1e-4,
    ),
    "mapped": (tag("csgHomogeneousTransformation", primitive("cylinder") + MATRIX), PI, (3, 3, 3.5), 1e-3),
    "cone": pytest.param(primitive("cone"), 2 * PI / 3, (3, 3, 3), 0.1, marks=pytest.mark.long),
}


@pytest.mark.parametrize(("node", "volume", "corner", "within"), SOLIDS.values(), ids=SOLIDS)
def test_a_constructed_shape_has_its_size(shared_path, node, volume, corner, within):
    objects = tag("listOfCSGObjects", tag("csgObject", moved(node), id="o", domainType="cell_type", ordinal=0))
    geometry = read(shared_path, [4] * 3, tag("csGeometry", objects, id="shape", isActive="true"), ["cell"]).geometry(
        0.4
    )
    assert geometry.volume("cell") == pytest.approx(volume, rel=within)
    assert geometry.bounds[1] == pytest.approx(corner, abs=max(0.02, 3 * within))


def parametric(points, **triangles):
    def numbers(rows):
        return " ".join(map(str, np.ravel(rows)))

    about = {"compression": "uncompressed", "polygonType": "triangle"}
    objects = "".join(
        tag(
            "parametricObject",
            numbers(rows),
            id=f"{name}_shape",
            domainType=f"{name}_type",
            pointIndexLength=np.size(rows),
            **about,
        )
        for name, rows in triangles.items()
    )
    given = tag("spatialPoints", numbers(points), compression="uncompressed", arrayDataLength=np.size(points))
    return tag("parametricGeometry", given + tag("listOfParametricObjects", objects), id="shape", isActive="true")


CORNERS, FACES = [(1, 1, 1), (3, 1, 1), (1, 3, 1), (1, 1, 3)], [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]


def test_parametric_shapes_have_their_sizes(shared_path):
    flat = read(
        shared_path, [4, 4], parametric([(0, 0), (4, 0), (0, 4), (3, 3)], a=[0, 1, 2], b=[1, 3, 2]), "ab"
    ).geometry(0.5)
    assert (flat.volume("a"), flat.volume("b"), flat.area("a", None, "left")) == pytest.approx((8, 4, 4))
    solid = read(shared_path, [4] * 3, parametric(CORNERS, cell=FACES), ["cell", "bath"]).geometry(1)
    assert (solid.volume("cell"), solid.volume("bath")) == pytest.approx((4 / 3, 64 - 4 / 3), rel=0.01)


IMAGE = np.zeros((6, 10), dtype=int)
IMAGE[:2, :4] = 1  # at the lowest x and y


def as_numbers(data, kind=np.uint8):
    return " ".join(map(str, np.frombuffer(data, kind)))


TEXT = " ".join(map(str, IMAGE.ravel())).encode()
ENCODINGS = {
    "plain": {},
    "zlib": {"text": as_numbers(zlib.compress(TEXT)), "compression": "deflated"},
    "gzip": {"text": as_numbers(gzip.compress(TEXT, mtime=0)), "compression": "deflated"},
    "old": {"text": as_numbers(zlib.compress(IMAGE.astype(np.uint8).tobytes()), np.int8), "compression": "deflated"},
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_samples_are_decoded(shared_path, encoding):
    geometry = read(
        shared_path, [5, 3], sampled(None, "cell"), ["cell"], fields=field("image", IMAGE, **ENCODINGS[encoding])
    ).geometry()
    assert geometry.volume("cell") == pytest.approx(2, rel=1e-4) and geometry.bounds[0] == pytest.approx(0)


def test_vcells_outermost_samples_lie_on_the_walls(shared_path):
    imported = read(shared_path, [9, 5], sampled(None, "cell"), ["cell"], fields=field("image", IMAGE), name="vcell")
    assert imported.geometry().volume("cell") == pytest.approx(3.5 * 1.5, rel=1e-4)


def test_a_field_gives_an_initial_value_and_its_zeros_outside_do_not_count(shared_path):
    parts = (
        species("A", "cell", 0),
        parameter("f", inner=tag("spatialSymbolReference", spatialRef="start")),
        initial("A", "f"),
    )
    fields = field("image", IMAGE[None]) + field("start", 7 * IMAGE)
    table = read(shared_path, [5, 3, 2], sampled("bath", "cell"), ["cell", "bath"], *parts, fields=fields).simulate(
        1, 1
    )
    assert table["[A]"] == pytest.approx([7, 7]) and table["A"] == pytest.approx([28, 28], rel=1e-4)


@pytest.mark.mpi(2)
def test_a_membrane_rate_is_per_square_of_the_unit_of_length(shared_path):
    """With centimetres and litres, as Spatial Model Editor may have them."""
    parts = species("A", "cell", 1), species("B", "pm", 0), diffusion("A", 1e5), local("r", "A", "B", "1e-4 * A", "pm")
    disc = np.hypot(*np.ogrid[-14.5:15, -14.5:15]) < 10
    units = {"about": 'lengthUnits="cm" volumeUnits="litre"', "fields": field("image", disc[None].astype(int))}
    imported = read(
        shared_path,
        [30, 30, 1],
        sampled("bath", "cell"),
        ["cell", "bath"],
        unit("cm", "metre", -2),
        *parts,
        membranes={"pm": ("cell", "bath")},
        **units,
    )
    table = imported.simulate(50, 5, rtol=1e-4)
    assert table["[A]"] == pytest.approx(np.exp(-1e-4 * table["pm"] / table["cell"] * table["time"]), rel=1e-3)
    assert table["pm"] / table["cell"] == pytest.approx(200, rel=0.01)
    assert table["A"] + table["B"] == pytest.approx(table["A"][0])


@pytest.mark.mpi(2)
def test_flow_a_tensor_and_both_kinds_of_wall(shared_path):
    """A is held at the left and carried to a closed right wall. B comes in at the top, and is held at the bottom."""
    parts = [species("A", "cell", 0), diffusion("A", 2), boundary("A", "Dirichlet", 1, coordinateBoundary="x_min")]
    parts += [
        parameter("v", 1, tag("advectionCoefficient", variable="A", coordinate="cartesianX")),
        species("B", "cell", 0),
    ]
    parts += [
        diffusion("B", value, type="anisotropic", coordinateReference1=f"cartesian{axis}")
        for axis, value in (("X", 1), ("Y", 4))
    ]
    parts += [
        boundary("B", "Neumann", 2, coordinateBoundary="y_max"),
        boundary("B", "Dirichlet", 0, coordinateBoundary="y_min"),
    ]
    table = read(shared_path, [2, 1], analytic(cell="true"), ["cell"], *parts).simulate(50, 1, rtol=1e-3, h=0.1)
    assert (table["[A]"][-1], table["[B]"][-1]) == pytest.approx((np.e - 1, 0.25), rel=2e-3)


def test_vcell_means_a_flux_at_the_far_wall_to_go_out(shared_path):
    parts = species("A", "cell", 1), diffusion("A", 1), boundary("A", "Neumann", 0.1, coordinateBoundary="x_max")
    assert read(shared_path, [2], analytic(cell="true"), ["cell"], *parts).simulate(1, 1)["[A]"][-1] == pytest.approx(
        1.05
    )
    with warns("as VCell means it"):
        table = read(shared_path, [2], analytic(cell="true"), ["cell"], *parts, name="vcell").simulate(1, 1)
    assert table["[A]"][-1] == pytest.approx(0.95)


def test_a_rate_for_a_whole_compartment_and_a_mixed_species(shared_path):
    parts = species("A", "cell", 0), initial("A", "x"), species("M", "cell", 0, more='spatial:isSpatial="false"')
    imported = read(shared_path, [2], analytic(cell="true"), ["cell"], *parts, reaction("r", "A", "M", "cell * A"))
    table = imported.simulate(1, 1)
    assert imported.model["M"].mixed and table["[M]"][-1] == pytest.approx(1 - 1 / np.e, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*fell to")
@pytest.mark.mpi(2)
def test_a_thin_layer_at_a_membrane_is_resolved_by_default(shared_path):
    from scipy.special import erfcx

    parts = species("A", "cell", 1), diffusion("A", 1e-4), local("r", "A", "", "0.01 * A", "pm")
    imported = read(
        shared_path,
        [4, 0.4],
        analytic(bath="true", cell="x < 1"),
        ["cell", "bath"],
        *parts,
        membranes={"pm": ("cell", "bath")},
    )
    lost = 0.01 * (erfcx(1) - 1 + 2 / np.sqrt(PI))
    assert 1 - imported.simulate(1, 1, rtol=1e-3)["[A]"][-1] == pytest.approx(lost, rel=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_layers_keep_a_curved_shape_whole(dim):
    whole = cc.geometry.cell({"a": cc.geometry.Ball(2), "b": cc.geometry.Ball(1)}, 1, dim=dim, curved=True)
    cut = distribute(lambda: layered(gather_record(whole), 0.25), whole.comm)
    assert cut._extent[0] > whole._extent[0]
    for measure in (lambda one: one.volume("b"), lambda one: one.area("a", "b"), lambda one: one.area("a")):
        assert measure(cut) == pytest.approx(measure(whole), rel=1e-6)


def flat(*parts, **options):
    return spatial([2, 2], analytic(cell="true"), ["cell"], species("A", "cell", 1), *parts, **options)


def image(**how):
    return spatial([5, 3], sampled(None, "cell"), ["cell"], fields=field("image", IMAGE, **how))


STORAGE = "<speciesStorageValues><value0><key>A</key><value>2</value></value0></speciesStorageValues>"
REFUSED = {
    "inflates past": image(text=as_numbers(zlib.compress(b"0 " * 10**7)), compression="deflated"),
    "over the limit": image(shape=(10**5, 10**5)),
    "cannot be inflated": image(compression="deflated"),
    "should have 66": image(shape=(6, 11)),
    "is an open surface": spatial([4] * 3, parametric(CORNERS, cell=FACES[1:]), ["cell"]),
    "outside the file's own box": spatial([2] * 3, parametric(CORNERS, cell=FACES), ["cell"]),
    "no geometry definition": spatial([2], "", ["cell"]),
    "was not found": spatial([2], analytic(bath="true", cell="x > 3"), ["cell", "bath"]),
    "changes its size in space": flat(rule("rate", "cell", "1")),
    "is of the type": flat(boundary("A", "Robin_sum", 1, coordinateBoundary="x_max")),
    "own speciesStorageValues": flat(
        inner=f'<annotation><spatialModelEditor xmlns="urn:sme">{STORAGE}</spatialModelEditor></annotation>'
    ),
    "uses the amount of 'N'": flat(species("N", "cell", 1, amount="true"), local("r", "N", "", "N", "cell")),
}


@pytest.mark.mpi(2)
@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_run_is_refused_by_name(shared_path, words):
    with pytest.raises(cc.CalcyteError, match=words):
        imported = cc.sbml.read(saved(shared_path, REFUSED[words]))
        imported.geometry(), imported.model
