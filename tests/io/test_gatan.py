import struct

import numpy as np
import pytest

from napari_tvdenoise import io

CODES = {"uint16": 4, "uint32": 5, "float32": 6}


def group(members):
    pairs = members.items() if isinstance(members, dict) else [("", x) for x in members]
    return struct.pack(">2bQ", 0, 1, len(members)) + b"".join(tag(*pair) for pair in pairs)


def tag(name, value):
    if isinstance(value, dict | list):
        kind, body = 20, group(value)
    else:
        if isinstance(value, str):
            value = np.frombuffer(value.encode("utf-16-le"), "uint16")
        code = CODES[value.dtype.name]
        info = (20, code, value.size) if value.ndim else (code,)
        kind, body = 21, b"%%%%" + np.array([len(info), *info], ">i8").tobytes() + value.tobytes()
    return struct.pack(">BH", kind, len(name)) + name.encode() + struct.pack(">Q", len(body)) + body


def picture(pixels, units, kind=10):
    steps = [{"Scale": np.float32(0.5 * (k + 1)), "Units": unit} for k, unit in enumerate(units)]
    data = {"Calibrations": {"Dimension": steps}, "Data": pixels, "DataType": np.uint32(kind)}
    return {"ImageData": data | {"Dimensions": list(np.uint32(pixels.shape[::-1]))}, "Name": "é"}


def save(path, image):
    thumbnail = picture(np.zeros((2, 2), "uint32"), ["", ""], 23)
    root = group({"ImageList": [thumbnail, image], "Thumbnails": [{"ImageIndex": np.uint32(0)}]})
    path.write_bytes(struct.pack(">IQI", 4, len(root), 1) + root + bytes(8))
    return path


@pytest.fixture
def stack(rng):
    return rng.integers(0, 999, (3, 5, 7), np.uint16)


@pytest.mark.parametrize(
    ("units", "axes", "spacing"),
    [
        (["nm", "nm", "µm"], "ZYX", {"X": 0.5, "Y": 1, "Z": 1500}),
        (["nm", "nm", "eV"], "EYX", {"X": 0.5, "Y": 1}),
        (["1/nm", "1/nm", ""], "TYX", {}),
    ],
)
def test_the_units_name_the_axes(stack, tmp_path, units, axes, spacing):
    image = io.read(save(tmp_path / "a.dm4", picture(stack, units)))
    assert (image.axes, image.spacing, image.metadata.name) == (axes, pytest.approx(spacing), "é")
    np.testing.assert_array_equal(image.data, stack)


def test_what_is_no_real_image_is_refused(stack, tmp_path):
    with pytest.raises(ValueError, match="complex"):
        io.read(save(tmp_path / "a.dm4", picture(stack, "", 3)))
    path = save(tmp_path / "a.dm4", picture(stack, ""))
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="truncated"):
        io.read(path)
