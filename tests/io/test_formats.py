"""Reading and writing, checked by each format's own library."""

import errno
import struct
import warnings
import zlib

import dask.array as da
import imageio.v3 as iio
import mrcfile
import ngff_zarr
import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr

import napari_tvdenoise as tv

MICRONS = dict.fromkeys("ZYX", "micrometer")


@pytest.fixture
def stack(rng):
    return rng.integers(0, 4000, (6, 40, 50), np.uint16)


@pytest.fixture
def image(stack):
    affine = np.array([[0, 0, 0.1, 5], [0, 0.2, 0, 6], [0.5, 0, 0, 7], [0, 0, 0, 1]])
    return tv.io.Image(stack, "ZYX", {"Z": 0.5, "Y": 0.2, "X": 0.1}, MICRONS, affine)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 7},
        {"compression": "lzw", "byteorder": ">"},
        {"compression": "zstd", "tile": (16, 32)},
        {"tile": (16, 16)},
    ],
    ids=str,
)
def test_tiff_is_read_lazily_window_by_window(options, stack, tmp_path):
    tifffile.imwrite(tmp_path / "Größe 試料.TIF", stack, **options)
    read = tv.io.read(tmp_path / "Größe 試料.TIF")
    assert (read.axes, read.spacing) == ("ZYX", {})
    assert isinstance(read.data, da.Array)
    np.testing.assert_array_equal(read.data, stack)
    np.testing.assert_array_equal(read.data[1:4, 13:31:2, 33:], stack[1:4, 13:31:2, 33:])


@pytest.mark.parametrize(("planar", "axes"), [("contig", "YXS"), ("separate", "SYX")])
def test_colour_tiff(planar, axes, stack, tmp_path):
    colours = np.moveaxis(stack[:3], 0, axes.index("S"))
    tifffile.imwrite(
        tmp_path / "a.tif", colours, photometric="rgb", planarconfig=planar, compression="zlib"
    )
    read = tv.io.read(tmp_path / "a.tif")
    assert read.axes == axes
    np.testing.assert_array_equal(read.data, colours)


def test_imagej_calibration(stack, tmp_path):
    notes = {"axes": "TZYX", "unit": "\\u00B5m", "spacing": 0.4, "finterval": 2.5}
    tifffile.imwrite(
        tmp_path / "a.tif",
        stack.reshape(2, 3, 40, 50),
        imagej=True,
        resolution=(10, 5),
        metadata=notes,
    )
    read = tv.io.read(tmp_path / "a.tif")
    assert read.spacing == pytest.approx({"T": 2.5, "Z": 0.4, "Y": 0.2, "X": 0.1})
    assert read.units == MICRONS | {"T": "second"}


def test_several_series_ask_for_a_choice(stack, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(stack)
        file.write(stack[:5] + 1)
    with pytest.raises(ValueError, match="2 series"):
        tv.io.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(tv.io.read(tmp_path / "a.ome.tif", series=1).data, stack[:5] + 1)


def test_a_folder_of_planes_is_in_natural_order(tmp_path):
    for k in range(1, 12):
        tifffile.imwrite(tmp_path / f"z{k}.tif", np.full((5, 6), k, np.uint8))
    (tmp_path / "notes.txt").write_text("stray")
    (tmp_path / "._z1.tif").write_text("macOS")
    assert np.asarray(tv.io.read(tmp_path).data)[:, 0, 0].tolist() == list(range(1, 12))
    tifffile.imwrite(tmp_path / "z12.tif", np.zeros((5, 7), np.uint8))
    with pytest.raises(ValueError, match=r"z12\.tif.*does not stack"):
        tv.io.read(tmp_path)


@pytest.mark.parametrize("name", ["a.nii", "a.Nii.GZ"])
def test_nifti_scaling_and_affine(name, stack, tmp_path):
    affine = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1) * [1, 2, 3], [4, 5, 6])
    file = nib.Nifti1Image(stack, affine)
    file.header.set_slope_inter(2.5, -10)
    file.header.set_xyzt_units("mm")
    file.to_filename(tmp_path / name.lower())
    read = tv.io.read((tmp_path / name.lower()).rename(tmp_path / name))
    assert (read.axes, read.units["Z"]) == ("XYZ", "millimeter")
    np.testing.assert_allclose(read.data, 2.5 * stack - 10)
    (written,) = tv.io.write(tmp_path / "b.nii.gz", read)
    np.testing.assert_allclose(nib.load(written).affine, affine, atol=1e-5)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_from_another_writer(version, stack, tmp_path):
    sizes = {"z": 0.5, "y": 0.2, "x": 0.1}
    theirs = ngff_zarr.to_ngff_image(
        stack,
        tuple(sizes),
        sizes,
        {"z": 7, "y": 6, "x": 5},
        axes_units=dict.fromkeys(sizes, "micrometer"),
    )
    with warnings.catch_warnings(action="ignore"):
        ngff_zarr.to_ngff_zarr(
            tmp_path / "a.zarr", ngff_zarr.to_multiscales(theirs, []), version=version
        )
    read = tv.io.read(tmp_path / "a.zarr")
    assert (read.axes, read.spacing, read.units) == ("ZYX", {"Z": 0.5, "Y": 0.2, "X": 0.1}, MICRONS)
    assert read.affine[:3, 3].tolist() == [5, 6, 7]
    np.testing.assert_array_equal(read.data, stack)


