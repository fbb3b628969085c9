"""Offsets that whole rows or columns share, as a camera's read-out leaves them.

They are a small part of the variance. But a wide smoothing averages away all other noise
and leaves them, so they count most in the dimmest images.
"""

import math

import numpy as np

from napari_tvdenoise.noise.blocks import Blocks
from napari_tvdenoise.noise.correlation import LAGS
from napari_tvdenoise.solvers.grid import Array

_LENGTH = 32
"""The distance over which a line's own offset is described; no smoothing reaches further."""
_FINE = 3
_FAINTEST_BAND = 0.004
_FEWEST_PAIRS = 200
_SIGNIFICANT = 4.0
"""In standard errors."""


def with_streaks(along: dict[int, Array], blocks: Blocks) -> dict[int, Array]:
    """Add to the correlations along each axis the faint ones in the plane."""
    if blocks.frequency.shape != (8, 8) or blocks.calm.sum() < _FEWEST_PAIRS:
        return along
    found = dict(along)
    for k, axis in enumerate(blocks.plane):
        near = found.get(axis, np.zeros(LAGS))
        # Under a strong grain, the fine detail that would show the bands is too weak.
        if blocks.plane[1 - k] not in along and (band := _banding(blocks, k)):
            far = band * (1 - np.arange(_LENGTH) / _LENGTH)
            found[axis] = np.concatenate([np.maximum(near, far[:LAGS]), far[LAGS:]])
    return found


def _banding(blocks: Blocks, axis: int) -> float:
    """Return the share of the variance that whole lines along an axis have in common.

    Such noise is the same in a block as in the others along the line, even at the
    finest frequencies across it, which a specimen's lines lack. Only signs are compared,
    so that neither a few true lines nor heavy tails count for much.
    """
    calm = np.zeros(blocks.live.shape, bool)
    calm[blocks.live] = blocks.calm
    if axis:
        across = blocks.coefficients[..., _FINE:, 0]
    else:
        across, calm = blocks.coefficients[..., 0, _FINE:].swapaxes(-2, -3), calm.swapaxes(-1, -2)
    signs = np.sign(across)
    agreements = np.concatenate(
        [
            (signs[..., k:, :] * signs[..., :-k, :])[calm[..., k:] & calm[..., :-k]]
            for k in range(blocks.overlap, 8 * blocks.overlap)
        ]
    )
    if (
        len(agreements) < _FEWEST_PAIRS
        or agreements.mean() * math.sqrt(agreements.size) < _SIGNIFICANT
    ):
        return 0.0
    # The correlation of normal numbers from that of their signs; a block's line has 8 pixels.
    alike = math.sin(math.pi / 2 * agreements.mean())
    share = alike / (8 - 7 * alike)
    return min(share, 0.9) if share > _FAINTEST_BAND else 0.0
