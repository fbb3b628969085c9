"""TIFF: plain, ImageJ, OME, BigTIFF and the other kinds that tifffile knows."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_tvdenoise.io._format import Series
from napari_tvdenoise.io._guards import check_fits, check_held, check_shape, plane_chunks
from napari_tvdenoise.io._image import Image, affine_from, arranged, columns_of
from napari_tvdenoise.io._metadata import Channel, Metadata
from napari_tvdenoise.io._raw import mapped
from napari_tvdenoise.io._units import SYMBOLS, unit_named
from napari_tvdenoise.io.formats.tiff.segments import Segments
from napari_tvdenoise.lazy import LazyArray, wrap

_WIDER = {"float16": np.float32, "int64": np.float64, "uint64": np.float64}
"""What stands in for the types that OME lacks."""


def read(path: Path, index: int) -> Image:
    """Read one series lazily."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        chosen = file.series[index]
        shape, dtype = tuple(chosen.shape), chosen.dtype
        check_shape(shape)
        axes = _name_axes(chosen.axes)
        if chosen.dataoffset is not None:
            check_held(path, shape, dtype, chosen.dataoffset)
            stored = dtype.newbyteorder(file.byteorder)
            lazy = mapped(path, shape, stored, chosen.dataoffset)
        elif shape[-chosen.keyframe.ndim :] == chosen.keyframe.shape:
            segments = Segments(chosen, path, index)
            lazy = LazyArray(segments, shape, dtype, segments.files)
        else:  # Its pages are not planes of the array.
            check_fits(shape, dtype)
            lazy = LazyArray.holding(chosen.asarray())
        spacing, units, columns = _geometry(file, index)
        channels = _channels(file, index, dict(zip(axes, shape, strict=True)).get("C", 1))
        guessed = axes != chosen.axes
    affine = affine_from(columns, axes) if columns else None
    data = wrap(lazy, plane_chunks(shape, axes))
    return Image(
        data, axes, spacing, units, affine, metadata=Metadata(channels=channels), _guessed=guessed
    )


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise what tifffile only logs, before it carries on with what is left of a file."""
    faults: list[str] = []
    reader = threading.get_ident()

    def note(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.thread == reader and (record.levelno >= logging.ERROR or "missing" in text):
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


def series(path: Path) -> list[Series]:
    """List the series."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        found = file.series
        return [Series("", f"{s.axes} {s.shape}", 16 * s.size <= found[0].size) for s in found]


def _name_axes(letters: str) -> str:
    """Read axes that the file does not name as depth, then as time."""
    free = [a for a in "ZTABDFGJ" if a not in letters]
    named = [free.pop(0) if a in "QI" else a for a in reversed(letters)]
    return "".join(reversed(named))


def _listed(entry: Any) -> list[Any]:
    return entry if isinstance(entry, list) else [entry]


def _ome_image(file: Any, index: int) -> dict[str, Any] | None:
    if not file.ome_metadata:
        return None
    images = _listed(tifffile.xml2dict(file.ome_metadata)["OME"].get("Image", []))
    return images[index] if index < len(images) else None


def _ome_channel(entry: dict[str, Any] | None) -> Channel:
    name, packed = (entry or {}).get("Name", ""), (entry or {}).get("Color")
    # Red, green, blue and alpha, in one signed integer.
    return Channel(str(name), f"#{packed >> 8 & 0xFFFFFF:06x}" if isinstance(packed, int) else None)


def _channels(file: Any, index: int, count: int) -> tuple[Channel, ...]:
    if image := _ome_image(file, index):
        return tuple(map(_ome_channel, _listed(image["Pixels"].get("Channel", []))))
    imagej = file.imagej_metadata or {}
    # ImageJ labels each plane, channels first. Only labels that repeat name a channel.
    labels = [str(label).partition("\n")[0] for label in _listed(imagej.get("Labels", []))]
    names = labels[:count] if count > 1 and labels[:-count] == labels[count:] else []
    tables = (np.asarray(table) for table in _listed(imagej.get("LUTs", [])))
    colours = ["#" + bytes(t[:, -1].tolist()).hex() for t in tables if t.shape == (3, 256)]
    return tuple(Channel(name or "", colour) for name, colour in zip_longest(names, colours))


def _geometry(file: Any, index: int) -> tuple[dict[str, float], dict[str, str], Any]:
    if image := _ome_image(file, index):
        return _ome_geometry(image)
    page = file.series[index].keyframe
    imagej = file.imagej_metadata or {}
    # A resolution in dots per inch is for printing, unless ImageJ names its unit.
    unit = imagej.get("unit") or {3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit)
    spacing = {
        "Z": imagej.get("spacing", 1.0 if imagej.get("unit") else 0),
        "T": imagej.get("finterval", 0),
    }
    if unit or imagej:
        spacing |= {a: 1 / dots for a, dots in zip("XY", page.resolution, strict=True) if dots}
    units = {a: unit_named(imagej.get(f"{a.lower()}unit", unit)) for a in "ZYX"}
    return spacing, units | {"T": unit_named(imagej.get("tunit", "s"))}, None


def _ome_geometry(image: dict[str, Any]) -> tuple[dict[str, float], dict[str, str], Any]:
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
        raise ValueError(f"TIFF needs the axes Y and X, not {image.axes!r}: choose .npy")
    kept = image.axes.endswith(("YX", "YXS")) and set(image.axes) <= set("TCZYXS")
    return image if kept else arranged(image, "TCZYXS", "OME-TIFF")[0]


def write(path: Path, image: Image) -> None:
    """Write OME-TIFF. OME has no affine, so that goes in the image's description."""
    data = image.data.astype(_WIDER.get(image.data.dtype.name, image.data.dtype), copy=False)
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
