"""PNG and JPEG."""

import struct
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np

from napari_tvdenoise.io._format import Format, Wishes
from napari_tvdenoise.io._guards import check_fits
from napari_tvdenoise.io._image import Image, arranged


def read(path: Path) -> Image:
    """Read into memory."""
    content = path.read_bytes()
    if content.startswith(b"\x89PNG"):
        # Pillow, under imageio, would cut colour of 16 bits down to 8.
        width, height, bits = struct.unpack_from(">IIB", content, 16)
        check_fits((height, width), np.uint16)
        if width * height * bits > 8 * 1100 * len(content):  # Deflate's best ratio.
            raise ValueError(f"it is truncated: its header claims {width}×{height} pixels")
        data = imagecodecs.png_decode(content)
    else:
        grey = iio.immeta(content, index=0, plugin="pillow").get("mode") == "L"
        data = iio.imread(content, index=0, plugin="pillow", mode="L" if grey else "RGB")
    return Image(data, "YXS"[: data.ndim])


def arrange(image: Image) -> Image:
    """Check that an image is one plane of 8 or 16 bits."""
    if sorted(image.axes) not in (["X", "Y"], ["S", "X", "Y"]):
        raise ValueError(
            f"PNG holds one plane, not the axes {image.axes!r}: choose .ome.tif or .ome.zarr"
        )
    if image.data.dtype not in (np.uint8, np.uint16):
        raise ValueError(
            f"PNG holds uint8 or uint16, not {image.data.dtype}: ask for such a dtype, or "
            "choose .ome.tif"
        )
    return arranged(image, "YXS", "PNG")[0]


def write(path: Path, image: Image) -> None:
    """Write a PNG."""
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(image.data)))


class Picture(Format):
    """PNG and JPEG."""

    name, title = "picture", "PNG and JPEG"
    suffixes = (".png", ".jpg", ".jpeg")
    written = (".png",)
    results_as = ".ome.tif"
    maps_as = ".ome.tif"

    def read(self, path: Path, index: int) -> Image:
        return read(path)

    def arrange(self, image: Image) -> Image:
        return arrange(image)

    def write(self, path: Path, suffix: str, image: Image, wishes: Wishes) -> None:
        write(path, image)
