"""ImageJ's description and tags, read and written."""

import math
import warnings
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io.formats.tiff import values, vendors
from napari_tvdenoise.io.formats.tiff.description import Description, Kept, colour_of
from napari_tvdenoise.io.formats.tiff.ome import number
from napari_tvdenoise.io.image import Image, known_spacing, length_unit
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata
from napari_tvdenoise.io.units import SECONDS, SYMBOLS, unit_named

_KEPT_LINES = "xorigin", "yorigin", "zorigin", "inverty", "vunit", "fps", "loop", "mode"
_KEPT_TAGS = "Info", "Properties"
_BOUND_TO_PLANES = "Labels", "ROI", "Overlays"
_UNIT_NAMES = {"micrometer": "micron", "second": "sec", "inch": "inch"}
_USUAL_COLOURS = "#ff0000", "#00ff00", "#0000ff", "#ffffff", "#00ffff", "#ff00ff", "#ffff00"
"""What ImageJ gives to channels, in turn."""
_SIGNED_OFFSET = 32768


def notes_of(file: Any) -> dict[str, Any]:
    """Return ImageJ's notes in a file, if it has any."""
    return dict(file.imagej_metadata or {})


def stated(notes: dict[str, Any], page: Any, sides: dict[str, int]) -> Description:
    """Describe an image that ImageJ saved."""
    plain = vendors.plain(page)
    unit = notes.get("unit") or plain.units["X"]
    # ImageJ leaves out a depth of 1. One inch is what is left of a resolution for printing.
    depth = 1 if notes.get("unit") and unit_named(unit) != "inch" else 0
    spacing = vendors.pixel_size(page) | {
        "Z": abs(number(notes.get("spacing", depth)) or 0),
        "T": number(notes.get("finterval")) or 0,
    }
    units = {a: unit_named(notes.get(f"{a.lower()}unit", unit)) for a in "ZYX"}
    kept, count = keeping(Kept(), notes, page, sides), sides.get("C", 1)
    # ImageJ labels each plane, channels first. Only labels that repeat name a channel.
    labels = [str(label).partition("\n")[0] for label in _listed(notes.get("Labels", []))]
    names = labels[:count] if count > 1 and labels[:-count] == labels[count:] else []
    tables = kept.imagej.get("LUTs", [])
    channels = tuple(
        ChannelInfo(name or "", colour) for name, colour in zip_longest(names, map(_colour, tables))
    )
    inverted = bool(tables) and all(_is_inverted(table) for table in tables)
    metadata = Metadata(channels=channels, acquired=plain.metadata.acquired, is_inverted=inverted)
    if "cf" in notes:  # Whether the least value is white then depends on the calibration.
        metadata = replace(metadata, is_inverted=False)
    return Description(spacing, units | {"T": unit_named(notes.get("tunit", "s"))}, metadata, kept)


def keeping(kept: Kept, notes: dict[str, Any], page: Any, sides: dict[str, int]) -> Kept:
    """Add ImageJ's notes to a header."""
    own = {
        key: notes[key] for key in (*_KEPT_LINES, *_KEPT_TAGS, *_BOUND_TO_PLANES) if key in notes
    }
    tables = [np.asarray(table) for table in _listed(notes.get("LUTs", []))]
    if not tables and (table := values.palette(page)) is not None:
        tables = [table]
    if tables and "S" not in sides and all(table.shape == (3, 256) for table in tables):
        own["LUTs"] = tables
    return replace(kept, imagej=own, sides=tuple(sides.get(a, 1) for a in "TZC"))


def _listed(entry: Any) -> list[Any]:
    return entry if isinstance(entry, list) else [entry]


def _is_inverted(table: NDArray[Any]) -> bool:
    return bool((table == table[0]).all() and table[0, 0] > table[0, -1])


def _colour(table: NDArray[Any]) -> str | None:
    """Return the colour of the greatest value. Black is how an inverted grey ends."""
    return colour_of(table[:, -1]) if table[:, -1].any() else None


