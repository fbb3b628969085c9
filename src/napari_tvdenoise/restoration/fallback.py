"""Find where a frame is better denoised on its own than with its neighbours.

That is where they do not show the same scene, as after a jolt. The residual then has more power
than noise has, and the excess is the result's error. It is also where few of them show the scene
at all, at the borders of a movie that moves. `benchmarks/quality.py jolts motion` tries both.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_tvdenoise.arrays.filters import box_mean
from napari_tvdenoise.recipe import Fallback
from napari_tvdenoise.restoration.units import Stabilised
from napari_tvdenoise.solvers.grid import Array

_BIN = 3
"""The side in pixels of the bins in which the residual is summed."""
_BOX, _AROUND = 15, 9
"""In bins, the side of the box over which power is measured, and of that which then falls back."""
HALO = _BIN * (_BOX // 2 + _AROUND // 2 + 1)
_SEEN = 0.5
"""About the share of an error that shows in the residual's bins."""
_SIGNIFICANT = 3.0, 5.0
"""In standard errors of that power, where none and where all of a frame falls back."""
_COVERAGE = 0.1, 0.5
"""The shares of its neighbours below which all, and above which none, of a pixel falls back."""


def uncovered(coverage: Array) -> Array:
    """Return from 0 to 1 how far each pixel falls back, for lack of neighbours."""
    return 1 - _ramp(coverage, *_COVERAGE)


def mismatched(
    data: Stabilised, row: int, result: Array, rule: Fallback, origin: Sequence[int]
) -> Array | None:
    """Return from 0 to 1 how far each pixel falls back, for its residual; None if none does.

    The planes begin at `origin` in the image, to which the bins are fixed.
    """
    residual = data.image[row] - result
    if data.level is not None:
        residual /= data.level
    if data.valid is not None:
        residual *= data.valid
    valid = np.ones(residual.shape[-2:], bool) if data.valid is None else data.valid
    pixels = _binned(valid.astype(np.float32), origin)
    # Under noise alone, each bin's power is chi-squared with one degree of freedom.
    power = np.square(_binned(residual, origin)) / (np.maximum(pixels, 1) * rule.sigma**2)
    total, bins = (
        _BOX**2 * box_mean(x, [_BOX] * 2, mode="constant") for x in (power, np.sign(pixels))
    )
    none, whole = _SIGNIFICANT
    # An excess must also be as large as the error of a frame on its own would make it.
    harmful = bins * _BIN**2 * _SEEN * rule.error
    scores = (total - bins) / np.maximum(np.sqrt(2 * np.maximum(bins, 1)), harmful / whole)
    if scores.max() <= none:
        return None
    scores = ndimage.maximum_filter(scores, _AROUND, axes=(-2, -1))
    along = zip(origin, residual.shape[-2:], strict=True)
    rows, columns = ((first % _BIN + np.arange(side)) // _BIN for first, side in along)
    return _ramp(scores, none, whole).take(rows, -2).take(columns, -1)


def _binned(x: Array, origin: Sequence[int]) -> Array:
    """Return the sums over the bins of each plane."""
    for axis, first in zip((-2, -1), origin, strict=True):
        shape, before = list(x.shape), first % _BIN
        shape[axis] = (before + shape[axis] - 1) // _BIN + 1
        sums = np.zeros(shape, x.dtype)
        for k in range(_BIN):
            lines, start = np.moveaxis(x, axis, 0)[k::_BIN], (before + k) // _BIN
            np.moveaxis(sums, axis, 0)[start : start + len(lines)] += lines
        x = sums
    return x


def _ramp(x: Array, low: float, high: float) -> Array:
    return np.asarray(np.clip((x - low) / (high - low), 0, 1))
