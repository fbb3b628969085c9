"""MRC, against mrcfile."""

import io
import struct

import mrcfile
import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise.io.image import relabelled, resized

IMOD = 1146047817


@pytest.fixture
def pixels(rng):
    return rng.normal(size=(5, 8, 9)).astype(np.float32)


def save(path, pixels, extended=b"", **fields):
    compression = {".gz": "gzip", ".bz2": "bzip2"}.get(path.suffix)
    with mrcfile.new(path, pixels, compression) as file:
        file.voxel_size = 2, 3, 4
        if extended:
            file.set_extended_header(np.frombuffer(extended, "V1").copy())
        for name, value in fields.items():
            file.header[name] = value
    return path


def patch(path, at, layout, *values):
    held = bytearray(path.read_bytes())
    struct.pack_into(layout, held, at, *values)
    path.write_bytes(held)


@pytest.mark.parametrize(
    ("name", "fields", "axes"),
    [
        ("a.mrcs", {}, "TYX"),
        ("a.st", {}, "TYX"),
        ("a.ALI", {}, "TYX"),
        ("a.mrcs.gz", {}, "TYX"),
        ("a.mrc", {"ispg": 0}, "TYX"),
        ("a.mrc", {"extended": bytes(40), "exttyp": b"SERI"}, "TYX"),
        ("a.map.gz", {}, "ZYX"),
        ("a.mrc.bz2", {}, "ZYX"),
        ("a.rec", {"ispg": 0, "mz": 1}, "TYX"),
    ],
)
def test_separate_images_are_no_volume_before_or_after(name, fields, axes, pixels, tmp_path):
    image = tv.io.read(save(tmp_path / name, pixels, **fields))
    (written,) = tv.io.write(tmp_path / "out.mrc", image)
    assert image.axes == tv.io.read(written).axes == axes
    with mrcfile.open(written) as file:
        assert file.is_image_stack() == (axes == "TYX")
        assert (file.voxel_size.x, file.voxel_size.y) == (2, 3)
        np.testing.assert_array_equal(file.data, pixels)


def test_an_old_tomogram_of_imod_is_a_volume(pixels, tmp_path):
    with pytest.warns(UserWarning, match="taken for a volume"):
        image = tv.io.read(save(tmp_path / "a.rec", pixels, ispg=0))
    assert tv.io.read(tv.io.write(tmp_path / "b.mrc", image)[0]).axes == "ZYX"


@pytest.mark.parametrize(
    ("version", "stamp", "dtype"),
    [(0, (IMOD, 0), "u1"), (20140, (IMOD, 1), "i1"), (0, (0, 0), "u1"), (20140, (0, 0), "i1")],
)
def test_the_sign_of_bytes(version, stamp, dtype, tmp_path):
    stored = np.arange(240, dtype="u1").reshape(4, 6, 10)
    path = save(tmp_path / "a.mrc", stored.view("i1"), nversion=version, dmin=0, dmax=239)
    patch(path, 152, "<2i", *stamp)
    image = tv.io.read(path)
    np.testing.assert_array_equal(image.data, stored.view(dtype))
    (written,) = tv.io.write(tmp_path / "b.mrc", image)
    np.testing.assert_array_equal(mrcfile.read(written), stored.view(dtype))
    signed = tv.io.Image(stored.view("i1"), "ZYX")
    (written,) = tv.io.write(tmp_path / "c.mrc", signed, like=image)
    np.testing.assert_array_equal(tv.io.read(written).data, signed.data)


def assert_same(written, path):
    with mrcfile.open(path) as before, mrcfile.open(written) as after:
        np.testing.assert_array_equal(after.data, before.data)
        assert after.extended_header.tobytes() == before.extended_header.tobytes()
        for name in set(before.header.dtype.names) - {"dmean", "rms", "nversion", "machst"}:
            assert after.header[name].tolist() == before.header[name].tolist(), name


CRYSTAL = {"ispg": 4, "mapc": 3, "mapr": 1, "maps": 2, "mx": 40, "nystart": -3, "exttyp": b"CCP4"}


@pytest.mark.parametrize("order", "<>")
def test_the_header_comes_back(order, pixels, tmp_path):
    pixels = pixels.astype(f"{order}f4")
    path = save(tmp_path / "a.map", pixels, b"X,Y,Z".ljust(80), cellb=(90, 94, 90), **CRYSTAL)
    image = tv.io.read(path)
    assert image.axes == "YXZ"
    (written,) = tv.io.write(tmp_path / "b.mrc", image)
    assert_same(written, path)
    assert mrcfile.validate(written, io.StringIO())

    wider = resized(image, {"Y": 7})
    again = tv.io.read(tv.io.write(tmp_path / "c.mrc", wider)[0])
    assert again.spacing == pytest.approx(wider.spacing)
    np.testing.assert_allclose(again.affine, wider.affine, atol=1e-5)


def test_a_stack_that_is_declared_a_volume_is_written_as_one(pixels, tmp_path):
    path = save(tmp_path / "a.st", pixels, bytes(40), exttyp=b"SERI")
    image = tv.io.read(tv.io.write(tmp_path / "b.mrc", relabelled(tv.io.read(path), "ZYX"))[0])
    assert (image.axes, image.spacing) == ("ZYX", {"Z": 4, "Y": 3, "X": 2})


@pytest.mark.parametrize("shape", [(8, 9), (2, 3, 8, 9)])
def test_one_image_and_a_stack_of_volumes(shape, rng, tmp_path):
    path = save(tmp_path / "a.mrc", rng.random(shape, np.float32))
    assert_same(tv.io.write(tmp_path / "b.mrc", tv.io.read(path))[0], path)


def test_a_malformed_cell_does_not_stop_the_pixels(pixels, tmp_path):
    path = save(tmp_path / "a.mrc", pixels, cellb=(10, 170, 10), mz=0, map=b"", machst=0)
    image = tv.io.read(path)
    assert image.spacing == {"Y": 3, "X": 2}
    np.testing.assert_array_equal(mrcfile.read(tv.io.write(tmp_path / "b.mrc", image)[0]), pixels)


def test_a_truncated_compressed_file_is_refused(pixels, tmp_path):
    path = save(tmp_path / "a.map.gz", pixels)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="truncated"):
        tv.io.read(path)


@pytest.mark.parametrize("name", ["emd_3001.map", "emd_3197.mrc"])
def test_real_maps_come_back_whole(name, data, tmp_path):
    path = data / "formats" / name
    assert_same(tv.io.write(tmp_path / "a.mrc", tv.io.read(path))[0], path)
