"""Find periodic structure, as peaks in an averaged periodogram (Welch's method)."""

import numpy as np
from scipy import fft, ndimage, special

from napari_tvdenoise.solvers.grid import Array

_MOST_PIXELS = 2**16
_LOWEST = 0.06
"""In cycles per pixel. A lower peak cannot be told from the slope that every scene has."""
_PROMINENCE, _FALSE_ALARMS = 3.0, 1e-4
"""A peak has this many times the power around it, and more than chance gives so often."""
_WIDTH = 11


def periodic_share(planes: Array) -> float:
    """Return the share of the power in some planes, shaped (..., rows, columns), in peaks."""
    shape = planes.shape[-2:]
    planes = planes.reshape(-1, *shape)[:: planes.size // _MOST_PIXELS or 1].astype(float)
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in shape))
    power = np.abs(fft.fft2((planes - planes.mean(axis=(1, 2), keepdims=True)) * window)) ** 2
    counted = np.hypot(*np.ix_(*map(fft.fftfreq, shape))) > _LOWEST
    totals = power[:, counted].sum(axis=1)
    if not (count := np.count_nonzero(totals)):
        return 0.0
    mean = np.mean(power[totals > 0] / totals[totals > 0, None, None], axis=0)
    # Banding and straight edges make ridges along an axis, which are no peaks.
    around = np.maximum(*(ndimage.median_filter(mean, _WIDTH, mode="wrap", axes=k) for k in (0, 1)))
    chance = special.gammainccinv(count, _FALSE_ALARMS) / special.gammainccinv(count, 0.5)
    return float(np.sum(mean - around, where=counted & (mean > max(_PROMINENCE, chance) * around)))
