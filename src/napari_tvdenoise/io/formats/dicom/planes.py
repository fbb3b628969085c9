"""Describe each plane of a file: where it lies, when it was taken and how it is scaled."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import uid

from napari_tvdenoise.io.formats.dicom import headers
from napari_tvdenoise.io.formats.dicom.contrast import Contrast, contrast_of
from napari_tvdenoise.io.formats.dicom.headers import number, numbers, text, values
from napari_tvdenoise.io.formats.dicom.mosaic import Mosaic, grid_slices, mosaic_of
from napari_tvdenoise.io.formats.dicom.pixels import Pixels
from napari_tvdenoise.io.formats.dicom.scaling import Line, Table, line_of, table_of

_PICTURES = {"CR", "DX", "MG", "IO", "PX", "RG", "RF", "XA", "RTIMAGE", "NM", "US", "IVUS"}
_PICTURES |= {"ES", "XC", "GM", "OP", "SM"}
"""Modalities whose images are no slices, unless they say where they lie."""
_PICTURE_CLASSES = re.compile("Radiograph|X-Ray (?!3D)|Ultrasound|VL |Photograph")
_RADIOGRAPH_CLASSES = re.compile("Computed Radiography|Digital .*X-Ray")
_CINE = "FrameTime", "FrameTimeVector", "CineRate", "RecommendedDisplayFrameRate"
_SPACINGS = "PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing"
_CENTIMETRES = 3
"""The code for that unit in an ultrasound region."""
_LEAST_AREA = 0.5
"""Two directions at right angles span an area of 1. With less than this they are nonsense."""


@dataclass(frozen=True, eq=False)
class File:
    """What all the planes of a file share.

    Attributes
    ----------
    series
        Its number and its UID.
    is_picture
        Whether it is a projection or a movie, and no part of a volume.
    is_alone
        Whether it is an image by itself, whatever else its series holds.
    notes
        What had to be assumed.
    """

    pixels: Pixels
    series: tuple[int, str]
    instance: int
    uid: str
    modality: str
    mosaic: Mosaic | None
    is_picture: bool
    is_alone: bool
    is_inverted: bool
    is_biped: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Plane:
    """One frame, or one tile of a mosaic. Lengths are in mm, times in seconds.

    Attributes
    ----------
    position, directions
        In the patient's left, back and head; empty if they are not known.
    height
        Its place in a stack, for a file that gives no more than that.
    turn
        Sorts the planes that share a position.
    time
        By a clock with any origin.
    """

    file: File
    frame: int
    tile: int
    scale: Line | Table
    contrast: Contrast
    position: tuple[float, ...]
    directions: tuple[float, ...]
    height: float | None
    spacing: tuple[float, ...]
    depth: float
    turn: tuple[float, ...]
    time: float | None
    interval: float

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows, columns and any colours, as they are read."""
        stored, mosaic = self.file.pixels.shape, self.file.mosaic
        colours = self.scale.entries.shape[1:] if isinstance(self.scale, Table) else stored[2:]
        return (*(mosaic.tile if mosaic else stored[:2]), *colours)

    @property
    def is_placed(self) -> bool:
        """Whether it says where it lies."""
        return bool(self.position and self.directions)


def normal_of(directions: tuple[float, ...]) -> NDArray[Any]:
    """Return the unit vector at right angles to a plane."""
    normal = np.cross(directions[:3], directions[3:])
    return normal / np.linalg.norm(normal)


def planes_of(header: Any, pixels: Pixels) -> list[Plane]:
    """Describe all the planes of a file."""
    kind = uid.UID(text(header, "SOPClassUID")).name
    modality = text(header, "Modality") or ("MR" if "MR Image" in kind else "")
    notes: list[str] = []
    mosaic = mosaic_of(header, pixels.shape, notes) if pixels.count == 1 else None
    try:
        table = table_of(header, pixels)
    except ValueError:
        table = None
        notes.append("The DICOM lookup table is damaged, so the stored values are read.")

    shared = [x for group in values(header, headers.SHARED) for x in headers.macros(group)]
    common = [*shared, header, *values(header, "DetectorInformationSequence")[:1]]
    common += grid_slices(header)[:1]
    own = [headers.macros(group) for group in values(header, headers.PER_FRAME)[: pixels.count]]
    frames = [headers.Layers(items + common) for items in own]
    frames += [headers.Layers(common)] * (pixels.count - len(own))
    directions = [_directions(frame) for frame in frames]
    positions = _positions(header, frames, own, directions[0])
    heights = _heights(header, pixels.count)

    is_placed = all(positions) and all(directions)
    is_cine = pixels.count > 1 and any(numbers(header, key) for key in _CINE)
    is_picture = bool(_RADIOGRAPH_CLASSES.search(kind)) or (
        not is_placed and (is_cine or modality in _PICTURES or bool(_PICTURE_CLASSES.search(kind)))
    )
    is_stack = pixels.count > 1 and not (own and is_placed) and not text(header, "ConcatenationUID")
    file = File(
        pixels,
        (int(number(header, "SeriesNumber")), text(header, "SeriesInstanceUID")),
        int(number(header, "InstanceNumber")),
        text(header, "SOPInstanceUID"),
        modality,
        mosaic,
        is_picture,
        is_picture or is_stack,
        pixels.photometric == "MONOCHROME1" or text(header, "PresentationLUTShape") == "INVERSE",
        text(header, "AnatomicalOrientationType") != "QUADRUPED",
        tuple(notes),
    )
    times = _frame_times(header, pixels.count)
    planes = [
        Plane(
            file,
            k,
            0,
            table or (line_of(frame) if len(pixels.shape) == 2 else Line()),
            contrast_of(header, frame, k, modality == "MR"),
            positions[k],
            directions[k],
            heights[k] if heights else None,
            _spacing(frame),
            abs(number(frame, "SpacingBetweenSlices", "SliceThickness")),
            _turn(frame, k),
            times[k] if times else _time(frame),
            _interval(frame, modality, is_cine),
        )
        for k, frame in enumerate(frames)
    ]
    return _tiles(planes[0], mosaic) if mosaic else planes


