"""Detectors. Each takes a generator, a scene from 0 to about 1, and the noise's typical sigma.

Each returns a noisy image and its expected value.
"""

import numpy as np
from scipy import fft, ndimage, special

from simulation.specimens import between, smooth_field


def white(rng, scene, sigma):
    return rng.normal(scene, sigma), scene


def _photons(rng, scene, sigma):
    """Return the expected counts, and the intensity of one photon."""
    light = scene + between(rng, 0.01, 0.5)
    gain = sigma**2 / light.mean()
    return light / gain, gain


def photon(rng, scene, sigma):
    counts, gain = _photons(rng, scene, sigma)
    return gain * rng.normal(rng.poisson(counts), rng.uniform(0, 2)), gain * counts


def scmos(rng, scene, sigma):
    """Each pixel has a read noise of its own, which gives heavy tails."""
    counts, gain = _photons(rng, scene, sigma / 1.3)
    read = 0.6 * np.sqrt(counts.mean()) * rng.lognormal(0, 0.45, scene.shape[-2:])
    return gain * rng.normal(rng.poisson(counts), read), gain * counts


def emccd(rng, scene, sigma):
    """Each photon has a random gain."""
    counts, gain = _photons(rng, scene, sigma / 1.4)
    return gain * rng.normal(rng.gamma(rng.poisson(counts)), 0.15), gain * counts


def _filtered(arrays, transfer):
    """Pass planes through a filter that is a function of the two frequencies."""
    fy, fx = np.ix_(*(np.arange(side) / (2 * side) for side in arrays[0].shape[-2:]))
    plane = -2, -1
    return [fft.idctn(fft.dctn(x, axes=plane) * transfer(fy, fx), axes=plane) for x in arrays]


def line_correlated(rng, scene, sigma):
    """Scan with a detector whose amplifier lags."""
    lag = rng.uniform(0.2, 0.6) ** np.arange(6)
    return [ndimage.convolve1d(x, lag / lag.sum(), -1) for x in photon(rng, scene, 1.4 * sigma)]


def banded(rng, scene, sigma):
    """Each row of each frame has an offset."""
    noisy, truth = photon(rng, scene, sigma)
    return noisy + rng.normal(0, rng.uniform(0.1, 0.4) * sigma, (*scene.shape[:-1], 1)), truth


def demosaicked(rng, scene, sigma):
    """One colour of a Bayer mosaic, interpolated bilinearly, and then rounded."""
    y, x = np.indices(scene.shape)[-2:]
    is_green = rng.random() < 0.5
    seen = (y + x) % 2 == 0 if is_green else (y % 2 == 0) & (x % 2 == 0)
    kernel = [[0, 1, 0], [1, 4, 1], [0, 1, 0]] if is_green else np.outer([1, 2, 1], [1, 2, 1])
    kernel = np.reshape(kernel, (*[1] * (scene.ndim - 2), 3, 3)) / 4
    noisy, truth = (
        ndimage.convolve(seen * image, kernel, mode="mirror")
        for image in photon(rng, scene, 1.2 * sigma)
    )
    step = between(rng, 0.1, 1.2) * sigma
    return step * np.round(noisy / step), truth


def zero_filled(rng, scene, sigma):
    """MRI whose outer k-space, beyond a square or a circle, is zeros."""
    cutoff, norm = rng.uniform(0.22, 0.42), np.hypot if rng.random() < 0.5 else np.maximum
    pair = white(rng, scene, sigma / (2 * cutoff))
    return _filtered(pair, lambda fy, fx: special.expit((cutoff - norm(fy, fx)) / 0.01))


def ct(rng, scene, sigma):
    """Add the noise of filtered back-projection: a ramp under a window, louder inside."""
    cutoff = rng.uniform(0.35, 0.7)

    def window(fy, fx):
        return np.cos(np.pi / 2 * np.minimum(np.hypot(fy, fx) / cutoff, 1)) ** 2

    [truth] = _filtered([scene], window)
    ramp = [rng.normal(size=scene.shape)]
    [noise] = _filtered(ramp, lambda fy, fx: np.hypot(fy, fx) ** 0.5 * window(fy, fx))
    y, x = (np.linspace(-1, 1, side) for side in scene.shape[-2:])
    noise *= 1 + rng.uniform(0, 0.6) * np.exp(-2 * (y[:, None] ** 2 + x**2))
    return truth + sigma * noise / noise.std(), truth


def rician(rng, scene, sigma):
    """Take a magnitude image. Its expected value is not the signal."""
    z = (scene / sigma) ** 2 / 4
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * z) * special.i0e(z) + 2 * z * special.i1e(z))
    return np.hypot(rng.normal(scene, sigma), rng.normal(0, sigma, scene.shape)), mean


def log_speckle(rng, scene, sigma):
    """Take the logarithm of speckle with a few looks, as OCT does. Its long tail is dark."""
    looks = rng.integers(1, 5)
    noise = np.log(rng.gamma(looks, size=scene.shape)) - special.digamma(looks)
    return scene + sigma * noise / np.sqrt(special.polygamma(1, looks)), scene


def non_stationary(rng, scene, sigma):
    level = np.exp(rng.uniform(0.2, 0.45) * smooth_field(rng, scene.shape[-2:], 40))
    return rng.normal(scene, sigma * level), scene


def fixed_pattern(rng, scene, sigma):
    """Offsets of columns, or of pixels, that are the same in every frame."""
    noisy, truth = photon(rng, scene, sigma)
    shape = scene.shape[-rng.integers(1, 3) :]
    return noisy + rng.normal(0, rng.uniform(0.1, 0.5) * sigma, shape), truth


def with_hot_pixels(detector):
    def spoiled(rng, scene, sigma):
        noisy, truth = detector(rng, scene, sigma)
        is_hot = rng.random(scene.shape[-2:]) < between(rng, 3e-4, 5e-3)
        return np.where(is_hot, 2 + 20 * sigma, noisy), truth

    return spoiled


def with_doubled_pixels(detector):
    def spoiled(rng, scene, sigma):
        pair = detector(rng, scene[..., ::2, ::2], sigma)
        return [image.repeat(2, -2).repeat(2, -1) for image in pair]

    return spoiled


def two_at_once(rng, scene, sigma):
    first = rng.choice([scmos, banded, line_correlated, non_stationary, fixed_pattern])
    return rng.choice([with_hot_pixels, with_doubled_pixels])(first)(rng, scene, sigma)


DETECTORS = {
    "white": white,
    "photon": photon,
    "sCMOS": scmos,
    "EMCCD": emccd,
    "line-correlated": line_correlated,
    "banded": banded,
    "demosaicked": demosaicked,
    "zero-filled": zero_filled,
    "CT": ct,
    "Rician": rician,
    "log speckle": log_speckle,
    "non-stationary": non_stationary,
    "hot pixels": with_hot_pixels(photon),
    "fixed pattern": fixed_pattern,
    "two at once": two_at_once,
}
