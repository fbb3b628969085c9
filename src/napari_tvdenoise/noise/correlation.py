"""Measure how the noise of neighbouring pixels is correlated, and imitate it.

It is measured along each axis, where the other's frequency is high and structure is scarce.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tvdenoise.noise.blocks import Blocks
from napari_tvdenoise.noise.cells import cosine_powers, is_grainy
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.solvers.grid import Array

LAGS = 4
_FEWEST_BLOCKS = 48
_WEAKEST = 0.15
"""Below this correlation between neighbours, texture is as likely a cause as noise."""
_STRONG = 0.45
"""Below this, the quietest blocks must be alike in half of the image and not just a quarter."""
_STEADY_SHARE = 0.25
_CHANCE, _CHANCE_PER_CORRELATION = 1.5, 0.85
"""The ratio of a quiet block's power to the very quietest's that noise alone gives."""
_PLAUSIBLE = 2.2
"""The most by which a block of noise is louder than the quiet ones."""
_LOWEST_EXCESS = 1.4, 1.15
"""The most power at the lowest and the next frequencies, over what a short range gives."""
_WIDEST_SPREAD = 0.42
"""The most by which the logarithm of a block's power strays from its neighbours' in noise."""
_ABOVE_FLOOR = 16
"""A detector's own correlation leaves more than one part in this at the finest frequencies."""
_FLOOR = 0.2, 0.8
"""The finest frequencies' power over the next: what interpolation leaves, and a level floor."""
_LOPSIDED = 0.15
"""The skewness of a typical block, beyond what chance gives."""


class Grain(NamedTuple):
    """Correlated noise in a plane, and the blocks that hold nothing else.

    The `spectrum` is its power at each coefficient of a block, with mean 1.
    """

    spectrum: Array
    quiet: Array


def find_grain(blocks: Blocks) -> Grain | None:
    """Look for noise whose spectrum is not flat.

    Texture, too, has less power at high frequencies than at low. Either of two things
    sets noise apart: it is alike everywhere, or its correlation ends within a few pixels.
    """
    if len(blocks.means) < _FEWEST_BLOCKS or min(blocks.frequency.shape) < 2 * LAGS:
        return None
    alike = _alike_everywhere(blocks)
    # A weak grain is alike at some brightnesses only by chance, and its level would be theirs.
    strong = alike and _slope(alike.spectrum) >= _STRONG
    grain = alike if strong else _short_ranged(blocks) or alike
    return None if grain is None or _is_specimen(blocks, grain) else grain


def _is_specimen(blocks: Blocks, grain: Grain) -> bool:
    """Tell a field of spots, which is also alike everywhere and short-ranged, from noise.

    A lens leaves the finest frequencies empty, so the detector's own noise shows there as
    a floor, far below the spots. And spots stand out to one side only.
    """
    table = np.median(blocks.power[grain.quiet], axis=0)
    finest, fine, every = (
        table[(blocks.frequency > low) & (blocks.frequency <= high)].mean()
        for low, high in ((0.8, 1), (0.55, 0.65), (0, 1))
    )
    if every < _ABOVE_FLOOR * finest or finest < _FLOOR[0] * fine:
        return False
    pixels = fft.idctn(blocks.coefficients[blocks.live][grain.quiet], axes=(1, 2), norm="ortho")
    skews = np.mean(pixels**3, axis=(1, 2)) / np.mean(pixels**2, axis=(1, 2)) ** 1.5
    return bool(abs(np.median(skews)) > _LOPSIDED or finest > _FLOOR[1] * fine)


def _short_ranged(blocks: Blocks) -> Grain | None:
    """Find a grain whose power stops rising towards low frequencies, as texture's does not.

    Each block is measured against its neighbours, so the level may vary, as in CT.
    """
    calm = blocks.calmest(np.arange(len(blocks.means)))
    table, power = blocks.shape_of(calm)
    if table.min(where=blocks.frequency > 0, initial=np.inf) <= 0:
        return None
    if _slope(table, above=3) < _WEAKEST:
        return None
    spectrum = np.outer(*_high_margins(table, above=3))
    excess = table * table[3:, 3:].sum() / spectrum
    lowest, following = (
        (excess[0, 1] + excess[1, 0]) / 2,
        (excess[:3, :3].sum() - excess[0, 1] - excess[1, 0]) / 6,
    )
    middle = power[:, (blocks.frequency > 0.15) & (blocks.frequency <= 0.5)].mean(axis=1)
    if (
        lowest > _LOWEST_EXCESS[0]
        or following > _LOWEST_EXCESS[1]
        or np.log(middle + 1e-12).std() > _WIDEST_SPREAD
    ):
        return None
    # At some brightnesses even the calmest blocks lie on edges.
    return Grain(spectrum / spectrum.mean(), blocks.calm & blocks.like(calm))


