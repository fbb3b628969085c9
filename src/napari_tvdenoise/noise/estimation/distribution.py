"""Test the noise in flat blocks for heavy tails, and for a level that is not stationary."""

import math

import numpy as np

from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.estimation.spectra import Bands, Spectra
from napari_tvdenoise.noise.transform import Transform
from napari_tvdenoise.solvers.grid import Array

_FAR, _HEAVY = 4.0, 4e-4
"""Tails are heavy with this share of pixels beyond so many sigmas: six times the normal."""
_LIT = 0.04
"""A pixel whose neighbours along both axes have this share of its height is a bead."""
_SYMMETRIC = 0.9
"""The share of its full variance above which Rician noise is nearly Gaussian."""
_FEWEST_PAIRS = 64


def has_heavy_tails(pixels: Array, noise: Noise) -> bool:
    """Tell whether flat blocks, shaped (blocks, rows, columns), have heavy tails."""
    transform = Transform.stabilising(noise, float(pixels.mean()))
    z = transform.forward(pixels)
    if not transform.law.keeps_mean:  # Its own skew in the dark would pass for a tail.
        z = z[transform.variance(z.mean(axis=(1, 2))) > _SYMMETRIC]
    z = z - z.mean(axis=(1, 2), keepdims=True)
    # Against each block's own spread, so that a level that varies does not count as a tail.
    power = np.square(z)
    others = (power.sum(axis=(1, 2), keepdims=True) - power) / (math.prod(z.shape[1:]) - 2)
    far = power > _FAR**2 * others
    if far.sum() <= _HEAVY * far.size:
        return False
    beside = ((np.roll(z, 1, axis) + np.roll(z, -1, axis))[far] / 2 for axis in (1, 2))
    return bool(min(np.median(x / z[far]) for x in beside) < _LIT)


def non_stationarity(table: Spectra, bands: Bands, noise: Noise) -> float:
    """Return a lower bound on the spread of the logarithm of sigma, over what a model gives.

    It is the covariance of blocks that are two apart, to which chance adds nothing.
    """
    expected = np.maximum(noise.variance(table.means), (0.1 * noise.sigma) ** 2)
    logs = np.log(bands.fine / expected) / 2
    logs -= logs[bands.flat].mean()
    along = [(logs, bands.flat), (logs.swapaxes(-1, -2), bands.flat.swapaxes(-1, -2))]
    products = np.concatenate(
        [(x[..., 2:] * x[..., :-2])[k[..., 2:] & k[..., :-2]] for x, k in along]
    )
    if len(products) < _FEWEST_PAIRS:
        return 0.0
    return math.sqrt(max(products.mean() - 2 * products.std() / math.sqrt(len(products)), 0))
