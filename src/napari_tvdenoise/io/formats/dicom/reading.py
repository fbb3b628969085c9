"""DICOM: one file, or a series in a folder. Nothing about the patient is taken."""

import uuid
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid

from napari_tvdenoise.io._format import Series
from napari_tvdenoise.io._guards import check_fits, check_held, plane_chunks
from napari_tvdenoise.io._image import Image, affine_from
from napari_tvdenoise.lazy import LazyArray, wrap

_TO_RAS = np.array([-1.0, -1.0, 1.0])
_CODECS = {
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
    **dict.fromkeys([uid.JPEGLossless, uid.JPEGLosslessSV1], "jpegsof3_decode"),
}
"""Compressions for which pydicom would need plugins, and imagecodecs does not."""
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "SliceThickness": "PixelMeasuresSequence",
    "SpacingBetweenSlices": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}
"""Where an enhanced file keeps what a classic one has at its top level."""


class _Frame(NamedTuple):
    path: Path
    number: int
    slope: float
    intercept: float


def read(paths: list[Path], index: int) -> Image:
    """Read lazily, ordered by position, with the slope and intercept applied."""
    headers = _groups(paths)[index]
    first = headers[0][1]
    samples = int(first.get("SamplesPerPixel", 1))
    plane = (int(first.Rows), int(first.Columns), *[samples] * (samples > 1))
    stored = pydicom.pixels.utils.pixel_dtype(first).newbyteorder("=")
    frames, positions = [], []
    for path, header in headers:
        count = int(header.get("NumberOfFrames") or 1)
        _check_whole(path, header, (count, *plane), stored)
        for k in range(count):
            slope, intercept = (
                _value(header, k, key) for key in ("RescaleSlope", "RescaleIntercept")
            )
            frames.append(_Frame(path.resolve(), k, float(slope or 1), float(intercept or 0)))
            positions.append(_value(header, k, "ImagePositionPatient"))

    rows, columns = map(
        float, _value(first, 0, "PixelSpacing") or first.get("ImagerPixelSpacing") or (0, 0)
    )
    depth = abs(
        float(_value(first, 0, "SpacingBetweenSlices") or _value(first, 0, "SliceThickness") or 0)
    )
    orientation = _value(first, 0, "ImageOrientationPatient")
    steps: Any = None
    if orientation and all(positions):
        along_x, along_y = np.array(orientation, float).reshape(2, 3)
        points, normal = np.array(positions, float), np.cross(along_x, along_y)
        order = _by_position(points @ normal)
        step = _slice_step(points[order[0]], normal, depth or 1.0)
        depth = float(step @ normal)
        steps = {
            "Z": step,
            "Y": along_y * (rows or 1),
            "X": along_x * (columns or 1),
            "origin": points[order[0, 0]],
        }
    else:
        order = np.arange(len(frames)).reshape((-1, 1) if "FrameTime" in first else (1, -1))

    lead = {a: n for a, n in zip("TZ", order.shape, strict=True) if n > 1}
    axes, shape = "".join(lead) + "YXS"[: len(plane)], (*lead.values(), *plane)
    scaled = any((frame.slope, frame.intercept) != (1, 0) for frame in frames)
    dtype = np.result_type(stored, np.float32) if scaled else stored
    reader = _Reader(frames, order.reshape(tuple(lead.values())), dtype)
    lazy = LazyArray(reader, shape, dtype, tuple(path for path, _ in headers))
    return Image(
        wrap(lazy, plane_chunks(shape, axes)),
        axes,
        {"Z": depth, "Y": rows, "X": columns},
        dict.fromkeys("ZYX", "millimeter"),
        steps and affine_from({name: v * _TO_RAS for name, v in steps.items()}, axes),
    )


def series(paths: list[Path]) -> list[Series]:
    """List the series."""
    return [
        Series("", f"number {g[0][1].get('SeriesNumber')}, {len(g)} files") for g in _groups(paths)
    ]


def _groups(paths: list[Path]) -> list[list[tuple[Path, Any]]]:
    """Return the headers of one series, in the order of their instance numbers."""
    found: dict[tuple[Any, ...], list[tuple[Path, Any]]] = {}
    for path in paths:
        header = pydicom.dcmread(path, defer_size=1024, force=len(paths) == 1)
        if "PixelData" in header:
            # A series may include a localiser in another orientation.
            facing = np.round(
                np.array(_value(header, 0, "ImageOrientationPatient") or [], float), 2
            )
            key = (
                int(header.get("SeriesNumber") or 0),
                str(header.get("SeriesInstanceUID")),
                header.Rows,
                header.Columns,
                *facing,
            )
            found.setdefault(key, []).append((path, header))
        elif "Rows" in header or not _is_document(header):
            raise ValueError(f"{path.name} is truncated, or holds no pixels")
    return [
        sorted(found[k], key=lambda x: int(x[1].get("InstanceNumber") or 0)) for k in sorted(found)
    ]


