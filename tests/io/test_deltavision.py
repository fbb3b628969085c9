import struct

import numpy as np
import pytest
from typer.testing import CliRunner

from napari_tvdenoise import io
from napari_tvdenoise.cli.commands import app
from napari_tvdenoise.io.metadata import TRANSMITTED, ChannelInfo, Optics


@pytest.fixture
def stack(rng):
    return rng.integers(1, 999, (3, 2, 4, 10, 12), np.uint16)


def save(path, stack, axes="TCZ", order="<", times=None):
    """Write a stack along TCZYX with its sections along `axes`."""
    moved = ["TCZ".index(a) for a in axes]
    records = np.zeros((*stack.shape[:3], 40), "f4")
    records[..., 9], records[:, 0, :, 18] = 5 + 2 * np.arange(len(stack))[:, None, None], 475
    extended = records.transpose(*moved, 3).tobytes()
    header = bytearray(1024)
    sizes = 12, 10, stack[..., 0, 0].size, 6, 0, 0, 0, 1, 1, 1, 0.1, 0.1, 0.3
    struct.pack_into(f"{order}10i3f", header, 0, *sizes)
    struct.pack_into(f"{order}ih", header, 92, len(extended), -16224)
    struct.pack_into(f"{order}2h", header, 128, 8, 32)
    struct.pack_into(f"{order}h", header, 162, 10612)
    count = len(stack) if times is None else times
    struct.pack_into(f"{order}2h", header, 180, count, ["CTZ", "TZC", "TCZ"].index(axes))
    struct.pack_into(f"{order}3h", header, 196, 2, 525, -50)
    pixels = stack.transpose(*moved, 3, 4).astype(f"{order}u2")
    path.write_bytes(header + extended + pixels.tobytes())
    return path


@pytest.mark.parametrize(("name", "axes"), [("a.dv", "CTZ"), ("a.dv", "TZC"), ("a.mrc", "TCZ")])
def test_sections_are_sorted_into_times_and_channels(stack, tmp_path, name, axes):
    image = io.read(save(tmp_path / name, stack, axes))
    assert (image.axes, image.spacing) == (f"{axes}YX", {"T": 2, "Z": 0.3, "Y": 0.1, "X": 0.1})
    np.testing.assert_array_equal(image.data.transpose([*map(image.axes.index, "TCZYX")]), stack)
    assert image.channels == (ChannelInfo("", None, 525, 475), ChannelInfo(kind=TRANSMITTED))
    assert image.metadata.optics == Optics("widefield", 1.42, 1.515, magnification=60)


def test_an_old_file_is_big_endian_and_counts_no_times(stack, tmp_path):
    image = io.read(save(tmp_path / "a.dv", stack[:1], order=">", times=0))
    np.testing.assert_array_equal(image.data, stack[0])


def test_a_file_that_holds_too_little_is_refused(stack, tmp_path):
    path = save(tmp_path / "a.dv", stack)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(ValueError, match="truncated"):
        io.read(path)


def test_channels_under_the_name_mrc_get_a_result_that_holds_them(stack, tmp_path):
    path, folder = save(tmp_path / "a.mrc", stack[:1]), tmp_path / "out"
    words = ["denoise", str(path), "-o", f"{folder}/", "--model", "rof", "--strength", "0"]
    assert CliRunner().invoke(app, words).exit_code == 0
    result = io.read(next(folder.glob("*.mrc")))
    assert (result.axes, result.channels) == ("CZYX", io.read(path).channels)
    np.testing.assert_array_equal(result.data, stack[0])
