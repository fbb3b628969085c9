"""Folders of files, stacked by what their names count."""

import pickle

import numpy as np
import pytest
import tifffile

import napari_tvdenoise as tv


def stacked(folder, names):
    """Return the image of files that each hold their place in `names`, and those places."""
    for k, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", np.full((5, 6), k, np.uint8))
    image = tv.io.read(folder)
    return image, np.asarray(pickle.loads(pickle.dumps(image.data)))[..., 0, 0].tolist()


@pytest.mark.parametrize(
    ("names", "axes", "places"),
    [
        (
            [f"img_z{z:02}_ch{c:02}" for z in (0, 1, 2) for c in (0, 1)],
            "CZ",
            [[0, 2, 4], [1, 3, 5]],
        ),
        ([f"day3_t{t}_pos{p}" for t in (9, 10) for p in (1, 5)], "RT", [[0, 2], [1, 3]]),
        ([f"{9 - 2 * t - z}_T{t}Z{z}" for t in (0, 1) for z in (0, 1)], "TZ", [[0, 1], [2, 3]]),
        (["z0.0", "z0.25", "z0.5", "z0.75"], "Z", [0, 1, 2, 3]),
        (["frame1", "frame2"], "T", [0, 1]),
        (["s9", "s10"], "Z", [0, 1]),
        (["a", "b"], "Z", [0, 1]),
        (["only"], "Z", [0]),
    ],
)
def test_each_number_is_an_axis(names, axes, places, tmp_path):
    image, found = stacked(tmp_path, names)
    assert (image.axes, found) == (axes + "YX", places)


@pytest.mark.parametrize(
    ("names", "said", "axes", "places"),
    [
        (["a_0_0", "a_0_1", "a_1_0", "a_1_1"], "axes T, Z", "TZ", [[0, 1], [2, 3]]),
        (["z0_c0", "z0_c1", "z1_c0"], "full grid", "Z", [0, 1, 2]),
        (["z1", "z2", "z4"], "may be missing", "Z", [0, 1, 2]),
        (["max", "z1", "z2"], "no one pattern", "Z", [0, 1, 2]),
    ],
)
def test_what_is_assumed_is_said(names, said, axes, places, tmp_path):
    with pytest.warns(UserWarning, match=said):
        image, found = stacked(tmp_path, names)
    assert (image.axes, found) == (axes + "YX", places)


@pytest.mark.parametrize("dyes", [("w1DAPI", "w2GFP"), ("DAPI", "GFP")])
def test_words_name_channels(dyes, tmp_path):
    with pytest.warns(UserWarning, match="axes C, T"):
        image, found = stacked(tmp_path, [f"a_{dye}_t{t}" for dye in dyes for t in (1, 2)])
    assert (image.axes, found) == ("TCYX", [[0, 2], [1, 3]])
    assert [channel.name for channel in image.channels] == ["DAPI", "GFP"]
