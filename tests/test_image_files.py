"""Reading images and their voxel sizes, and what `calcyte inspect` says of them."""

import json
import struct
import zlib

import numpy as np
import PIL.Image
import pytest
import tifffile
from pytest import approx

import calcyte as cc
from calcyte.cli import main
from calcyte.imagefiles import reading

STACK = (np.arange(5 * 6 * 7) % 3).astype(np.uint16).reshape(5, 6, 7)


def read(path):
    return reading.read_image(path, cc.GeometryError)


def imagej(**keys):
    return {"imagej": True, "resolution": (10, 5), "metadata": {"axes": "ZYX", **keys}}


def ome(**keys):
    return {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, **keys}}


@pytest.mark.parametrize(
    ("values", "options", "voxel"),
    [
        (STACK, imagej(unit="micron", spacing=0.5), (0.1, 0.2, 0.5)),
        (STACK, imagej(unit="\\u00B5m") | {"compression": "zlib"}, (0.1, 0.2, 1)),
        (STACK, imagej(unit="mm", zunit="nm", spacing=300), (100, 200, 0.3)),
        (STACK, imagej(unit="pixel"), None),
        (STACK, imagej(), None),
        (STACK, ome(PhysicalSizeZ=500, PhysicalSizeZUnit="nm"), (0.1, 0.2, 0.5)),
        (STACK, ome(), None),
        (STACK[0], ome(axes="YX") | {"tile": (16, 16), "compression": "zlib"}, (0.1, 0.2)),
        (STACK[0], {"resolution": (1e5, 5e4), "resolutionunit": "centimeter"}, (0.1, 0.2)),
        (STACK[0], {"resolution": (72, 72), "resolutionunit": "inch"}, None),
        (STACK.astype(np.int64), {"bigtiff": True, "compression": "zlib", "predictor": False}, None),
    ],
)
def test_the_voxel_size_is_the_files(tmp_path, values, options, voxel):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    image = read(tmp_path / "a.tif")
    assert np.array_equal(image.values, values) and image.voxel == (voxel and approx(voxel))


def test_lzw_and_palettes_need_no_more_packages(tmp_path):
    first, *rest = map(PIL.Image.fromarray, STACK)
    first.save(tmp_path / "lzw.tif", compression="tiff_lzw", save_all=True, append_images=rest)
    assert np.array_equal(read(tmp_path / "lzw.tif").values, STACK)
    coloured = PIL.Image.fromarray(STACK[0].astype(np.uint8))
    coloured.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0])
    coloured.save(tmp_path / "palette.png")
    assert cc.geometry.from_image(tmp_path / "palette.png", {"all": [0, 1, 2]}, 0.5).volume("all") == approx(10.5)
    with pytest.raises(cc.ModelError, match="in colour"):
        cc.Grid(tmp_path / "palette.png", 1)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (STACK, imagej(axes="TYX"), "has 5 time points"),
        (STACK.reshape(5, 2, 3, 7), ome(axes="ZCYX"), "has 2 channels"),
        (STACK.reshape(5, 2, 3, 7), {"photometric": "minisblack"}, r"has the shape \(5, 2, 3, 7\)"),
        (np.zeros((4, 4, 3), dtype=np.uint8), {}, "in colour"),
    ],
)
def test_axes_that_are_not_space_are_refused(tmp_path, values, options, message):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    with pytest.raises(cc.GeometryError, match=message):
        read(tmp_path / "a.tif")


def test_a_grid_needs_a_spacing_and_with_one_takes_any_stack(tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", STACK, **imagej(axes="TYX"))
    assert cc.Grid(tmp_path / "movie.tif", 1).name == cc.Grid(STACK, 1).name  # which is a hash of all that it holds
    with pytest.raises(cc.ModelError, match="no voxel size"):
        cc.Grid(STACK)


def test_without_tifffile_the_error_says_what_to_install(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", STACK)
    monkeypatch.setattr(reading, "find_spec", lambda name: None)
    with pytest.raises(cc.GeometryError, match=r"calcyte\[images\]"):
        read(tmp_path / "a.tif")
    assert cc.Grid(tmp_path / "a.tif", 1).name == cc.Grid(STACK, 1).name


@pytest.mark.parametrize("kind", ["imagej", "ome", "zlib", "pages", "lzw", "png"])
def test_a_file_that_is_cut_short_is_refused_or_loses_nothing(tmp_path, kind):
    path, first = tmp_path / "a.img", PIL.Image.fromarray(STACK[0])
    if kind == "png":
        first.save(path, "png")
    elif kind == "lzw":
        first.save(path, "tiff", compression="tiff_lzw", save_all=True, append_images=[first] * 3)
    else:
        options = {"imagej": imagej(unit="um"), "ome": ome(PhysicalSizeZ=1), "zlib": {"compression": "zlib"}}
        tifffile.imwrite(path, STACK, **options.get(kind, {"metadata": None}))
    whole, data = read(path), path.read_bytes()
    for size in range(0, len(data), 7):
        path.write_bytes(data[:size])
        try:
            assert np.array_equal(read(path).values, whole.values), size
        except cc.GeometryError as error:
            assert "cannot be read" in str(error)


def test_an_image_that_inflates_too_far_is_refused(tmp_path):
    path, strip = tmp_path / "a.tif", zlib.compress(bytes(2**24))
    options = {"dtype": np.uint8, "compression": "zlib", "rowsperstrip": 4096}
    tifffile.imwrite(path, iter([strip] * 65), shape=(65, 4096, 4096), **options)
    with pytest.raises(cc.GeometryError, match=r"1\.02 GiB, over the limit of 1 GiB"):
        read(path)
    tifffile.imwrite(path, iter([strip]), shape=(8, 8), **options)
    with pytest.raises(cc.GeometryError, match="inflates past its stated size"):
        read(path)
    PIL.Image.new("L", (1, 1)).save(path, "png")
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", 10**5, 10**5)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(cc.GeometryError, match="would inflate past the limit"):
        read(path)


def test_inspect_counts_labels_pieces_and_contacts(tmp_path, capsys):
    values = np.zeros((5, 6, 7), dtype=np.uint8)
    values[1:3, 1:3, 1:3], values[1, 1, 3], values[4, 5, 6] = 4, 9, 9
    tifffile.imwrite(path := str(tmp_path / "a.tif"), values, **imagej(unit="um", spacing=0.5))
    assert main(["inspect", path, "--json", "--region", "cell=4", "--picture", str(tmp_path / "a.png")]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["shape"] == [7, 6, 5] and facts["voxel"] == approx([0.1, 0.2, 0.5])
    assert facts["labels"]["cell"] == {"voxels": 8, "pieces": 1, "on_edge": False}
    assert facts["labels"]["9"] == {"voxels": 2, "pieces": 2, "on_edge": True}
    assert facts["contacts"] == {"0|cell": 23, "0|9": 8, "cell|9": 1}
    assert len(PIL.Image.open(tmp_path / "a.png").getcolors(2**20)) > 3
    assert main(["inspect", path]) == 0
    assert ["4", "8", "0.08", "1", "no"] in [line.split() for line in capsys.readouterr().out.splitlines()]


def test_inspect_tells_a_grey_image(tmp_path, capsys):
    PIL.Image.fromarray(np.random.default_rng(0).integers(3, 40, (30, 30), dtype=np.uint8)).save(tmp_path / "a.png")
    assert main(["inspect", str(tmp_path / "a.png"), "--picture", str(tmp_path / "b.png")]) == 0
    said = capsys.readouterr().out
    assert "37 grey levels, from 3 to 39" in said and "no voxel size" in said
