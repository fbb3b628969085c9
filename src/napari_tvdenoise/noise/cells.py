"""The noise in each 8 × 8 cell of a plane, and whether anything else is there."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.team import cut_up, together

SIDE = 8
_PLAIN, _PLAIN_AROUND = 3.5, 1.25
"""A cell holds noise alone if its structure, and its neighbours' mean, are below these."""
_LOUD, _DOMINANT = 2.2, 8.0
"""A cell with this many times its neighbours' variance holds a speck, or little but a speck."""
_SKIRT = 0.1
"""Neighbours are correlated by more around any point that has come through a lens."""
_SLANT = 0.33
"""By this much, a likeness along one diagonal and not the other counts as a structure of 1."""
_GRAINY = 0.15
"""With neighbours correlated by this, the highest frequencies hold too little to measure."""

Lags = tuple[tuple[float, ...], tuple[float, ...]]
"""The noise's correlation along the two axes of the plane, at distances 1, 2 and so on."""


class Cells(NamedTuple):
    """One value for each whole cell, shaped (..., rows, columns).

    Attributes
    ----------
    variances
        Of the noise, from the cosine frequencies that hold least else; 0 if a pixel is invalid.
    structure
        The power at other frequencies over what that noise would give. It is about 1 for
        noise of any size and any distribution, and far more at an edge or in texture.
    skirts
        In a last axis, the correlation of neighbours down and across.
    """

    means: Array
    variances: Array
    structure: Array
    skirts: Array

    @property
    def plain(self) -> Array:
        """Marks the cells that hold noise alone.

        Their neighbours say so, since a cell's own verdict would favour some noise.
        """
        usable = self.variances > 0
        loudness = np.log(np.where(usable, self.variances, 1))
        total, usual, count = (
            9 * ndimage.uniform_filter(x, 3, mode="constant", axes=(-2, -1)) - x
            for x in (np.log(np.clip(self.structure, 0.1, 100)) * usable, loudness, 1.0 * usable)
        )
        plain = (
            (self.structure < _PLAIN) & (total < math.log(_PLAIN_AROUND) * count) & (count > 0.5)
        )
        # A sharp bead has nearly the spectrum of a speck of noise, but it has a skirt.
        excess = loudness - usual / np.maximum(count, 1)
        plain &= (excess < math.log(_DOMINANT)) | (self.skirts.min(axis=-1) < _SKIRT)
        loud = plain & (excess > math.log(_LOUD))
        # That of a faint one shows only in the mean of many.
        beads = loud.any() and self.skirts[loud].mean(axis=0).min() > _SKIRT / 2
        return plain & ~loud if beads else plain


def has_planes(space: tuple[int, ...]) -> bool:
    """Tell whether the last two axes are long enough to measure anything in."""
    return len(space) > 1 and min(space[-2:]) >= 2 * SIDE


def plane_lags(correlation: dict[str, tuple[float, ...]], letters: str) -> Lags:
    """Return the correlations along the last two of some axes."""
    rows, columns = (correlation.get(letter, ()) for letter in letters[-2:])
    return rows, columns


def is_grainy(lags: Lags) -> bool:
    """Tell whether the noise is so correlated that it must be measured at lower frequencies."""
    return all(along and along[0] >= _GRAINY for along in lags)


def split(image: Array, side: int = SIDE) -> Array:
    """Return the whole cells of each plane, shaped (..., rows, columns, side, side)."""
    *outer, height, width = image.shape
    whole = image[..., : height - height % side, : width - width % side]
    return whole.reshape(*outer, height // side, side, width // side, side).swapaxes(-2, -3)


def spread(values: Array, shape: Sequence[int]) -> Array:
    """Give each pixel of an image the value of its cell, or of the nearest."""
    for axis in (-2, -1):
        values = values.take(np.arange(shape[axis]) // SIDE, axis, mode="clip")
    return values


def measure_cells(image: Array, valid: Array | None, lags: Lags) -> Cells:
    """Measure each cell of an array of floats."""
    counted = None if valid is None else np.broadcast_to(valid, image.shape)
    parts = together(
        lambda cut: _measure(image[cut], None if counted is None else counted[cut], lags),
        cut_up(image.shape, range(image.ndim - 2)[:1]),
    )
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def _measure(image: Array, valid: Array | None, lags: Lags) -> Cells:
    pixels = split(image if valid is None else np.where(valid, image, 0))
    means = pixels.mean(axis=(-2, -1))
    centred = pixels - means[..., None, None]
    power = fft.dctn(centred, axes=(-2, -1), norm="ortho") ** 2
    noise, *others = (np.einsum("...ij,ij->...", power, band, dtype=float) for band in _bands(lags))
    if valid is not None:
        noise *= split(valid).all(axis=(-2, -1))
    structure = np.full_like(noise, np.inf)
    np.divide(np.max(others, 0), noise, out=structure, where=noise > 0)
    if is_grainy(lags):
        return Cells(means, noise, structure, np.zeros((*noise.shape, 2)))
    down, right, falling, rising = _likenesses(centred)
    # A thin diagonal line has a spectrum as flat as that of noise.
    structure = np.maximum(structure, (np.abs(falling - rising) / _SLANT) ** 4)
    return Cells(means, noise, structure, np.stack([down, right], axis=-1))


def _likenesses(centred: Array) -> list[Array]:
    """Return the correlation of neighbours: down, across, and along the two diagonals."""
    above, below = centred[..., :-1, :], centred[..., 1:, :]
    total, *products = (
        np.einsum("...ij,...ij->...", a, b).astype(float)
        for a, b in (
            (centred, centred),
            (above, below),
            (centred[..., :-1], centred[..., 1:]),
            (above[..., :-1], below[..., 1:]),
            (above[..., 1:], below[..., :-1]),
        )
    )
    return [product / np.maximum(total, 1e-300) for product in products]


def spectrum_of(lags: Sequence[Iterable[float]], side: int) -> Array:
    """Return the power of each cosine coefficient of a square, for noise of variance 1."""
    powers = (cosine_powers([1, *along, *[0] * side][:side]) for along in lags)
    return np.outer(*(np.maximum(power, 0.01) for power in powers))


def cosine_powers(covariances: Sequence[float] | Array) -> Array:
    """Return the power of each cosine coefficient of a line, from its covariance by distance."""
    places = np.arange(len(covariances))
    basis = fft.dct(np.eye(len(places)), axis=0, norm="ortho")
    return np.diag(basis @ np.asarray(covariances)[abs(places - places[:, None])] @ basis.T)


@lru_cache(maxsize=64)
def _bands(lags: Lags) -> list[Array]:
    """Return weights that give the variance: from the noise's band, and then from structure's."""
    spectrum = spectrum_of(lags, SIDE)
    order = np.add.outer(np.arange(SIDE), np.arange(SIDE))
    # A grain is weak at the highest frequencies, so fine texture shows there.
    limits = [(3, 7), (1, 2), (8, 14)] if is_grainy(lags) else [(8, 14), (2, 7)]
    bands = [(order >= first) & (order <= last) for first, last in limits]
    return [band / spectrum[band].sum() for band in bands]