def _directions(frame: Any) -> tuple[float, ...]:
    found = numbers(frame, "ImageOrientationPatient", 6)
    return found if found and np.linalg.norm(np.cross(found[:3], found[3:])) > _LEAST_AREA else ()


def _positions(
    header: Any, frames: list[Any], own: list[list[Any]], directions: tuple[float, ...]
) -> list[tuple[float, ...]]:
    key, count = "ImagePositionPatient", len(frames)
    if count == 1:
        return [numbers(frames[0], key, 3)]
    if len(own) == count:
        shared = [x for group in values(header, headers.SHARED) for x in headers.macros(group)]
        return [numbers(headers.Layers(items + shared), key, 3) for items in own]
    # A classic file with several frames gives the position of the first alone.
    origin, offsets = numbers(frames[0], key, 3), _offsets(header, count)
    if not (origin and directions and offsets):
        return [()] * count
    normal = normal_of(directions)
    return [tuple(origin + normal * (offset - offsets[0])) for offset in offsets]


def _offsets(header: Any, count: int) -> tuple[float, ...]:
    """Return how far along the normal each frame of a dose or an emission tomogram lies."""
    step = number(header, "SpacingBetweenSlices", "SliceThickness")
    slices = numbers(header, "SliceVector", count) if step else ()
    return numbers(header, "GridFrameOffsetVector", count) or tuple(step * k for k in slices)


def _heights(header: Any, count: int) -> tuple[float, ...]:
    key = "SliceLocationVector" if count > 1 else "SliceLocation"
    return _offsets(header, count) or numbers(header, key, count)


def _spacing(frame: Any) -> tuple[float, ...]:
    for key in (*_SPACINGS, "NominalScannedPixelSpacing"):
        if (found := numbers(frame, key, 2)) and min(found) > 0:
            return found
    scales = {
        tuple(10 * abs(number(region, f"PhysicalDelta{a}")) for a in "YX")
        for region in values(frame, "SequenceOfUltrasoundRegions")
        if all(number(region, f"PhysicalUnits{a}Direction") == _CENTIMETRES for a in "YX")
    }
    return scales.pop() if len(scales) == 1 else (0.0, 0.0)


def _turn(frame: Any, index: int) -> tuple[float, ...]:
    return (
        number(frame, "TemporalPositionIndex", "TemporalPositionIdentifier"),
        number(frame, "FrameReferenceTime"),
        number(frame, "AcquisitionNumber"),
        number(frame, "InstanceNumber"),
        number(frame, "InConcatenationNumber"),
        *numbers(frame, "DimensionIndexValues"),
        index,
    )


def _interval(frame: Any, modality: str, is_cine: bool) -> float:
    if is_cine and not numbers(frame, "FrameTimeVector"):
        rate = number(frame, "CineRate")
        return number(frame, "FrameTime") / 1000 or (rate and 1 / rate)
    return number(frame, "RepetitionTime") / 1000 if modality == "MR" and not is_cine else 0.0


def _frame_times(header: Any, count: int) -> list[float]:
    return [ms / 1000 for ms in accumulate(numbers(header, "FrameTimeVector", count))]


def _time(frame: Any) -> float | None:
    stamp = text(frame, "FrameAcquisitionDateTime") or text(frame, "AcquisitionDateTime")
    day = stamp[:8] or text(frame, "AcquisitionDate")
    clock = stamp[8:] or text(frame, "AcquisitionTime")
    if not (parts := re.match(r"(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)", clock)):
        return None
    try:
        days = date.fromisoformat(day).toordinal() - date(2000, 1, 1).toordinal()
    except ValueError:
        days = 0
    return ((days * 24 + int(parts[1])) * 60 + int(parts[2])) * 60 + float(parts[3])


def _tiles(whole: Plane, mosaic: Mosaic) -> list[Plane]:
    if not whole.is_placed:
        return [replace(whole, tile=k) for k in range(mosaic.slices)]
    if mosaic.positions:
        return [replace(whole, tile=k, position=x) for k, x in enumerate(mosaic.positions)]
    # The position is the corner of the whole mosaic, were it centred on the first slice.
    margins = np.subtract(whole.file.pixels.shape[:2], mosaic.tile) / 2 * whole.spacing
    corner = whole.position + margins[::-1] @ np.reshape(whole.directions, (2, 3))
    step = normal_of(whole.directions) * (whole.depth or 1.0)
    if len(mosaic.normal) == 3 and step @ mosaic.normal < 0:
        step = -step
    return [replace(whole, tile=k, position=tuple(corner + k * step)) for k in range(mosaic.slices)]
