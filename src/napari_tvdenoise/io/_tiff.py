"""TIFF: plain, ImageJ, OME, BigTIFF and the other kinds that tifffile knows."""

import json
import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_tvdenoise.io._formats import choose_series
from napari_tvdenoise.io._guards import (
    check_fits,
    check_held,
    check_shape,
    plane_chunks,
)
from napari_tvdenoise.io._image import Image, affine_from, arranged, columns_of
from napari_tvdenoise.io._npy import mapped
from napari_tvdenoise.io._units import SYMBOLS, unit_named
from napari_tvdenoise.lazy import LazyArray, wrap

_WIDER = {"float16": np.float32, "int64": np.float64, "uint64": np.float64}
"""What stands in for the types that OME lacks."""


def read(path: Path, series: int | None = None) -> Image:
    """Read one series lazily."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        index = _choose(file.series, series)
        chosen = file.series[index]
        shape, dtype = tuple(chosen.shape), chosen.dtype
        check_shape(shape)
        if chosen.dataoffset is not None:
            check_held(path, shape, dtype, chosen.dataoffset)
            lazy = mapped(
                path, shape, dtype.newbyteorder(file.byteorder), chosen.dataoffset
            )
        else:
            files = _check_pages(chosen)
            lazy = LazyArray(_Decoder(path.resolve(), index), shape, dtype, files)
        axes = _name_axes(chosen.axes)
        spacing, units, columns = _geometry(file, index)
    affine = affine_from(columns, axes) if columns else None
    return Image(wrap(lazy, plane_chunks(shape, axes)), axes, spacing, units, affine)


class _Decoder:
    """Decodes the strips or tiles that a window touches, opening the file when first asked."""

    def __init__(self, path: Path, series: int) -> None:
        self._path, self._series = path, series

    def __reduce__(self) -> tuple[Any, ...]:
        return _Decoder, (self._path, self._series)

    @cached_property
    def _array(self) -> Any:
        import zarr

        with tifffile.TiffFile(self._path) as file:
            # The store opens the file again for each read, and holds nothing open.
            return zarr.open_array(file.series[self._series].aszarr(level=0), mode="r")

    def __call__(self, window: tuple[slice, ...]) -> NDArray[Any]:
        try:
            return np.asarray(self._array[window])
        except RuntimeError as error:  # What the codecs raise.
            raise ValueError(
                f"{self._path.name} holds damaged pixels: {error}"
            ) from None


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise what tifffile only logs, before it carries on with what is left of a file."""
    faults: list[str] = []
    reader = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.thread == reader and (
            record.levelno >= logging.ERROR or "missing" in text
        ):
            faults.append(text.rpartition("> ")[2])
        return record.thread != reader

    logger = tifffile.logger()
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if faults:
        raise ValueError(f"it is truncated or damaged ({faults[0]})")


def _choose(found: list[Any], series: int | None) -> int:
    # Thumbnails and labels are not worth asking about.
    if series is None and all(16 * other.size <= found[0].size for other in found[1:]):
        found = found[:1]
    return choose_series([f"{s.axes} {s.shape}" for s in found], series)


def _check_pages(series: Any) -> tuple[Path, ...]:
    """Check that every strip or tile is there, and return the files that hold them."""
    key = series.keyframe
    check_fits(key.chunks, series.dtype)
    files = {}
    for page in series:
        if page is None:
            raise ValueError("it is truncated: some of its planes are missing")
        handle = page.parent.filehandle
        files[Path(handle.path)] = None
        stored = np.add(page.dataoffsets, page.databytecounts)
        short = (
            key.compression == 1
            and 8 * sum(page.databytecounts) < key.size * key.bitspersample
        )
        if len(stored) < math.prod(key.chunked) or stored.max() > handle.size or short:
            raise ValueError(f"it is truncated: its header claims shape {series.shape}")
    return tuple(files)


def _name_axes(letters: str) -> str:
    """Read axes that the file does not name as depth, then as time."""
    free = [a for a in "ZTABDFGJ" if a not in letters]
    named = [free.pop(0) if a in "QI" else a for a in reversed(letters)]
    return "".join(reversed(named))


def _geometry(file: Any, index: int) -> tuple[dict[str, float], dict[str, str], Any]:
    if file.ome_metadata:
        images = tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", [])
        images = images if isinstance(images, list) else [images]
        if index < len(images):
            return _ome_geometry(images[index])
    page = file.series[index].keyframe
    imagej = file.imagej_metadata or {}
    # A resolution in dots per inch is for printing, unless ImageJ names its unit.
    unit = imagej.get("unit") or {3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    spacing = {
        "Z": imagej.get("spacing", 1.0 if imagej.get("unit") else 0),
        "T": imagej.get("finterval", 0),
    }
    if unit or imagej:
        spacing |= {
            a: 1 / dots for a, dots in zip("XY", page.resolution, strict=True) if dots
        }
    units = {a: unit_named(imagej.get(f"{a.lower()}unit", unit)) for a in "ZYX"}
    return spacing, units | {"T": unit_named(imagej.get("tunit", "s"))}, None


def _ome_geometry(
    image: dict[str, Any],
) -> tuple[dict[str, float], dict[str, str], Any]:
    keys = {a: f"PhysicalSize{a}" for a in "ZYX"} | {"T": "TimeIncrement"}
    pixels = image["Pixels"]
    spacing = {a: float(pixels.get(key, 0)) for a, key in keys.items()}
    units = {
        a: unit_named(pixels.get(f"{key}Unit", "s" if a == "T" else "um"))
        for a, key in keys.items()
    }
    try:
        return spacing, units, json.loads(image["Description"])["tvdenoise"]["affine"]
    except (KeyError, TypeError, ValueError):  # It is not ours.
        return spacing, units, None


def arrange(image: Image) -> Image:
    """Put the plane last, and leave the other axes in their order."""
    if not {"X", "Y"} <= set(image.axes):
        raise ValueError(
            f"TIFF needs the axes Y and X, not {image.axes!r}: choose .npy"
        )
    kept = image.axes.endswith(("YX", "YXS")) and set(image.axes) <= set("TCZYXS")
    return image if kept else arranged(image, "TCZYXS", "OME-TIFF")[0]


def write(path: Path, image: Image) -> None:
    """Write OME-TIFF. OME has no affine, so that goes in the image's description."""
    data = image.data.astype(
        _WIDER.get(image.data.dtype.name, image.data.dtype), copy=False
    )
    metadata: dict[str, Any] = {"axes": image.axes}
    for axis, size in image.spacing.items():
        if axis in "TZYX":
            key = "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}"
            metadata[key] = size
            if axis != "T" or axis in image.units:
                metadata[f"{key}Unit"] = SYMBOLS.get(image.units.get(axis, ""), "pixel")
    if image.affine is not None:
        columns = {name: column.tolist() for name, column in columns_of(image).items()}
        metadata["Description"] = json.dumps({"tvdenoise": {"affine": columns}})
    samples = data.shape[-1] if "S" in image.axes else 1
    tifffile.imwrite(
        path,
        data,
        ome=True,
        metadata=metadata,
        photometric="rgb" if samples in (3, 4) else "minisblack",
        planarconfig="contig" if samples > 1 else None,
    )
