"""Lay the planes of an image out in time and depth."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io.formats.dicom.planes import Plane, normal_of

_SAME_PLACE = 0.1
"""Positions closer than this part of a voxel's least side differ by rounding."""
_ROUNDING = 0.011
"""In mm: how much gaps can differ if positions are written with two decimals."""
_UNEVEN, _MUCH_UNEVEN = 0.02, 0.25
_TILT_DEGREES = 0.5


class Placement(NamedTuple):
    """Where each plane goes.

    Attributes
    ----------
    order
        The planes' indices, shaped (time, depth).
    steps
        Along each axis of space, and the ``"origin"``, in DICOM's own directions.
    """

    order: NDArray[Any]
    depth: float
    steps: dict[str, NDArray[Any]] | None = None
    is_guessed: bool = False


def grid_of(planes: Sequence[Plane]) -> Placement:
    """Order planes by position, and by their turn where a position recurs."""
    first = planes[0]
    turns = np.array(sorted(range(len(planes)), key=lambda k: planes[k].turn))
    if first.is_placed and not (first.file.is_picture and len(planes) > 1):
        return _placed(planes, turns)
    if first.file.mosaic:
        return Placement(_levels(np.array([p.tile for p in planes]), turns, 0), first.depth)
    heights = np.array([p.height for p in planes], float)
    if np.ptp(heights) > 0:  # Not so if any is unknown.
        order = _levels(heights, turns, _tolerance(first))
        points = np.outer(heights[order[0]], (0, 0, 1))
        return Placement(order, _slice_step(points, np.array([0, 0, 1]), first.depth)[2])
    if first.file.is_picture or len({p.turn[0] for p in planes}) == len(planes):
        return Placement(turns[:, None], first.depth)
    order = np.arange(len(planes))
    return Placement(
        order[None], first.depth, is_guessed=not first.depth or first.file.pixels.count < 2
    )


def times_of(planes: Sequence[Plane], order: NDArray[Any]) -> tuple[float, ...]:
    """Return when each time point began, from the first; or nothing, unless each is later."""
    starts = np.array([p.time for p in planes], float)[order].min(axis=1)
    is_known = len(starts) > 1 and (np.diff(starts) > 0).all()
    return tuple(np.round(starts - starts[0], 6)) if is_known else ()


def _placed(planes: Sequence[Plane], turns: NDArray[Any]) -> Placement:
    first = planes[0]
    points, normal = np.array([p.position for p in planes]), normal_of(first.directions)
    heights = points @ normal
    if first.file.mosaic:  # Its volumes are whole, however the head moved between them.
        of_tile: dict[int, float] = {}
        heights = np.array(
            [of_tile.setdefault(p.tile, x) for p, x in zip(planes, heights, strict=True)]
        )
    order = _levels(heights, turns, 0 if first.file.mosaic else _tolerance(first))
    rows, columns = (size or 1.0 for size in first.spacing)
    if (moved := np.abs(points[order] - points[order[0]]).max()) > min(rows, columns) / 2:
        warnings.warn(
            f"The DICOM slices move by up to {moved:.3g} mm between time points. The position "
            "of the first is used.",
            stacklevel=2,
        )
    step = _slice_step(points[order[0]], normal, first.depth or 1.0)
    along_x, along_y = np.reshape(first.directions, (2, 3))
    steps = {"Z": step, "Y": along_y * rows, "X": along_x * columns, "origin": points[order[0, 0]]}
    return Placement(order, float(step @ normal), steps)


def _tolerance(plane: Plane) -> float:
    return _SAME_PLACE * min(filter(None, (*plane.spacing, plane.depth)), default=1.0)


def _levels(heights: NDArray[Any], turns: NDArray[Any], tolerance: float) -> NDArray[Any]:
    """Return the planes' indices shaped (time, depth): a position may recur in time."""
    rising = np.argsort(heights)
    while True:
        levels = np.split(rising, np.flatnonzero(np.diff(heights[rising]) > tolerance) + 1)
        if all(np.ptp(heights[level]) <= tolerance for level in levels):
            break
        tolerance /= 2  # Slices that are finer than their pixels have run together.
    if len(set(map(len, levels))) > 1:
        raise ValueError(
            "some slice positions recur more often than others: remove copies of files, "
            "or supply the missing ones"
        )
    rank = np.argsort(turns)
    return np.transpose([level[np.argsort(rank[level])] for level in levels])


def _slice_step(points: NDArray[Any], normal: NDArray[Any], thickness: float) -> NDArray[Any]:
    """Return the step from slice to slice, and warn if the slices are not a grid."""
    if len(points) < 2:
        return normal * thickness
    gaps = np.diff(points @ normal)
    step: NDArray[Any] = (points[-1] - points[0]) / len(gaps)
    tilt = np.degrees(np.arccos(min(step @ normal / np.linalg.norm(step), 1)))
    faults = []
    if np.ptp(gaps) > np.clip(_ROUNDING, _UNEVEN * gaps.mean(), _MUCH_UNEVEN * gaps.mean()):
        faults.append(
            f"are unevenly spaced ({gaps.min():.3g} to {gaps.max():.3g} mm; the mean is used)"
        )
    if tilt > _TILT_DEGREES:
        faults.append(f"are tilted by {tilt:.1f}° (the affine has the shear)")
    if faults:
        warnings.warn(
            f"The DICOM slices {' and '.join(faults)}. They are not resampled.", stacklevel=2
        )
    return step