def describe(image: Image, kept: Kept, planes: NDArray[Any]) -> tuple[str, dict[str, Any]]:
    """Return the description, and the contents of the tags, of a hyperstack.

    Parameters
    ----------
    planes
        With the axes positions, T, Z, C, Y, X and samples.
    """
    places, frames, slices, channels = planes.shape[:4]
    sides = places * frames, slices, channels
    is_rgb = planes.shape[-1] > 1
    lines: dict[str, Any] = {"ImageJ": "1.11a"}
    counts = {
        "images": math.prod(sides),
        "channels": sides[2],
        "slices": slices,
        "frames": sides[0],
    }
    lines |= {key: count for key, count in counts.items() if count > 1}
    if sum(side > 1 for side in sides) > 1:
        lines["hyperstack"] = "true"
    if sides[2] > 1 and not is_rgb:
        lines["mode"] = "grayscale" if image.metadata.is_inverted else "composite"
    lines |= _calibration(image) | {k: kept.imagej[k] for k in _KEPT_LINES if k in kept.imagej}
    tags = {key: kept.imagej[key] for key in _KEPT_TAGS if key in kept.imagej}
    if kept.sides == sides:
        tags |= {key: kept.imagej[key] for key in _BOUND_TO_PLANES if key in kept.imagej}
    named = image.channels or (ChannelInfo(),) * channels
    names = [channel.name for channel in named]
    own = [str(x).partition("\n")[0] for x in _listed(tags.get("Labels", []))][: len(names)]
    if any(names) and own != names:
        tags["Labels"] = names * (sides[0] * slices)
    if not is_rgb:
        ranges = _ranges(planes)
        lines |= {"min": ranges[0], "max": ranges[1]}
        tags |= {"Ranges": ranges} if sides[2] > 1 else {}
        if tables := _tables(named, kept, image.metadata.is_inverted):
            tags["LUTs"] = tables
    return "".join(f"{key}={_escaped(value)}\n" for key, value in lines.items()), tags


def resolution(image: Image) -> tuple[float, float] | None:
    """Return the pixels in a unit of length, if a fraction of 32-bit integers can say it."""
    sizes = known_spacing(image)
    dots = 1 / sizes["X"], 1 / sizes["Y"]
    if not set(image.spacing) & set("ZYX"):
        return None
    if not all(2**-31 < count < 2**31 for count in dots):
        warnings.warn("ImageJ cannot be told a pixel size that far from its unit.", stacklevel=2)
        return None
    return dots


def _calibration(image: Image) -> dict[str, Any]:
    lines: dict[str, Any] = {}
    if set(image.spacing) & set("ZYX"):
        unit = length_unit(image) or ""
        lines["unit"] = _UNIT_NAMES.get(unit) or SYMBOLS.get(unit, "pixel")
        if "Z" in image.axes:
            lines["spacing"] = known_spacing(image)["Z"]
    times = image.metadata.times
    if "T" in image.spacing:
        lines["finterval"] = image.spacing["T"]
        if (unit := image.units.get("T", "")) in SECONDS:
            lines["tunit"] = _UNIT_NAMES.get(unit) or SYMBOLS[unit]
    elif len(times) > 1:
        lines["finterval"] = float(np.median(np.diff(times)))
    return lines


def _escaped(value: Any) -> str:
    """Spell a value as Java's properties do. One that was read from such a line stays as it is."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return "".join(c if " " <= c <= "~" else f"\\u{min(ord(c), 0xFFFD):04X}" for c in text)


def _ranges(planes: NDArray[Any]) -> list[float]:
    """Return the least and the greatest value to show, for each of ImageJ's channels."""
    ranges = []
    for channel in range(planes.shape[3]):
        pixels = planes[:, :, :, channel]
        ends = [float(pick.reduce(pixels, axis=None)) for pick in (np.fmin, np.fmax)]
        ends = [0.0, 255.0] if planes.dtype == np.uint8 else ends
        ends = ends if all(map(math.isfinite, ends)) else [0.0, 0.0]  # ImageJ then finds its own.
        ranges += [end + _SIGNED_OFFSET * (planes.dtype == np.int16) for end in ends]
    return ranges


def _tables(channels: tuple[ChannelInfo, ...], kept: Kept, inverted: bool) -> list[NDArray[Any]]:
    """Return a LUT for each of ImageJ's channels, or none if its own will do."""
    if inverted:
        return [_ramp("#ffffff")[:, ::-1]] * len(channels) if len(channels) > 1 else []
    own = kept.imagej.get("LUTs", [])
    if len(own) != len(channels):
        own = [None] * len(channels)
    tables = []
    for k, (channel, table) in enumerate(zip(channels, own, strict=True)):
        if table is not None and _colour(table) == channel.colour and not _is_inverted(table):
            tables.append(table)
        elif channel.colour or len(channels) > 1:
            tables.append(_ramp(channel.colour or _USUAL_COLOURS[k % len(_USUAL_COLOURS)]))
    return tables


def _ramp(colour: str) -> NDArray[np.uint8]:
    top = np.frombuffer(bytes.fromhex(colour[1:7]), np.uint8)
    return np.outer(top, np.linspace(0, 1, 256)).round().astype(np.uint8)
