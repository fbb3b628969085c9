"""The readings of a channel's noise that the data gives reason to try."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_tvdenoise.noise.cells import SIDE, is_grainy, measure_cells, plane_lags, split
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.fit import Reading
from napari_tvdenoise.noise.level import unevenness
from napari_tvdenoise.noise.transform import Transform
from napari_tvdenoise.solvers.grid import Array

_DIFFERENT = 0.12
"""Two variances differ if their logarithms do by this, beyond the measurement's error."""
_UNEVEN, _UNEVEN_GRAIN = 0.08, 0.2
"""A level is uneven if its logarithm has this spread; more if texture can pass for the noise."""
_BEYOND_DOUBT = 2.5
_SYMMETRIC = 0.9
"""The share of its full variance above which Rician noise is nearly Gaussian."""
_SKIRT = 0.04
_FAR = 4.0
_HEAVY = 4e-4
"""Tails are heavy with this share of pixels beyond `_FAR` sigmas: six times the normal."""


def rivals(
    quiet: Reading, plain: Reading, patches: Array, valid: Array | None, letters: str, named: bool
) -> list[Reading]:
    """Return the quiet reading and each other that would treat the image differently.

    The first is to be preferred if in doubt. If the kind of noise was `named`, they all have it.
    """
    plain, spread = _examine(plain, patches, valid, letters)
    least = _UNEVEN_GRAIN if is_grainy(plane_lags(plain.noise.correlation, letters)) else _UNEVEN
    found = [quiet]
    # An even level could win on average, and leave the loudest places noisy.
    if spread < _BEYOND_DOUBT * least and _differs(plain, quiet.noise):
        found.append(plain)
    if spread > least:
        # Where brightness goes with place, a curve takes in part of an uneven level, and
        # carries it to the wrong places. So a level is tried with no curve as well.
        laws = [plain]
        if plain.noise.kind != "gaussian" and not named:
            flat = Noise(
                sigma=plain.noise.sigma,
                correlation=plain.noise.correlation,
                padding=plain.noise.padding,
            )
            laws.insert(0, _examine(plain._replace(noise=flat), patches, valid, letters)[0])
        found += [law._replace(noise=replace(law.noise, uneven=True)) for law in laws]
    # Specks spoil a picture by more than they add to its error, so tails get the benefit of doubt.
    return sorted(found, key=lambda reading: not reading.noise.heavy_tails)


def _examine(
    reading: Reading, patches: Array, valid: Array | None, letters: str
) -> tuple[Reading, float]:
    """Stabilise by a reading. Return it with its tails marked, and how uneven its level is."""
    noise = reading.noise
    transform = Transform.stabilising(noise, reading.curve.typical)
    z, lags = transform.forward(patches), plane_lags(noise.correlation, letters)
    cells = measure_cells(z, valid, lags)
    plain = cells.plain
    if not transform.law.keeps_mean:  # Its own skew in the dark would pass for a tail.
        plain &= transform.variance(cells.means) > _SYMMETRIC
    # A grain spreads each error over its neighbours, where pulling pixels in does no good.
    if plain.any() and not is_grainy(lags):
        # Against each cell's own spread, so that an uneven level does not count as a tail.
        means = cells.means[plain][:, None, None]
        power = np.square(split(z)[plain] - means)
        others = (power.sum(axis=(1, 2), keepdims=True) - power) / (SIDE**2 - 2)
        far = power > _FAR**2 * others
        if far.mean() > _HEAVY:
            # Beads stand out too, but light their neighbours along both axes.
            beside = (ndimage.correlate1d(z, [0.5, 0, 0.5], axis) for axis in (-2, -1))
            own, *others = ((split(x)[plain] - means)[far] for x in (z, *beside))
            skirt = min(np.median(np.nan_to_num(x / own)) for x in others)
            noise = replace(noise, heavy_tails=bool(skirt < _SKIRT))
    return reading._replace(noise=noise), unevenness(cells, transform)


def _differs(plain: Reading, quiet: Noise) -> bool:
    curve = plain.curve
    ours, theirs = (np.maximum(n.variance(curve.means), 1e-300) for n in (plain.noise, quiet))
    return bool(
        plain.noise.heavy_tails
        or plain.noise.correlation != quiet.correlation
        or np.any(np.abs(np.log(ours) - np.log(theirs)) > _DIFFERENT + 2 * curve.errors)
    )
