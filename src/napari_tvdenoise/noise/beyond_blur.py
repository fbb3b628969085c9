"""Check a noise, and the blur itself, against the frequencies that the blur should have emptied."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.solvers.grid import Array

_FINEST = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
"""Passes only the finest detail, and white noise at its own variance."""
_MISSED = 2.0
"""A fit that is out by this factor, in the dark or in the light, is wrong."""
_FEWEST = 100
_RINGS = 24
_TOO_MUCH = 30.0
"""A scene's spectrum seldom rises at all towards fine detail, and never by this factor."""


def missed_photons(patches: Array, valid: Array, psf: Array, noise: Noise) -> Noise | None:
    """Return the photon noise that an image has, if a noise fitted to it is far from that.

    Sparse objects in the dark have few quiet blocks to measure. Under a known blur, they need none.
    """
    if psf.ndim < 2 or min(patches.shape[-2:]) < 2 * len(_FINEST):
        return None
    pixels = np.where(valid, patches, 0).astype(np.float64)
    inside = ndimage.minimum_filter(valid, len(_FINEST), mode="constant", axes=(-2, -1))
    if not inside.any():
        return None
    powers = _finest(pixels)[inside] ** 2
    means = ndimage.uniform_filter(pixels, 3, axes=(-2, -1))[inside]
    ground = np.median(means)
    light = np.maximum(means - ground, 0)
    if np.count_nonzero(light) < _FEWEST:
        return None
    # The darker half of the pixels, and the others by their share of the light.
    weights = [means <= ground, light]
    (dark, bright), found, fitted = (
        np.array([np.average(x, weights=w) for w in weights])
        for x in (means, powers, noise.variance(means))
    )
    padded = np.pad(psf, [(0, 0)] * (psf.ndim - 2) + [(2, 2)] * 2)
    leaked = (bright - dark) ** 2 * np.sum(_finest(padded) ** 2) / np.sum(psf**2)
    is_wrong = np.any((found > _MISSED * fitted) | (fitted > _MISSED * found))
    if not is_wrong or found[1] <= _MISSED * (found[0] + leaked):
        return None
    gain = float(np.diff(found)[0] / (bright - dark))
    return Noise(
        "poisson-gaussian", float(np.sqrt(powers.mean())), gain, dark, float(np.sqrt(found[0]))
    )


def is_sharper(patches: Array, psf: Array) -> bool:
    """Tell whether an image has far more fine detail in the plane than a PSF lets through."""
    if psf.ndim < 2 or min(shape := patches.shape[-2:]) < 2 * _RINGS:
        return False
    top, left = np.maximum(np.subtract(psf.shape[-2:], shape), 0) // 2
    psf = psf[..., top : top + shape[0], left : left + shape[1]]
    planes = patches.reshape(-1, *shape)[:: math.ceil(patches.size / 2**20)].astype(float)
    planes = (planes - planes.mean(axis=(1, 2), keepdims=True)) * np.outer(*map(np.hanning, shape))
    power = np.mean(np.abs(fft.rfft2(planes)) ** 2, axis=0)
    # The plane that passes most, so that no arrangement in depth could explain more.
    passed = np.max(np.abs(fft.rfft2(psf.reshape(-1, *psf.shape[-2:]), shape)) ** 2, axis=0)
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    rings, each = np.minimum(2 * _RINGS * frequency, _RINGS).astype(int), range(1, _RINGS + 1)
    found = np.array(ndimage.median(power, rings, each))
    allowed = np.array(ndimage.maximum(passed, rings, each))
    allowed = np.maximum.accumulate(allowed[::-1])[::-1]
    allowed = np.maximum(allowed, 1e-12 * allowed[0])
    clear_of_noise = found - 5 * found[-1]
    return bool(np.any(clear_of_noise / allowed > _TOO_MUCH * np.max((found / allowed)[:2])))


def _finest(image: Array) -> Array:
    along_rows = ndimage.correlate1d(image, _FINEST, -1, mode="constant")
    return np.asarray(ndimage.correlate1d(along_rows, _FINEST, -2, mode="constant"))
