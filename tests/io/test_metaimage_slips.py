"""MetaImage headers that were written by hand, or have outlived a change to their data."""

import gzip
import zlib

import numpy as np
import pytest

import napari_tvdenoise as tv

PIXELS = np.arange(60, dtype=">i2").reshape(3, 4, 5)
HEADER = """BinaryDataByteOrderMSB = True
NDims = 3
DimSize = 5 4 3
ElementSpacing = 0.5 1 2
ElementType = MET_SHORT
ElementDataFile = a.raw
"""
SPACING = "ElementSpacing = 0.5 1 2\n"


def read(folder, header, name="a.raw", pack=bytes):
    (folder / name).write_bytes(pack(PIXELS.tobytes()))
    (folder / "a.mhd").write_text(header, encoding="utf-8")
    return tv.io.read(folder / "a.mhd")


@pytest.mark.parametrize(
    ("header", "name", "pack"),
    [
        (f"\ufeff{HEADER}", "a.raw", bytes),
        (HEADER.lower(), "A.RAW", bytes),
        (HEADER.replace("0.5", "0,5"), "a.raw", bytes),
        (HEADER.replace(SPACING, "") + SPACING, "a.raw", bytes),
        (HEADER.replace("a.raw", '"C:\\scans\\a.raw"'), "a.raw", bytes),
        (HEADER, "a.raw.gz", gzip.compress),
        (HEADER.replace("a.raw", "a.raw.gz"), "a.raw.gz", gzip.compress),
        (f"CompressedData = True\n{HEADER}", "a.raw.gz", gzip.compress),
        (f"CompressedData = True\n{HEADER}", "a.raw", bytes),
        (HEADER, "a.raw", zlib.compress),
    ],
)
def test_a_slip_whose_meaning_is_plain(header, name, pack, tmp_path):
    image = read(tmp_path, header, name, pack)
    np.testing.assert_array_equal(image.data.T, PIXELS)
    assert image.spacing == {"X": 0.5, "Y": 1, "Z": 2}


@pytest.mark.parametrize(("sizes", "cause"), [("5 4", "3 dimensions, and 2"), ("5x4x3", "DimSize")])
def test_sizes_that_do_not_add_up_are_refused(sizes, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, HEADER.replace("5 4 3", sizes))


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("SHORT", "UCHAR", "holds more"), ("1 2", "1", "ElementSpacing")]
)
def test_what_is_left_out_is_named(old, new, cause, tmp_path):
    with pytest.warns(UserWarning, match=cause):
        read(tmp_path, HEADER.replace(old, new))
