"""PNG and JPEG, as Pillow shows them."""

import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise.io.metadata import Metadata


@pytest.fixture
def colours(rng):
    return rng.integers(0, 256, (8, 12, 3), np.uint8)


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_every_exif_orientation(name, colours, tmp_path):
    for orientation in range(10):
        exif = PIL.Image.Exif()
        exif[274] = orientation
        PIL.Image.fromarray(colours).save(tmp_path / name, exif=exif)
        with PIL.Image.open(tmp_path / name) as file:
            shown = PIL.ImageOps.exif_transpose(file)
        np.testing.assert_array_equal(tv.io.read(tmp_path / name).data, shown)


@pytest.mark.parametrize(
    ("mode", "options", "shown"),
    [
        ("P", {}, "RGB"),
        ("P", {"transparency": 40}, "RGBA"),
        ("LA", {}, "LA"),
        ("RGBA", {}, "RGBA"),
        ("1", {}, "L"),
    ],
)
def test_palettes_and_alpha_look_the_same(mode, options, shown, colours, tmp_path):
    PIL.Image.fromarray(colours).convert(mode).save(tmp_path / "a.png", **options)
    tv.io.write(tmp_path / "b.png", tv.io.read(tmp_path / "a.png"))
    with PIL.Image.open(tmp_path / "a.png") as before, PIL.Image.open(tmp_path / "b.png") as after:
        np.testing.assert_array_equal(after, before.convert(shown))


def test_an_inverted_image_looks_inverted(colours, tmp_path):
    image = tv.io.Image(colours[..., 0], "YX", metadata=Metadata(is_inverted=True))
    with pytest.warns(UserWarning, match="255 less each value"):
        (path,) = tv.io.write(tmp_path / "a.png", image)
    with PIL.Image.open(path) as file:
        np.testing.assert_array_equal(file, 255 - image.data)


def test_png_keeps_name_time_size_and_profile(colours, tmp_path):
    stated = Metadata(name='細胞 "1"', acquired="2020-01-02T03:04:05")
    units = dict.fromkeys("YX", "nanometer")
    image = tv.io.Image(colours, "YXS", {"Y": 200, "X": 100}, units, metadata=stated)
    read = tv.io.read(tv.io.write(tmp_path / "a.png", image)[0])
    assert (read.metadata, read.spacing) == (stated, {"Y": 0.2, "X": 0.1})
    PIL.Image.fromarray(colours).save(tmp_path / "b.jpg", icc_profile=b"profile")
    tv.io.write(tmp_path / "b.png", tv.io.read(tmp_path / "b.jpg"))
    with PIL.Image.open(tmp_path / "a.png") as named, PIL.Image.open(tmp_path / "b.png") as other:
        assert (named.text["Title"], other.info["icc_profile"]) == (stated.name, b"profile")


def test_what_cannot_be_done_is_refused(colours, tmp_path):
    with pytest.raises(ValueError, match="at most 4 samples"):
        tv.io.write(tmp_path / "a.png", tv.io.Image(np.tile(colours, 2), "YXS"))
    PIL.Image.fromarray(np.tile(colours, (9, 9, 1))).save(path := tmp_path / "a.jpg")
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="truncated"):
        tv.io.read(path)
