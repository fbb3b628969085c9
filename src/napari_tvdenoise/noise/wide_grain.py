"""The low frequencies of correlated noise, which small blocks can only extrapolate to.

They are what smoothing leaves, so the choice of strength hangs on them. Larger tiles
measure them, along with whatever of the scene is in even the quietest tiles. Busier tiles
show the shape of the scene's spectrum, and enough of that is taken off to level the
lowest frequencies, as those of noise are.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_tvdenoise.noise.cells import spectrum_of, split
from napari_tvdenoise.noise.correlation import lags_of_spectrum
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.solvers.grid import Array

_SIDE, _LAGS = 32, 8
_FEWEST_TILES, _MOST_TILES = 32, 512
_QUIET, _BUSY = 0.35, 0.8
"""The quantiles of structure up to which a tile counts as quiet, and as busy but typical."""
_MOST_SCENE = 0.9
"""The greatest share of a quiet tile's power that can be told to be the scene's."""
_WEAKEST = 0.4
"""A finer grain is within the reach of small blocks."""
_RADII = np.hypot(*np.indices((_SIDE, _SIDE)))
_LOWEST, _LOW = (_RADII > 0) & (_RADII <= 2.5), (_RADII > 3) & (_RADII <= 6)
_BANDS = (_RADII > 0) & (_RADII <= 6), (_RADII > 6) & (_RADII <= 16), _RADII > 16
_FACTORS = 0.85, 2.5
_CHEQUERS = np.indices((_SIDE, _SIDE)).sum(axis=0) % 2 == 0


def measure_widely(
    patches: Array, valid: Array, noise: Noise, near: Sequence[Array]
) -> tuple[list[Array], float] | None:
    """Improve on the noise, and on the correlations in the plane, that small blocks found.

    Return the correlations, and what the variance is to be multiplied by.
    """
    if min(patches.shape[-2:]) < _SIDE or min(lags[0] for lags in near) < _WEAKEST:
        return None
    tiles = split(patches, _SIDE)[split(valid, _SIDE).all(axis=(-2, -1))]
    tiles = tiles[:: len(tiles) // _MOST_TILES + 1].astype(float)
    # A tile with many pixels at its least or greatest value is clipped, or reaches into padding.
    ends = (tiles == end(tiles, axis=(1, 2), keepdims=True) for end in (np.min, np.max))
    tiles = tiles[sum(end.mean(axis=(1, 2)) for end in ends) < 0.1]
    if len(tiles) < _FEWEST_TILES:
        return None
    power = fft.dctn(tiles - tiles[:, :1, :1], axes=(1, 2), norm="ortho") ** 2
    expected = noise.variance(split(tiles).mean(axis=(-2, -1))).mean(axis=(1, 2))
    power /= np.maximum(expected, (0.1 * noise.sigma) ** 2)[:, None, None]
    quiet, busy = np.zeros((2, _SIDE, _SIDE))
    # Half of the coefficients sort the tiles for the other half, so the choice has no bias.
    for half in (_CHEQUERS, ~_CHEQUERS):
        bands = np.array([power[:, ~half & band].mean(axis=1) for band in _BANDS])
        structure = np.sum(bands / np.quantile(bands, _QUIET, axis=1, keepdims=True), axis=0)
        first, second = np.quantile(structure, (_QUIET, _BUSY))
        quiet[half] = power[structure <= first][:, half].mean(axis=0)
        busy[half] = power[(structure >= first) & (structure <= second)][:, half].mean(axis=0)

    usual = spectrum_of(near, _SIDE)
    rise = usual[_LOWEST].mean() / usual[_LOW].mean()
    excess, scene = (x[_LOWEST].mean() - rise * x[_LOW].mean() for x in (quiet, busy - quiet))
    table = quiet
    if excess > 0:
        share = _by_radius(busy - quiet) / _by_radius(quiet) * excess / max(scene, excess / 2)
        table = quiet * (1 - np.clip(share, 0, _MOST_SCENE))
    table[_RADII <= 2.5] = min(rise * table[_LOW].mean(), quiet[_LOWEST].mean())
    lags = [lags_of_spectrum(table.mean(axis=k), _LAGS) for k in (1, 0)]
    return lags, float(np.clip(table.mean(), *_FACTORS))


def _by_radius(table: Array) -> Array:
    """Average a spectrum over all directions."""
    rings = np.rint(_RADII).astype(int)
    return (np.bincount(rings.ravel(), table.ravel()) / np.bincount(rings.ravel()))[rings]
