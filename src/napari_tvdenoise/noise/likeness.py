"""Noise that frames or channels share: a fixed pattern, a running mean, grey saved as colour.

A basis gathers such noise as it does the signal, so its bands are not equally noisy. It is
measured on the finest detail of the quietest cells, where there is little else.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tvdenoise.noise.cells import SIDE, has_planes, split
from napari_tvdenoise.solvers.grid import Array

_ORDERS = (2, 5), (6, 9), (10, 14)
"""The sums of a cosine coefficient's two orders: in structure, in fine detail, in the finest."""
_QUIETEST = 1 / 3
_FEWEST_CELLS = 8
_MOSTLY = 0.75
_ALIKE, _DOUBT = 1.25, 4.0
"""Two variances differ if they do by this factor, and by this many standard errors."""
_FAINTEST = 0.05
"""The least sigma that is believed."""


class Likeness(NamedTuple):
    """Calling it on independent noise of (channels, patches, *space) makes that shared.

    Attributes
    ----------
    across
        The root of the channels' covariance.
    spectrum
        The root of the power of each cosine along the first axis of space.
    """

    across: Array | None = None
    spectrum: Array | None = None

    @property
    def excess(self) -> float:
        """The sigma that it gives to noise of sigma 1."""
        return 1.0 if self.across is None else math.sqrt(np.sum(self.across**2) / len(self.across))

    def __call__(self, noise: Array) -> Array:
        if self.across is not None:
            noise = np.einsum("ij,j...->i...", self.across, noise)
        if self.spectrum is not None:
            gains = self.spectrum.reshape(-1, *[1] * (noise.ndim - 3))
            noise = fft.idct(fft.dct(noise, axis=2) * gains, axis=2)
        return noise


def measure_likeness(z: Array, valid: Array | None, series: bool) -> Likeness:
    """Measure stabilised patches, whose first axis of space may be a `series`."""
    if not has_planes(z.shape[2 + series :]) or (len(z) == 1 and not series):
        return Likeness()

    def cells(x: Array) -> Array:
        """Return (channels, samples of the series, cells, rows, columns)."""
        x = np.moveaxis(split(x), 2, 1) if series else split(x)[:, None]
        return x.reshape(*x.shape[:2], -1, SIDE, SIDE)

    coefficients = fft.dctn(cells(z), axes=(-2, -1), norm="ortho")
    usable = np.ones(coefficients.shape[2], bool)
    if valid is not None:
        seen = np.asarray(cells(valid[None]).all(axis=(0, 3, 4)))
        # A frame that is missing altogether must not rule out every cell.
        coefficients *= seen[..., None, None]
        usable = seen.mean(axis=0) > _MOSTLY
    order = np.add.outer(np.arange(SIDE), np.arange(SIDE))
    coarse, *details = (coefficients[..., (a <= order) & (order <= b)] for a, b in _ORDERS)
    structure, power = (np.mean(x * x, axis=(0, 1, 3), dtype=float) for x in (coarse, details[0]))
    usable &= power > _FAINTEST**2
    if usable.sum() * _QUIETEST < _FEWEST_CELLS:
        return Likeness()
    quiet = usable & (structure <= np.quantile(structure[usable], _QUIETEST))
    fine, finest = (
        (x[:, :, quiet] / np.sqrt(power[quiet, None])).reshape(*x.shape[:2], -1) for x in details
    )
    return Likeness(
        _across(fine, finest) if len(z) > 1 else None, _spectrum(fine, finest) if series else None
    )


def _variances(fine: Array, finest: Array, sizes: Array, count: int) -> Array | None:
    """Return the noise in some groups of components, slowest first; or None if it is even.

    Each has its `sizes` components, with `count` samples for each of the two powers. Texture
    fades towards the finest detail, and a group that does so more than the last has some.
    """
    chance = _DOUBT * np.sqrt(2 / (sizes * count))
    finest = np.maximum(finest, 1e-12)
    slopes = np.log(np.maximum(fine, 1e-12) / finest)
    textured = slopes - slopes[-1] > np.maximum(math.log(_ALIKE), chance)
    for k in np.flatnonzero(textured)[::-1]:
        finest[k] = min(finest[k], finest[k + 1])
    variances = finest / np.average(finest, weights=sizes)
    is_even = np.all(np.abs(np.log(variances)) < np.maximum(math.log(_ALIKE), chance))
    return None if is_even else np.maximum(variances, _FAINTEST**2)


def _across(fine: Array, finest: Array) -> Array | None:
    lines = [x.reshape(len(x), -1) for x in (fine, finest)]
    sizes = np.maximum(lines[0].std(axis=1, keepdims=True), 1e-12)
    lines = [x / sizes for x in lines]
    vectors = np.linalg.eigh(np.einsum("ip,jp->ij", lines[0], lines[0]))[1][:, ::-1]
    powers = [np.mean(np.einsum("ij,ip->jp", vectors, x) ** 2, axis=1) for x in lines]
    variances = _variances(powers[0], powers[1], np.ones(len(fine)), lines[1].shape[1])
    if variances is None:
        return None
    # A camera's colour noise is in blotches, of which the finest detail shows nothing.
    return np.asarray(vectors * np.sqrt(np.maximum(variances, 1)) @ vectors.T)


def _spectrum(fine: Array, finest: Array) -> Array | None:
    octaves = np.array([k.bit_length() for k in range(fine.shape[1])])
    sizes = np.bincount(octaves)
    powers = [
        np.bincount(octaves, np.mean(fft.dct(x, axis=1, norm="ortho") ** 2, axis=(0, 2))) / sizes
        for x in (fine, finest)
    ]
    variances = _variances(powers[0], powers[1], sizes, finest.shape[2])
    return None if variances is None else np.sqrt(variances[octaves])
