"""Find the ridges in a periodogram, and tell those of stripes from those of a specimen.

The thresholds were settled on ``benchmarks/stripes.py detection``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.stripes.description import Ridge
from napari_tvdenoise.stripes.fitting import Fit, fit_ridge
from napari_tvdenoise.stripes.periodogram import Periodogram

_MOST_CANDIDATES = 4
_APART = 15.0
"""In degrees, how far a ridge is compared with its surroundings, and must be from another."""
_PARALLEL = 4.0
_STANDARD_ERRORS, _LEAST_CONTRAST, _CLEAR_CONTRAST = 5.0, 0.25, 1.0
"""By so much a candidate's mean power exceeds that of the directions around it."""
_LIKELIHOOD, _LEAST_EVIDENCE = 25.0, 0.1
"""The least log-likelihood ratio: in all, which chance seldom reaches, and for each frequency."""
_SHORTEST, _SHORTEST_RIPPLE = 40.0, 80.0
"""In pixels. The fibres of tissue seldom stay straight for longer, nor its striations in phase."""
_LEAST_COVERAGE = 0.45
"""The median of the pattern's square, over what a Gaussian field has. A few lines have less."""
_MOST_SKEWNESS = 0.45
"""Bright lines on a darker ground have more. Shadows are dark, and the rest is symmetric."""
_PERIODIC, _PARTLY_PERIODIC = 0.5, 0.1
_MEDIAN_SQUARE = 0.455
"""That of a standard normal variable."""


class Finding(NamedTuple):
    """A ridge, and what it was taken for if not for stripes."""

    fit: Fit
    specimen: str = ""


def find_ridges(
    periodogram: Periodogram, only_clear: bool = False, is_change: bool = False
) -> list[Finding]:
    """Return the significant ridges, the strongest first, or only those that are clear to the eye.

    `is_change` says that the patches are differences from the mean of a series, in which a
    periodic pattern is no still specimen.
    """
    contrasts = _candidates(periodogram)
    least = _CLEAR_CONTRAST * only_clear
    if max(contrasts.values(), default=0) <= least:
        return []
    fits = {angle: fit_ridge(periodogram, angle) for angle in contrasts}
    is_lattice = sum(fit.periodic > _PERIODIC for fit in fits.values()) > 1
    return [
        Finding(fit, _taken_for(fit, periodogram, is_lattice, is_change))
        for angle, fit in fits.items()
        if contrasts[angle] > least and _is_significant(fit, periodogram)
    ]


def are_parallel(one: float, other: float) -> bool:
    """Tell whether two angles are the same, as far as a small image can show."""
    return _between(one, other) < _PARALLEL


def _candidates(periodogram: Periodogram) -> dict[float, float]:
    """Return the angles across which the power stands out, each with its contrast."""
    angles, means = periodogram.angles, periodogram.rays.mean(axis=1)
    steps = round(_APART / angles[1])
    contrast = means / ndimage.median_filter(means, 2 * steps + 1, mode="wrap") - 1
    error = 1 / math.sqrt(len(periodogram.radii) * len(periodogram.spectra))
    is_peak = contrast > max(_STANDARD_ERRORS * error, _LEAST_CONTRAST)
    found: dict[float, float] = {}
    for peak in sorted(np.flatnonzero(is_peak), key=lambda k: -contrast[k]):
        if len(found) < _MOST_CANDIDATES and all(_between(angles[peak], a) > _APART for a in found):
            around = np.roll(contrast, steps - peak)[: 2 * steps]
            found[_centre(around, peak - steps, angles)] = contrast[peak]
    return found


def _centre(contrast: Array, start: int, angles: Array) -> float:
    """Return the centroid of a peak's upper half, or an axis of the image that lies in it."""
    middle = len(contrast) // 2
    labels, _ = ndimage.label(contrast > contrast[middle] / 2)
    [top] = np.nonzero(labels == labels[middle])
    along = (start + top) * angles[1]
    centre = float(np.average(along, weights=contrast[top] - contrast[middle] / 2))
    axis = 90 * round(centre / 90)
    return axis if abs(axis - centre) <= (np.ptp(along) + angles[1]) / 4 else centre


def _between(one: float, other: float) -> float:
    return abs((one - other + 90) % 180 - 90)


def _is_significant(fit: Fit, periodogram: Periodogram) -> bool:
    in_all = fit.evidence * len(periodogram.radii) * len(periodogram.spectra)
    return fit.evidence > _LEAST_EVIDENCE and in_all > _LIKELIHOOD and any(fit.ridge.ratios)


def _taken_for(fit: Fit, periodogram: Periodogram, is_lattice: bool, is_change: bool) -> str:
    """Name the kind of specimen that a ridge looks like, or return ""."""
    ridge = fit.ridge
    if is_lattice and fit.periodic > _PARTLY_PERIODIC:
        return "a lattice"
    if fit.periodic > _PERIODIC:
        if not is_change and ridge.length < min(_SHORTEST_RIPPLE, periodogram.side / 2):
            return "striations"
    elif ridge.length < min(_SHORTEST, periodogram.side / 2) and not _is_scanned(ridge):
        return "fibres or striations"
    lines = -periodogram.filtered(lambda fy, fx: _wiener(ridge, periodogram.slope, fy, fx))
    squares = np.square(lines)
    if np.mean(squares * lines) > _MOST_SKEWNESS * squares.mean() ** 1.5:
        return "bright fibres"
    is_sparse = np.median(squares) < _LEAST_COVERAGE * _MEDIAN_SQUARE * squares.mean()
    return "a few edges or fibres" if is_sparse else ""


def _is_scanned(ridge: Ridge) -> bool:
    """Tell whether stripes follow an axis and are a pixel wide, which no lens could pass."""
    highest = np.interp(0.45, ridge.frequencies, ridge.ratios)
    return ridge.angle % 90 == 0 and bool(highest > max(ridge.ratios) / 2)


def _wiener(ridge: Ridge, slope: float, fy: Array, fx: Array) -> Array:
    ratio = slope * ridge.ratio(fy, fx)
    return np.asarray(ratio / (1 + ratio))