def test_plain_zarr_npy_png_and_jpeg(stack, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=stack, dimension_names=["time", "y", "x"])
    assert tv.io.read(tmp_path / "a.zarr").axes == "TYX"
    np.save(tmp_path / "a.npy", np.asfortranarray(stack.astype(">u2")))
    np.testing.assert_array_equal(tv.io.read(tmp_path / "a.npy").data, stack)
    colours = np.moveaxis(stack[:3], 0, -1)
    tv.io.write(tmp_path / "deep.png", tv.io.Image(colours, "YXS"))
    np.testing.assert_array_equal(tv.io.read(tmp_path / "deep.png").data, colours)
    tv.io.write(tmp_path / "grey.png", tv.io.Image(stack[0].T, "XY"))
    np.testing.assert_array_equal(iio.imread(tmp_path / "grey.png"), stack[0])
    iio.imwrite(tmp_path / "a.jpg", np.full((8, 9, 3), 100, np.uint8))
    np.testing.assert_allclose(tv.io.read(tmp_path / "a.jpg").data, np.full((8, 9, 3), 100), atol=2)


def independently(path):
    """Return a file's pixels as ZYX, and its voxel size in micrometres."""
    if path.suffix == ".tif":
        pixels = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]
        assert pixels["PhysicalSizeXUnit"] == "µm"
        return tifffile.imread(path), [pixels[f"PhysicalSize{a}"] for a in "ZYX"]
    if path.suffix == ".zarr":
        theirs = ngff_zarr.from_ngff_zarr(path).images[0]
        assert (theirs.axes_units["x"], theirs.translation["z"]) == ("micrometer", 7)
        return theirs.data, [theirs.scale[a] for a in "zyx"]
    if path.suffix == ".mrc":
        with mrcfile.open(path) as file:
            return file.data, np.array(file.voxel_size.item()[::-1]) / 1e4
    file = nib.load(path)
    assert file.header.get_xyzt_units()[0] == "micron"
    return file.get_fdata().T, file.header.get_zooms()[::-1]


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".nii", ".nii.gz", ".mrc"])
@pytest.mark.parametrize("lazy", [False, True])
def test_another_reader_finds_the_same_geometry(suffix, lazy, image, tmp_path):
    data = da.from_array(image.data) if lazy else image.data
    result = tv.denoise(data, "rof", spacing=image.spacing)
    path, weights = tv.io.write(tmp_path / f"out{suffix}", result, like=image, maps=True)
    pixels, sizes = independently(path)
    np.testing.assert_array_equal(pixels, result.image)
    np.testing.assert_allclose(sizes, [0.5, 0.2, 0.1], rtol=1e-6)
    np.testing.assert_array_equal(independently(weights)[0], result.maps["weight"])
    assert tv.io.read_recipe(path) == result.recipe
    origin = tv.io.read(path).affine[:3, 3] / (1e4 if suffix == ".mrc" else 1)
    np.testing.assert_allclose(origin, [5, 6, 7], rtol=1e-6)
    assert not list(tmp_path.rglob("*.partial"))


