"""What Zeiss's LSM, Micro-Manager and plain TIFF say outside OME-XML."""

import re
from datetime import datetime
from itertools import zip_longest
from typing import Any

import numpy as np

from napari_tvdenoise.io._metadata import Channel, Metadata, Optics
from napari_tvdenoise.io._units import unit_named
from napari_tvdenoise.io.formats.tiff.ome import number
from napari_tvdenoise.io.formats.tiff.told import Told, colour_of
from napari_tvdenoise.psf.microscope import IMMERSIONS

_UNITS = dict.fromkeys("ZYX", "micrometer") | {"T": "second"}
_MEDIA = {"oil": "oil", "w": "water", "water": "water", "glyc": "glycerol", "sil": "silicone"}


def plain(page: Any) -> Told:
    """Read the standard tags. A resolution in dots per inch is for printing."""
    unit = unit_named({3: "cm", 4: "mm", 5: "um"}.get(page.resolutionunit))
    try:
        acquired = datetime.strptime(page.tags.valueof(306), "%Y:%m:%d %H:%M:%S").isoformat()
    except (TypeError, ValueError):
        acquired = ""
    spacing = pixel_size(page) if unit else {}
    return Told(spacing, dict.fromkeys("YX", unit), Metadata(acquired=acquired))


def pixel_size(page: Any) -> dict[str, float]:
    """Return the size of a pixel, in whatever unit the resolution has."""
    return {a: 1 / dots for a, dots in zip("XY", page.resolution, strict=True) if dots}


def lsm(notes: dict[str, Any]) -> Told:
    """Read an LSM file's notes, which are in metres and seconds."""
    spacing = {a: 1e6 * notes.get(f"VoxelSize{a}", 0) for a in "ZYX"}
    table, scan = notes.get("ChannelColors") or {}, notes.get("ScanInformation") or {}
    names, colours = table.get("ColorNames", []), table.get("Colors", [])
    # A detector takes a band, whose middle stands for the emission.
    bands = 1e9 * np.reshape(notes.get("ChannelWavelength", []), (-1, 2)).mean(axis=1)
    channels = tuple(
        Channel(name or "", colour and colour_of(colour), round(band, 3) if band else None)
        for name, colour, band in zip_longest(names, colours, bands[: len(names)].tolist())
    )
    stamps = np.ravel(notes.get("TimeStamps", []))
    places = 1e6 * np.reshape(notes.get("Positions", []), (-1, 3))
    metadata = Metadata(
        name=str(scan.get("Name", "")),
        channels=channels,
        optics=_zeiss_objective(str(scan.get("Objective", ""))),
        times=tuple(stamps - stamps[:1]),
        position=dict(zip("XYZ", places[0].tolist(), strict=True)) if len(places) == 1 else {},
    )
    return Told(spacing | {"T": notes.get("TimeIntervall", 0)}, _UNITS, metadata)


def _zeiss_objective(name: str) -> Optics:
    """Read a name such as ``Plan-Apochromat 63x/1.40 Oil DIC M27``."""
    if not (found := re.search(r"([\d.]+)\s*x\s*/\s*([\d.]+)(.*)", name.replace(",", "."))):
        return Optics(kind="confocal")
    words = re.findall(r"[a-z]+", found[3].lower())
    medium = next((_MEDIA[word] for word in words if word in _MEDIA), "")
    return Optics(
        "confocal", number(found[2]), IMMERSIONS.get(medium), magnification=number(found[1])
    )


def micromanager(summary: dict[str, Any]) -> Told:
    """Read the summary of an acquisition, for one that ended before its OME-XML was written."""
    size = number(summary.get("PixelSize_um")) or 0
    spacing = {
        "T": (number(summary.get("Interval_ms")) or 0) / 1000,
        "Z": abs(number(summary.get("z-step_um")) or 0),
        "Y": size,
        "X": size,
    }
    names = summary.get("ChNames") or []
    channels = tuple(
        Channel(str(name), None if packed is None else f"#{int(packed) & 0xFFFFFF:06x}")
        for name, packed in zip_longest(names, (summary.get("ChColors") or [])[: len(names)])
    )
    return Told(spacing, _UNITS, Metadata(channels=channels))
