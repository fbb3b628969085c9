"""What MetaMorph says of an image, in STK and in MetaSeries TIFF."""

from datetime import datetime
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np

from napari_tvdenoise.io.formats.tiff.description import Description
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata, Optics
from napari_tvdenoise.io.parsing.terms import (
    UNITS,
    in_micrometres,
    interval,
    number,
    positive,
    scaled,
    with_optics,
)

_PLANES = 32
"""So many planes show what a stack runs along. Each has its own XML, which is slow to parse."""
_DATE = "%Y%m%d %H:%M:%S.%f"
_SAME_STEP = 0.25
"""The share by which a stage's reported steps may differ."""


def stk(notes: dict[str, Any]) -> Description:
    """Read the notes of an STK file."""
    unit = notes.get("CalibrationUnits") if notes.get("SpatialCalibration", 1) else ""
    spacing = {a: in_micrometres(notes.get(f"{a}Calibration"), unit) for a in "YX"}
    spacing["Z"] = abs(number(np.median(notes.get("ZDistance", 0))) or 0) if spacing["X"] else 0
    stamps, times, acquired = notes.get("DatetimeCreated"), [], ""
    if stamps is not None:
        times = ((stamps - stamps[0]) / np.timedelta64(1, "s")).tolist()
        acquired = str(stamps[0].astype("datetime64[s]"))
    metadata = Metadata(str(notes.get("Name", "")), acquired=acquired, times=tuple(times))
    return Description(spacing | {"T": interval(times)}, UNITS, metadata)


def planes_of(file: Any) -> list[dict[str, Any]]:
    """Return the notes on the first planes of a MetaSeries file."""
    pages = (page.aspage() for page in file.pages[:_PLANES])
    # tifffile parses only the first page's.
    listed = (fromstring(page.description).iterfind("PlaneInfo/*") for page in pages)
    return [{x.get("id", ""): x.get("value", "") for x in properties} for properties in listed]


def axis_of(planes: list[dict[str, Any]]) -> str:
    """Return what the planes of a MetaSeries file run along, or ``"I"`` if that is not clear."""
    lights = {plane.get("_IllumSetting_") for plane in planes}
    if len(lights) > 1:
        return "C" if len(lights) == len(planes) else "I"
    steps = np.diff(_depths(planes))
    usual = float(np.median(steps)) if len(steps) else 0.0
    if usual:
        return "Z" if (np.abs(steps / usual - 1) <= _SAME_STEP).all() else "I"
    return "T" if interval(_times(planes)) > 0 else "I"


def metaseries(planes: list[dict[str, Any]]) -> Description:
    """Read the notes of a MetaSeries file."""
    first = planes[0]
    is_calibrated = first.get("spatial-calibration-state") == "on"
    unit = first.get("spatial-calibration-units") if is_calibrated else ""
    spacing = {a: in_micrometres(first.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}
    spacing["Z"] = abs(interval(_depths(planes))) if spacing["X"] else 0
    names = dict.fromkeys(str(plane.get("_IllumSetting_", "")) for plane in planes)
    dates = _dates(planes)
    metadata = Metadata(
        name=str(first.get("image-name", "")),
        channels=tuple(map(ChannelInfo, names)),
        optics=Optics(na=positive(first.get("_MagNA_")), immersion=positive(first.get("_MagRI_"))),
        acquired=dates[0].isoformat(timespec="seconds") if dates else "",
        position=scaled({a: first.get(f"stage-position-{a.lower()}") for a in "XY"}),
    )
    return Description(spacing | {"T": interval(_times(planes))}, UNITS, with_optics(metadata))


def _depths(planes: list[dict[str, Any]]) -> list[float]:
    return [number(plane.get("z-position")) or 0.0 for plane in planes]


def _dates(planes: list[dict[str, Any]]) -> list[datetime]:
    try:
        return [datetime.strptime(x["acquisition-time-local"], _DATE) for x in planes]
    except (KeyError, ValueError):
        return []


def _times(planes: list[dict[str, Any]]) -> list[float]:
    dates = _dates(planes)
    return [(date - dates[0]).total_seconds() for date in dates]