def test_the_pyramid_averages_fine_axes_first(rng, tmp_path):
    data = rng.random((2, 20, 301, 260), np.float32)
    tv.io.write(
        tmp_path / "a.ome.zarr", tv.io.Image(data.T, "XYZC", {"Z": 2.0, "Y": 1.0, "X": 1.0})
    )
    levels = ngff_zarr.from_ngff_zarr(tmp_path / "a.ome.zarr").images
    assert [level.data.shape for level in levels] == [
        (2, 20, 301, 260),
        (2, 20, 151, 130),
        (2, 10, 76, 65),
    ]
    expected = data[:, :, :300].reshape(2, 20, 150, 2, 130, 2).mean(axis=(3, 5))
    np.testing.assert_allclose(levels[1].data[:, :, :150], expected, rtol=1e-5)
    assert (levels[1].scale["x"], levels[1].translation["x"]) == (2, 0.5)


@pytest.mark.parametrize("suffix", [".ome.tif", ".nii", ".nii.gz", ".mrc", ".png", ".npy"])
@pytest.mark.parametrize("kept", [0, 0.002, 0.5, 0.9])
def test_a_truncated_file_is_refused_in_one_line(suffix, kept, stack, tmp_path):
    plane = suffix == ".png"
    (path,) = tv.io.write(
        tmp_path / f"a{suffix}", tv.io.Image(stack[0] if plane else stack, "ZYX"[plane:])
    )
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match=rf"^cannot read .*a{suffix}: .+$"):
        tv.io.read(path)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"compression": "zlib"}, {"metadata": None}], ids=str
)
def test_a_truncated_tiff_is_not_read_as_fewer_planes(options, stack, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, stack, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="truncated"):
        tv.io.read(path)


def test_headers_that_claim_too_much_are_refused(stack, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", stack[0], compression="zlib", metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages[0].tags[tag].overwrite(2**20)
    header = nib.Nifti1Header()
    header.set_data_shape((30000,) * 3)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    size = b"IHDR" + struct.pack(">IIBBBBB", 60000, 60000, 8, 0, 0, 0, 0)
    (tmp_path / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + size + struct.pack(">I", zlib.crc32(size))
    )
    zarr.create_array(tmp_path / "a.zarr", shape=(2**30,) * 3, chunks=(1, 1, 1), dtype="u1")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="claims"):
            tv.io.read(path)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_nothing_is_overwritten_unasked_and_the_input_never(suffix, image, tmp_path):
    (path,) = tv.io.write(tmp_path / f"a{suffix}", image)
    with pytest.raises(FileExistsError):
        tv.io.write(path, image)
    with pytest.raises(ValueError, match="is the input"):
        tv.io.write(path, tv.denoise(tv.io.read(path).data, "rof"), overwrite=True)
    np.testing.assert_array_equal(tv.io.read(path).data, image.data)
    tv.io.write(path, tv.io.Image(image.data[:5] + 1, "ZYX"), overwrite=True)
    np.testing.assert_array_equal(tv.io.read(path).data, image.data[:5] + 1)


def test_a_folder_that_is_no_store_is_never_replaced(image, tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").touch()
    with pytest.raises(FileExistsError, match="no zarr store"):
        tv.io.write(tmp_path / "a.zarr", image, overwrite=True)


def test_a_full_disk_leaves_nothing(image, tmp_path, monkeypatch):
    def half_write(path, *_, **__):
        path.write_bytes(b"II*\0")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tifffile, "imwrite", half_write)
    with pytest.raises(OSError, match="No space"):
        tv.io.write(tmp_path / "a.tif", image)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "cause"), [("a.png", "one plane"), ("a.jpg", "must end in"), ("a.mrc", "cannot hold")]
)
def test_a_format_that_cannot_hold_the_image_says_so(name, cause, stack, tmp_path):
    with pytest.raises(ValueError, match=cause):
        tv.io.write(tmp_path / name, tv.io.Image(stack, "CYX"))


def test_channel_names_and_colours_are_read(tmp_path):
    pixels = np.zeros((2, 8, 9), np.uint8)
    stated = {"axes": "CYX", "Channel": {"Name": ["DAPI", "<GFP>"], "Color": [65535, -16776961]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", pixels, metadata=stated)
    (store,) = tv.io.write(tmp_path / "a.ome.zarr", tv.io.Image(pixels, "CYX"))
    assert tv.io.read(store).channels == ()
    entries = [{"label": "DAPI", "color": "0000FF"}, {"label": "<GFP>", "color": "FF0000"}]
    attributes = zarr.open_group(store).attrs
    attributes["ome"] = attributes["ome"] | {"omero": {"channels": entries}}
    for path in (tmp_path / "a.ome.tif", store):
        found = [(channel.name, channel.colour) for channel in tv.io.read(path).channels]
        assert found == [("DAPI", "#0000ff"), ("<GFP>", "#ff0000")]