def _is_document(header: Any) -> bool:
    """Tell a report or a DICOMDIR, which never had pixels, from an image cut short."""
    kind = header.file_meta.get("MediaStorageSOPClassUID")
    return bool(kind) and "Image Storage" not in kind.name


def _value(header: Any, frame: int, key: str) -> Any:
    for name, index in (
        ("PerFrameFunctionalGroupsSequence", frame),
        ("SharedFunctionalGroupsSequence", 0),
    ):
        groups = header.get(name) or []
        if index < len(groups) and (items := groups[index].get(_GROUPS[key])):
            return items[0].get(key)
    # A classic file with several frames gives one position for them all.
    several = int(header.get("NumberOfFrames") or 1) > 1
    return None if several and key == "ImagePositionPatient" else header.get(key)


def _check_whole(path: Path, header: Any, shape: tuple[int, ...], dtype: Any) -> None:
    check_fits(shape[1:], dtype)
    syntax = header.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
    if syntax.is_compressed or syntax.is_deflated:
        check_held(path, shape, dtype, ratio=10_000)
    elif "YBR" not in header.get("PhotometricInterpretation", ""):
        element = header.get_item("PixelData", keep_deferred=True)
        check_held(path, shape, dtype, element.value_tell)


def _by_position(heights: NDArray[Any]) -> NDArray[Any]:
    """Return the frames' indices shaped (time, depth): a position may recur in time."""
    levels = np.round(heights, 2)
    repeats = set(Counter(levels.tolist()).values())
    if len(repeats) > 1:
        raise ValueError(
            "some slice positions recur more often than others: remove copies of files, "
            "or supply the missing ones"
        )
    return np.argsort(levels, kind="stable").reshape(-1, repeats.pop()).T


def _slice_step(points: NDArray[Any], normal: NDArray[Any], thickness: float) -> NDArray[Any]:
    """Return the step from slice to slice, and warn if the slices are not a grid."""
    if len(points) < 2:
        return normal * thickness
    gaps = np.diff(points @ normal)
    step: NDArray[Any] = (points[-1] - points[0]) / len(gaps)
    tilt = np.degrees(np.arccos(min(step @ normal / np.linalg.norm(step), 1)))
    faults = []
    if np.ptp(gaps) > 0.02 * gaps.mean():
        faults.append(
            f"are unevenly spaced ({gaps.min():.3g} to {gaps.max():.3g} mm; the mean is used)"
        )
    if tilt > 0.5:
        faults.append(f"are tilted by {tilt:.1f}° (the affine has the shear)")
    if faults:
        warnings.warn(
            f"The DICOM slices {' and '.join(faults)}. They are not resampled.", stacklevel=5
        )
    return step


@dataclass(frozen=True, eq=False)
class _Reader:
    frames: list[_Frame]
    order: NDArray[Any]
    dtype: np.dtype[Any]
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, window: tuple[slice, ...]) -> NDArray[Any]:
        chosen = self.order[window[: self.order.ndim]]
        planes = []
        for frame in (self.frames[k] for k in np.ravel(chosen)):
            plane = _decode(frame, self.token)[window[self.order.ndim :]].astype(self.dtype)
            planes.append(
                plane * frame.slope + frame.intercept if self.dtype.kind == "f" else plane
            )
        return np.reshape(planes, (*np.shape(chosen), *planes[0].shape))


@lru_cache(maxsize=128)
def _decode(frame: _Frame, token: uuid.UUID) -> NDArray[Any]:
    """Decode a frame, once for the many windows of one reading that fall on it."""
    try:
        header = pydicom.dcmread(frame.path, defer_size=1024, force=True)
        syntax = header.file_meta.setdefault("TransferSyntaxUID", uid.ImplicitVRLittleEndian).value
        if syntax not in _CODECS:
            whole = frame.number == 0 and int(header.get("NumberOfFrames") or 1) == 1
            return pydicom.pixels.pixel_array(header if whole else frame.path, index=frame.number)
        count = int(header.get("NumberOfFrames") or 1)
        encoded = pydicom.encaps.get_frame(header.PixelData, frame.number, number_of_frames=count)
        plane: NDArray[Any] = getattr(imagecodecs, _CODECS[syntax])(encoded)
    except (RuntimeError, EOFError, AttributeError) as error:
        raise ValueError(
            f"{frame.path.name} holds pixels that cannot be decoded: {error}"
        ) from None
    plane = plane.astype(pydicom.pixels.utils.pixel_dtype(header))
    # A codec may give signed values as their bare bits; shifting restores the sign.
    spare = int(header.BitsAllocated - header.BitsStored)
    return plane << spare >> spare
