"""Measure how the noise of neighbouring pixels is correlated, and imitate it.

The noise's spectrum is taken to be a product of one spectrum for each axis.
"""

import numpy as np
from scipy import fft, linalg

from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.survey.blocks import Blocks

LAGS = 4
_FEWEST_BLOCKS = 48
_WEAKEST = 0.15
_STRONG = 0.45


def plausible(blocks: Blocks, power: Array) -> Array:
    """Mark the blocks whose power is within chance of the quietest at their level."""
    quiet = np.zeros(len(power), bool)
    for members in blocks.bins:
        quiet[members] = power[members] <= 2.2 * np.quantile(power[members], 0.15)
    return quiet


def spectrum_in_plane(blocks: Blocks) -> Array | None:
    """Return the noise's power at each coefficient, with mean 1, or None if it is flat.

    Texture, too, has less power at high frequencies than at low. What sets noise apart
    is that it is everywhere: the quietest blocks are all about as loud as each other.
    """
    sides = blocks.coefficients.shape[-2:]
    if len(blocks.means) < _FEWEST_BLOCKS or min(sides) < 2 * LAGS:
        return None
    middle = blocks.band(0.15, 0.5)
    level = np.empty_like(middle)
    for members in blocks.bins:
        level[members] = np.quantile(middle[members], 0.15)
    if level.min() <= 0:
        return None
    power = blocks.power / level[:, None, None].astype(blocks.power.dtype)
    quiet = plausible(blocks, middle) & plausible(blocks, blocks.band(0.0))
    if quiet.sum() < _FEWEST_BLOCKS // 2:
        return None
    table = power[quiet].mean(axis=0)

    # Structure is scarce where either frequency is high, so a slope there is noise's.
    along = table[:, 2:].sum(axis=1), table[2:].sum(axis=0)
    slope = max(_lags(spectrum)[0] for spectrum in along)
    if slope < _WEAKEST:
        return None
    band = (blocks.frequency > 0.15) & (blocks.frequency <= 0.5)
    whitened = (power[:, band] / (table[band] + 1e-6)).mean(axis=1)
    low, high = np.quantile(whitened, [0.04, 0.35])
    # By chance alone the ratio is 1.45 for white noise, and more as correlation grows.
    if high > (1.55 + 0.6 * slope) * low:
        return None
    if slope > _STRONG:
        # Interpolation, such as a colour camera's, may add a second and wider grain.
        # Only the lowest frequencies show it; medians keep edges out of them.
        table = np.median(power[quiet], axis=0)
        table[0, 0] = table[0, 1] * table[1, 0] / (table[1, 1] + 1e-6)
        along = table.sum(axis=1), table.sum(axis=0)
    product = np.outer(*along)
    return np.asarray(product / product.mean()) if product.min() > 0 else None


def correlations(
    blocks: Blocks, spectrum: Array | None, quiet: Array
) -> dict[int, Array]:
    """Return the correlation at distances 1 to `LAGS`, along each axis that has any."""
    found = {}
    if spectrum is not None:
        along = spectrum.mean(axis=1), spectrum.mean(axis=0)
        found = dict(zip(blocks.plane, map(_lags, along), strict=True))
    others = [
        k
        for k in range(blocks.live.ndim - 3 + len(blocks.plane))
        if k not in blocks.plane
    ]
    usable = np.zeros_like(blocks.live)
    usable[blocks.live] = quiet
    detail = blocks.coefficients[..., blocks.frequency > 0.3] if others else None
    for place, axis in enumerate(others, start=1):
        assert detail is not None
        found[axis] = _across_planes(
            np.moveaxis(detail, place, 0), np.moveaxis(usable, place, 0)
        )
    return {axis: lags for axis, lags in found.items() if lags[0] >= _WEAKEST}


def _lags(spectrum: Array) -> Array:
    """Return the correlations that give a cosine spectrum along one axis."""
    basis = fft.dct(np.eye(len(spectrum)), axis=0, norm="ortho")
    design = np.stack(
        [
            np.diag(basis @ linalg.toeplitz(unit) @ basis.T)
            for unit in np.eye(len(basis))[: LAGS + 1]
        ],
        axis=1,
    )
    weights = 1 / np.sqrt(spectrum + 0.01 * spectrum.mean())
    covariance = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
    return np.asarray(np.clip(covariance[1:] / covariance[0], -0.99, 0.99))


def _across_planes(detail: Array, usable: Array) -> Array:
    """Correlate the fine detail of quiet blocks with that of the planes beyond."""
    found = np.zeros(LAGS)
    for lag in range(1, LAGS + 1):
        both = usable[:-lag] & usable[lag:]
        if both.sum() < _FEWEST_BLOCKS // 2:
            return np.zeros(LAGS)
        here, there = detail[:-lag][both], detail[lag:][both]
        found[lag - 1] = 2 * np.sum(here * there) / np.sum(here**2 + there**2)
    # What is still there at the furthest distance is the specimen's.
    lasting = np.clip(found[-1], 0, 0.99)
    return np.asarray(np.clip((found - lasting) / (1 - lasting), -0.99, 0.99))


def colour(white: Array, correlation: dict[int, tuple[float, ...]]) -> Array:
    """Give white noise these correlations along some axes, keeping its variance."""
    for axis, lags in correlation.items():
        angles = 2 * np.pi * fft.fftfreq(white.shape[axis])
        power = 1 + 2 * sum(r * np.cos(k * angles) for k, r in enumerate(lags, start=1))
        power = np.maximum(power, 1e-3)
        gain = np.sqrt(power / power.mean())[: len(angles) // 2 + 1]
        along = np.moveaxis(white, axis, -1)
        white = np.moveaxis(fft.irfft(fft.rfft(along) * gain, len(angles)), -1, axis)
    return white
