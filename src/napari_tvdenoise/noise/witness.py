"""A second version of some data, from which to tell how much of its noise a result keeps.

For data f = x + n and a result u, the squared error is ``‖u - f‖² + 2⟨u, n⟩`` but for a
constant, on average. A witness gives data f′ and a probe q for which ``⟨u(f) - u(f′), q⟩``
estimates the second term.

Wherever the image is plain, that takes no model of the noise. Pixels are held out and
filled in from their neighbours, so u(f′) there knows nothing of their noise, and q is what
a high-pass filter finds of it. This sees what prediction alone would miss: a speck that
the result keeps. Noise that is correlated along lines has whole lines held out.

At edges and in texture, detail that no neighbour predicts would pass for noise. There, and
wherever correlation leaves no neighbour independent, f′ is f nudged by an imitation of the
measured noise, as in SURE.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_tvdenoise.noise.cells import Cells, measure_cells, plane_lags, spread
from napari_tvdenoise.noise.correlation import colour
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.team import cut_up, together

_HIGH_PASS = np.array([1, -4, 6, -4, 1]) / 6
_POINTS, _LINES = 4, 7
"""How far apart held-out points and lines are. No pixel both fills one and filters one."""
_FROM_CORNERS, _FROM_LINES = np.array([0.5, 0, 0.5]), np.array([0.5, 0, 0, 0, 0, 0, 0.5])
_FEWEST_OF_A_SIZE = 4
_FAR, _SKIRT = 4.0, 0.08
"""A speck stands out by these sigmas, and gives its neighbours less than this share."""
_ARM, _LINE = 3, 0.9
"""A line's pixels to each side, and the sigmas by which both sides' means stand out."""
_ACROSS = (1, 0), (0, 1)
_EDGE = 0.7
"""In sigmas for each pixel, a gradient that noise gives to one pixel in 500."""
_NUDGE = 0.3
_GRAIN = 0.1
"""Neighbours that are correlated by more cannot stand in for each other."""


class Witness(NamedTuple):
    """The data f′, the probe q, and the number of pixels held out."""

    data: Array
    probe: Array
    held: int = 0


def call_witness(
    f: Array, valid: Array | None, noise: Noise, centre: float, letters: str, seed: int = 1
) -> Witness:
    """Return the witness for one channel's patches, given in sigmas from some `centre`.

    Channels that are solved together need seeds of their own.
    """

    def expected(mean: Array) -> Array:
        return noise.variance(centre + noise.sigma * mean.astype(float)) / noise.sigma**2

    cells = measure_cells(f, valid, plane_lags(noise.correlation, letters))
    plain = cells.plain
    seen = f if valid is None else np.where(valid, f, np.nan)
    # From each pixel's own value, which allows for the skew of photon noise, as PURE does.
    variance = expected(f)
    if noise.uneven:
        variance *= spread(_excess(cells, plain, expected(cells.means)), f.shape)
    signs = 2 * np.random.default_rng(seed).integers(0, 2, f.shape, np.int8) - 1
    along = {1 + letters.index(a): r for a, r in noise.correlation.items() if a in letters}
    imitation = colour(signs.astype(f.dtype), along) * np.sqrt(variance).astype(f.dtype)
    nudged = Witness(f - _NUDGE * imitation, imitation / _NUDGE)

    axes = _independent_axes(noise, letters)
    if not axes:
        return nudged
    period, filling = (_POINTS, _FROM_CORNERS) if len(axes) > 1 else (_LINES, _FROM_LINES)
    held, fill = np.ones(f.shape, bool), seen
    # Each plane holds out other pixels, so that those of a volume are no neighbours.
    planes = np.arange(f[..., 0, 0].size).reshape(*f.shape[:-2], 1, 1)
    for axis, phase in zip(axes, (planes, planes + planes // period), strict=False):
        places = np.arange(f.shape[axis]).reshape(-1, *[1] * (-1 - axis))
        held &= (places + phase) % period == 0
        fill = ndimage.correlate1d(fill, filling, axis, mode="mirror")
    found = np.mean([ndimage.correlate1d(seen, _HIGH_PASS, k, mode="mirror") for k in axes], 0)
    # Correlated noise averages out less, and makes steeper slopes and lines of its own.
    excess = 1 + 2 * max((abs(lags[0]) for lags in noise.correlation.values() if lags), default=0)
    sigma = np.sqrt(excess * spread(cells.variances, f.shape))
    smooth = ~np.concatenate(
        together(lambda cut: _on_structure(seen[cut], sigma[cut]), cut_up(f.shape, [0]))
    )
    smooth &= np.isfinite(found + fill)
    where = smooth & spread(plain, f.shape)
    held &= where
    stands_for = _stands_for(np.abs(found * (f - fill))[where], held[where])
    data, probe = np.where(where, f, nudged.data), np.where(where, 0, nudged.probe)
    data[held], probe[held] = fill[held], found[held] * stands_for
    if noise.heavy_tails:
        # The imitation lacks the specks, which are no part of a texture either.
        far = np.square(found) > _FAR**2 * expected(np.nan_to_num(fill))
        specks = smooth & ~where & far & _alone(seen, fill)
        data[specks], probe[specks] = fill[specks], found[specks]
    return Witness(data, probe, int(held.sum()))


def _stands_for(sizes: Array, held: Array) -> Array:
    """Return how many pixels each held-out one stands for, among those of about its size.

    A few large errors matter most, and chance would hold out too many or too few of them.
    """
    own = np.sort(sizes[held])
    counts = len(own) >> np.arange(1, 12)
    edges = np.unique(own[-counts[counts >= _FEWEST_OF_A_SIZE]])
    classes = np.searchsorted(edges, sizes, side="right")
    every, some = (np.bincount(x, minlength=len(edges) + 1) for x in (classes, classes[held]))
    return (every / np.maximum(some, 1))[classes[held]]


def _on_structure(f: Array, sigma: Array) -> Array:
    """Mark edges and thin lines, which can be faint in a cell or run between two.

    A pixel has no part in its own verdict, so a speck does not mark itself.
    """
    slopes = (ndimage.gaussian_filter(f, 1, order, truncate=3, axes=(-2, -1)) for order in _ACROSS)
    marked = ~(np.hypot(*slopes) <= _EDGE * sigma)
    padded = np.pad(f, [(0, 0)] * (f.ndim - 2) + [(_ARM, _ARM)] * 2, mode="reflect")
    height, width = f.shape[-2:]

    def arm(down: int, right: int) -> Array:
        corners = ((_ARM + k * down, _ARM + k * right) for k in range(1, _ARM + 1))
        return np.mean([padded[..., y : y + height, x : x + width] for y, x in corners], 0)

    pairs = [(arm(y, x), arm(-y, -x)) for y, x in ((0, 1), (1, 0), (1, 1), (1, -1))]
    ground = sum(a + b for a, b in pairs) / 8
    for a, b in pairs:
        marked |= np.minimum(a, b) > ground + _LINE * sigma
        marked |= np.maximum(a, b) < ground - _LINE * sigma
    return marked


def _alone(f: Array, fill: Array) -> Array:
    """Mark the pixels whose four neighbours share little of their height, unlike a spot's."""
    cross = sum(ndimage.correlate1d(f, [0.25, 0, 0.25], k, mode="mirror") for k in (-2, -1))
    return (cross - fill) * np.sign(f - fill) < _SKIRT * np.abs(f - fill)


def _independent_axes(noise: Noise, letters: str) -> tuple[int, ...]:
    """Return the axes of the plane along which a pixel's neighbours can stand in for it."""
    lags = [noise.correlation.get(letter, ()) or (0.0,) for letter in letters]
    worst = max((-2, -1), key=lambda axis: sum(map(abs, lags[axis])))
    if any(abs(along[0]) > _GRAIN for along in (*lags[:-2], lags[-3 - worst])):
        return ()
    return (-3 - worst,) if any(lags[worst]) else (-2, -1)


def _excess(cells: Cells, plain: Array, expected: Array) -> Array:
    """Return by how much the plain cells near each are louder than the noise's kind says."""
    total, count = (
        ndimage.gaussian_filter(x, 1.5, mode="constant", axes=(-2, -1))
        for x in (plain * cells.variances / np.maximum(expected, 0.01), plain * 1.0)
    )
    return (total + 1e-3) / (count + 1e-3)
