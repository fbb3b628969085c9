"""The noise of a magnitude image, as in MRI."""

import math
from functools import cache

import numpy as np

from napari_tvdenoise.noise.curve import Curve
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.kind import Kind, Level
from napari_tvdenoise.noise.transform import Transform
from napari_tvdenoise.solvers.grid import Array

_RAYLEIGH = math.sqrt(math.pi / 2)  # The mean magnitude where there is no signal.


class Rician(Kind):
    """The real and the imaginary part each have Gaussian noise of ``sigma``.

    The transform is linear, and removes the magnitude's bias on the way back.
    """

    name = transform = "rician"
    freedom = None
    keeps_mean = False

    def variance(self, noise: Noise, mean: Array) -> Array:
        return noise.sigma**2 * _variance(mean / (noise.sigma or 1))

    def fit(self, curve: Curve) -> tuple[Noise, float]:
        variance = curve.variances.max()
        for _ in range(8):
            variance, misfit = curve.best_scale(_variance(curve.means / math.sqrt(variance)))
        return Noise(self.name, math.sqrt(variance)), float(misfit)

    def stabilising(self, noise: Noise, centre: float) -> Transform:
        return Transform(self.transform, 0.0, noise.sigma)

    def inverse(self, transform: Transform, u: Array, level: Level) -> Array:
        mean = np.maximum(u / level, _RAYLEIGH)
        # No signal is negative, so a blank region stays at zero.
        return np.maximum(u + transform.removed * level * (_signal(mean) - mean), np.minimum(u, 0))

    def variance_left(self, transform: Transform, u: Array, level: Level) -> Array:
        return _variance(u / level)


def _signal(mean: Array) -> Array:
    """Return the signal whose magnitude has this mean: a fit that is good to 0.0002 sigma."""
    r = 1 / (mean * mean)
    series = 1 + r * (0.28282 + r * (0.30044 + r * (-2.13074 + r * (3.68061 - 2.19267 * r))))
    return np.sqrt((mean - _RAYLEIGH) * (mean + _RAYLEIGH)) * series


def _variance(mean: Array) -> Array:
    """Return the variance of magnitudes that have this mean, in units of sigma."""
    signals, means = _means()
    return np.interp(mean, means, 2 + signals**2 - means**2)


@cache
def _means() -> tuple[Array, Array]:
    """Return true signals, and the mean magnitude of each, in units of sigma."""
    from scipy.special import i0e, i1e

    signals = np.concatenate([np.linspace(0, 4, 128, endpoint=False), np.geomspace(4, 1e4, 64)])
    z = signals**2 / 4
    return signals, _RAYLEIGH * ((1 + 2 * z) * i0e(z) + 2 * z * i1e(z))
