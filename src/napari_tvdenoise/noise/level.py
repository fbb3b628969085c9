"""A noise level that varies across the image, or from frame to frame.

Each plane measures its own, on cells that are fixed to the image and not to the window.
So a window that holds `REACH` pixels around a place gives the same level there as any other.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_tvdenoise.arrays.filters import gaussian
from napari_tvdenoise.noise.cells import SIDE, Cells, Lags, measure_cells
from napari_tvdenoise.noise.transform import Transform
from napari_tvdenoise.solvers.grid import Array

_WIDTH, _RADIUS = 1.25, 3
"""The Gaussian under which cells are averaged, in cells. It gives the level to about 4%."""
REACH = (_RADIUS + 2) * SIDE
_RANGE = 1 / 8, 8.0
_LOG_BIAS = 0.036
"""By how much the mean logarithm of a cell's variance falls short of the true one."""
_BUSY = 2.0
"""A cell with this much structure counts half."""
_FEWEST_PAIRS = 64


def local_level(
    z: Array, valid: Array | None, transform: Transform, lags: Lags, origin: Sequence[int] = (0, 0)
) -> Array:
    """Return the noise's sigma at each pixel of stabilised data, over what was expected.

    `origin` is where the planes begin in the whole image.
    """
    first = [-start % SIDE for start in origin]
    aligned = (..., slice(first[0], None), slice(first[1], None))
    if min(z[aligned].shape[-2:]) < SIDE:
        return np.ones_like(z)
    cells = measure_cells(z[aligned], None if valid is None else valid[aligned], lags)
    # Texture would pass for noise, so cells count by how plain they are.
    weights = 1 / (1 + np.minimum(cells.structure / _BUSY, 1e6) ** 3) * (cells.variances > 0)
    total, count = (
        gaussian(x, (_WIDTH, _WIDTH), mode="constant", radius=_RADIUS)
        for x in (weights * _log_levels(cells, transform), weights)
    )
    level = np.clip(np.exp(total / np.maximum(count, 1e-30)), *_RANGE).astype(z.dtype)
    for axis, start in zip((-2, -1), first, strict=True):
        place = (np.arange(z.shape[axis]) - start - (SIDE - 1) / 2) / SIDE
        before = np.floor(place).astype(int)
        part = (place - before).astype(z.dtype).reshape(-1, *[1] * (-1 - axis))
        low, high = (level.take(before + k, axis, mode="clip") for k in (0, 1))
        level = low + part * (high - low)
    return level


def unevenness(cells: Cells, transform: Transform) -> float:
    """Return how much the level of stabilised cells varies, as the spread of its logarithm.

    What chance gives to one cell is not shared by the next but one, and so does not count.
    """
    logs, plain = _log_levels(cells, transform), cells.plain
    if not plain.any():
        return 0.0
    logs = logs - logs[plain].mean()
    along = [(logs, plain), (logs.swapaxes(-1, -2), plain.swapaxes(-1, -2))]
    products = np.concatenate(
        [(x[..., 2:] * x[..., :-2])[k[..., 2:] & k[..., :-2]] for x, k in along]
    )
    if len(products) < _FEWEST_PAIRS:
        return 0.0
    return math.sqrt(max(products.mean() - 2 * products.std() / math.sqrt(len(products)), 0))


def _log_levels(cells: Cells, transform: Transform) -> Array:
    level = np.ones_like(cells.variances)
    for _ in range(4):  # What is expected of Rician noise depends on its level.
        expected = np.maximum(transform.variance(cells.means, level), 0.01)
        level = np.clip(np.sqrt(cells.variances / expected), _RANGE[0] / 2, _RANGE[1] * 2)
    return np.log(level) + _LOG_BIAS / 2