def _alike_everywhere(blocks: Blocks) -> Grain | None:
    """Find a grain under which the quietest blocks of one brightness are equally loud.

    Levels at which that fails, such as those of edges, are left out.
    """
    middle, total = blocks.band(0.15, 0.5), blocks.band(0.0)
    band = (blocks.frequency > 0.15) & (blocks.frequency <= 0.5)
    in_band = blocks.power[:, band]
    quiet, level = np.zeros(len(middle), bool), np.ones_like(middle)
    steady = 0
    for members in blocks.bins:
        calm = members[_plausible(middle[members]) & _plausible(total[members])]
        table = blocks.power[calm].mean(axis=0) if len(calm) else np.zeros(band.shape)
        if table.min(where=blocks.frequency > 0, initial=np.inf) <= 0:
            continue
        whitened = np.sort(np.einsum("ki,i->k", in_band[members], 1 / table[band]))
        low, high = _quantile(whitened, 0.04), _quantile(whitened, 0.35)
        if high < _CHANCE * low or high < (_CHANCE + _CHANCE_PER_CORRELATION * _slope(table)) * low:
            quiet[calm], level[calm] = True, middle[calm].mean()
            steady += len(members)
    if steady < max(_STEADY_SHARE * len(middle), _FEWEST_BLOCKS):
        return None

    # Texture carries on into the next block, and noise does not. So a block's neighbours
    # tell whether it has any, and choosing by them does not bias its own spectrum.
    around = blocks.around(total / level)
    purest = quiet & (around <= np.quantile(around[quiet], max(0.2, min(200 / quiet.sum(), 1))))
    table = np.mean(blocks.power[purest] / level[purest, None, None], axis=0)
    slope = _slope(table)
    if _slope(table, above=4) < _WEAKEST or (slope < _STRONG and 2 * steady < len(middle)):
        return None
    spectrum = np.outer(*_high_margins(table))
    return Grain(spectrum / spectrum.mean(), quiet) if spectrum.min() > 0 else None


def _plausible(power: Array) -> Array:
    """Mark the blocks whose power is within chance of the quietest."""
    return power <= _PLAUSIBLE * _quantile(np.sort(power), 0.15)


def _quantile(ordered: Array, share: float) -> float:
    """Do as `numpy.quantile`, whose overhead is many times the work on a few blocks."""
    return float(np.interp(share * (len(ordered) - 1), np.arange(len(ordered)), ordered))


def _high_margins(table: Array, above: int = 2) -> tuple[Array, Array]:
    """Return each axis's spectrum where the other's frequency is high: structure is scarce."""
    return table[:, above:].sum(axis=1), table[above:].sum(axis=0)


def _slope(table: Array, above: int = 2) -> float:
    """Return the greater of the two axes' correlations between neighbours."""
    return float(max(lags_of_spectrum(spectrum)[0] for spectrum in _high_margins(table, above)))


def correlations(blocks: Blocks, grain: Grain | None, quiet: Array) -> dict[int, Array]:
    """Return the correlation at distances 1 to `LAGS`, along each axis that has any."""
    found = {}
    if grain is not None:
        along = grain.spectrum.mean(axis=1), grain.spectrum.mean(axis=0)
        found = dict(zip(blocks.plane, map(lags_of_spectrum, along), strict=True))
    others = [k for k in range(blocks.live.ndim - 3 + len(blocks.plane)) if k not in blocks.plane]
    usable = np.zeros_like(blocks.live)
    usable[blocks.live] = quiet
    detail = blocks.coefficients[..., blocks.frequency > 0.3] if others else None
    for place, axis in enumerate(others, start=1):
        assert detail is not None
        found[axis] = _across_planes(np.moveaxis(detail, place, 0), np.moveaxis(usable, place, 0))
    return {axis: lags for axis, lags in found.items() if lags[0] >= _WEAKEST}


def lags_of_spectrum(spectrum: Array, count: int = LAGS) -> Array:
    """Return the correlations that give a cosine spectrum along one axis."""
    design = _design(len(spectrum), count)
    weights = 1 / np.sqrt(spectrum + 0.01 * spectrum.mean())
    covariance = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
    return np.asarray(np.clip(covariance[1:] / covariance[0], -0.99, 0.99))


@cache
def _design(side: int, count: int) -> Array:
    """Return what the covariance at each distance adds to each cosine coefficient's power."""
    return np.transpose([cosine_powers(unit) for unit in np.eye(side)[: count + 1]])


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
    plane = white.ndim - 2, white.ndim - 1
    rows, columns = (correlation.get(axis, ()) for axis in plane)
    if is_grainy((rows, columns)):
        white = _filtered(white, _round_spectrum(rows, columns, white.shape[-2:]), plane)
        correlation = {axis: lags for axis, lags in correlation.items() if axis not in plane}
    for axis, lags in correlation.items():
        angles = 2 * np.pi * fft.fftfreq(white.shape[axis])
        power = 1 + 2 * np.cos(np.outer(angles, 1 + np.arange(len(lags)))) @ np.array(lags)
        white = _filtered(white, power.reshape(-1, *[1] * (white.ndim - 1 - axis)), (axis,))
    return white


def _round_spectrum(
    rows: tuple[float, ...], columns: tuple[float, ...], shape: tuple[int, ...]
) -> Array:
    """Return the spectrum of a grain that is round, as optics and processing make it.

    The product of the two axes' spectra would be a cross, with the wrong power at the
    low frequencies on which a choice hangs.
    """
    from scipy.interpolate import CubicSpline

    y, x = np.ix_(*(fft.fftfreq(side, 1 / side) for side in shape))
    radius, covariance = np.hypot(y, x), np.zeros(shape)
    for lags, part in ((rows, y * y), (columns, x * x)):
        curve = CubicSpline(np.arange(len(lags) + 2), [1, *lags, 0], bc_type="clamped")
        covariance += curve(np.minimum(radius, len(lags) + 1)) * part / np.maximum(radius**2, 1)
    covariance[0, 0] = 1
    return fft.fft2(covariance).real


def _filtered(white: Array, power: Array, axes: tuple[int, ...]) -> Array:
    power = np.maximum(power, 1e-3)
    gain = np.sqrt(power / power.mean())
    return fft.ifftn(fft.fftn(white, axes=axes) * gain, axes=axes).real


def loudness(noise: Noise, letters: str) -> float:
    """Return by how much correlation along some axes raises the noise of a wide mean."""
    sums = (sum(noise.correlation.get(axis, ())[:LAGS]) for axis in letters)
    return math.sqrt(math.prod(max(1 + 2 * total, 1) for total in sums))
