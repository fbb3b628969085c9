"""Bring noise of any reading to one that the models expect: even, of sigma 1, light-tailed."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tvdenoise.noise import level, tails
from napari_tvdenoise.noise.blocks import group
from napari_tvdenoise.noise.cells import measure_cells, plane_lags, split
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.transform import Transform
from napari_tvdenoise.solvers.grid import Array

_FEWEST_CELLS = 24


def reach_of(noise: Noise | None) -> int:
    """Return how far `stabilise` looks in the plane."""
    return level.REACH * noise.uneven + tails.REACH * noise.heavy_tails if noise else 0


def stabilise(
    image: Array,
    valid: Array | None,
    noise: Noise | None,
    transform: Transform,
    spread: float,
    letters: str,
    origin: Sequence[int] = (0, 0),
    dtype: type[np.floating] = np.float32,
) -> tuple[Array, Array | None]:
    """Return an image in the solver's units, and its local level if that is uneven.

    `spread` is the sigma that is left there once heavy tails have been pulled in.
    """
    z, local = transform.forward(image, dtype), None
    if noise and noise.uneven:
        local = level.local_level(
            z, valid, transform, plane_lags(noise.correlation, letters), origin
        )
    if noise and noise.heavy_tails:
        tails.pull_in(z, valid, spread if local is None else spread * local)
    return z, local


def calibrate(
    patches: Array, valid: Array | None, noise: Noise, transform: Transform, letters: str
) -> tuple[Transform, float]:
    """Measure what no formula gives: the transform's bias, and the spread for `stabilise`."""
    if not (noise.heavy_tails or transform.law.shaped_by_data):
        return transform, 1.0
    spread = 1.0
    for _ in range(1 + noise.heavy_tails):  # How far tails are pulled in depends on the spread.
        z, local = stabilise(patches, valid, noise, transform, spread, letters)
        cells = measure_cells(z, valid, plane_lags(noise.correlation, letters))
        plain = cells.plain
        if plain.sum() < _FEWEST_CELLS:
            return transform, 1.0
        means = cells.means[plain]
        levels = np.ones_like(means) if local is None else split(local)[plain].mean(axis=(1, 2))
        expected = transform.variance(means, levels)
        spread = math.sqrt(np.sum(cells.variances[plain] / levels**2) / max(expected.sum(), 1e-9))
        spread = min(max(round(spread, 2), 0.1), 2.0)
    if not transform.law.keeps_mean:
        return transform, spread
    restored = np.empty(means.shape)
    replace(transform, removed=1.0).inverse(means.astype(float), restored, levels)
    missing = (split(patches)[plain].mean(axis=(1, 2), dtype=float) - restored) / transform.scale
    groups = group(means, _FEWEST_CELLS)
    bias = {float(means[k].mean()): float(missing[k].mean()) for k in groups}
    return replace(transform, bias=tuple(sorted(bias.items()))), spread
