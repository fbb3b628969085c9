"""MRC, as electron microscopy uses it."""

from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from napari_tvdenoise.io._format import Format, Wishes
from napari_tvdenoise.io._guards import check_held
from napari_tvdenoise.io._image import Image, affine_from, arranged, columns_of, length_unit
from napari_tvdenoise.io._raw import mapped
from napari_tvdenoise.io._units import METRES
from napari_tvdenoise.lazy import wrap

_TYPES = (np.int8, np.uint8, np.int16, np.uint16, np.float16, np.float32)


def read(path: Path) -> Image:
    """Read lazily, with the axes in the order that the header maps them."""
    with mrcfile.open(path, header_only=True, permissive=True) as file:
        header, voxel = file.header, file.voxel_size
    shape = tuple(map(int, mrcfile.utils.data_shape_from_header(header)))
    dtype = mrcfile.utils.data_dtype_from_header(header)
    start = int(header.nbytes + header.nsymbt)
    check_held(path, shape, dtype, start)

    mapping = [int(header.maps), int(header.mapr), int(header.mapc)]
    space = "".join("XYZ"[k - 1] for k in mapping) if sorted(mapping) == [1, 2, 3] else "ZYX"
    # Space group 0 marks a stack of separate images, such as a tilt series.
    axes = "TYX" if len(shape) == 3 and header.ispg == 0 else f"T{space}"[-len(shape) :]
    sizes = {a: float(voxel[a.lower()]) for a in "XYZ"}
    affine = None
    if sizes["X"] > 0 and sizes["Y"] > 0:
        steps = dict(zip("XYZ", _cell(header.cellb.item()), strict=True))
        columns = {a: steps[a] * (sizes[a] if sizes[a] > 0 else 1.0) for a in "XYZ"}
        firsts = zip(space, (header.nzstart, header.nystart, header.nxstart), strict=True)
        origin = np.array(header.origin.item())
        if not origin.any():
            origin = np.sum([columns[a] * int(first) for a, first in firsts], axis=0)
        affine = affine_from(columns | {"origin": origin}, axes)
    data = wrap(mapped(path, shape, dtype, start), [*[1] * (len(shape) - 2), *shape[-2:]])
    return Image(data, axes, sizes, dict.fromkeys("XYZ", "angstrom"), affine)


def _cell(degrees: tuple[float, ...]) -> Any:
    """Return the unit vectors of a crystal's axes, given the angles between them."""
    bc, ac, ab = (np.cos(np.radians(angle)) if angle not in (0, 90) else 0 for angle in degrees)
    return np.linalg.cholesky([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]])


def arrange(image: Image) -> Image:
    """Put the axes in MRC's order."""
    if not {"X", "Y"} <= set(image.axes):
        raise ValueError(f"MRC needs the axes Y and X, not {image.axes!r}: choose .npy")
    return arranged(image, "TZYX", "MRC")[0]


def write(path: Path, image: Image) -> None:
    """Write in ångströms. A type that MRC lacks becomes float32."""
    data = image.data if image.data.dtype in _TYPES else image.data.astype(np.float32)
    unit = length_unit(image)
    scale = METRES[unit] / METRES["angstrom"] if unit else 1.0
    columns = columns_of(image)
    x, y, z = (columns[a] / np.linalg.norm(columns[a]) for a in "XYZ")
    with mrcfile.new(path, np.ascontiguousarray(data), overwrite=True) as file:
        if image.axes == "TYX":
            file.set_image_stack()
        file.voxel_size = tuple(scale * image.spacing.get(a, bool(image.spacing)) for a in "XYZ")
        file.header.origin = tuple(scale * columns["origin"])
        file.header.cellb = tuple(np.degrees(np.arccos([y @ z, x @ z, x @ y])))


class Mrc(Format):
    """MRC."""

    name, title = "mrc", "MRC"
    suffixes = (".mrc", ".mrcs", ".map", ".rec")
    written = (".mrc", ".mrcs", ".map", ".rec")
    results_as = ".mrc"

    def read(self, path: Path, index: int) -> Image:
        return read(path)

    def arrange(self, image: Image) -> Image:
        return arrange(image)

    def write(self, path: Path, suffix: str, image: Image, wishes: Wishes) -> None:
        write(path, image)
