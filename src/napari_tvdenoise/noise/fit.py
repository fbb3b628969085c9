"""Measure the variance against the intensity, and fit a kind of noise to it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_tvdenoise.noise import correlation, streaks
from napari_tvdenoise.noise.blocks import Blocks, cut
from napari_tvdenoise.noise.cells import Cells, has_planes, measure_cells, plane_lags
from napari_tvdenoise.noise.curve import Curve
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.kinds import KINDS
from napari_tvdenoise.noise.repeats import find_repeats, lags_of, without_repeats
from napari_tvdenoise.noise.wide_grain import measure_widely
from napari_tvdenoise.solvers.grid import Array

_SYSTEMATIC = 0.05
"""The relative error of a bin's variance that more blocks would not remove."""
_FAINTEST = 1e-6
"""Noise below this share of the image's range is rounding error."""
_CLEARLY_BETTER = 12
"""What a kind with more parameters must take off the misfit, besides halving it."""
_FEWEST_CELLS, _FEWEST_SHARE = 8, 0.1
_LOUDER = 1.2
_LEVEL, _SPIKY = 1.22, 4.3
"""The most by which white noise's power slopes, and its greatest kurtosis; Gaussian's is 3."""
_SMEARED, _MOST_OF_IT = 0.8, 0.5
"""A grain this smooth, with this share of the image's contrast, is the image itself."""


class Reading(NamedTuple):
    """One account of a channel's noise, and the measurements that it was fitted to."""

    noise: Noise
    curve: Curve


def fit_noise(
    patches: Array, valid: Array, letters: str, kind: str | None = None, allow_grain: bool = True
) -> tuple[Reading, Reading]:
    """Measure the noise of one channel's patches, which have these axes, in two ways.

    Returns
    -------
    quiet : Reading
        From the quietest blocks. Texture cannot inflate it, but it misses heavy tails.
    plain : Reading
        From the cells with nothing but noise around them, however loud they are.
    """
    repeats = find_repeats(patches, valid)
    blocks = cut(*(without_repeats(part, repeats) for part in (patches, valid)))
    if not len(blocks.means):
        return (Reading(Noise(), Curve()),) * 2
    grain = correlation.find_grain(blocks) if allow_grain else None
    if grain is None:
        variance, quiet = _white(blocks)
    else:
        variance = blocks.band(0.15) / grain.spectrum[blocks.frequency > 0.15].mean()
        quiet = grain.quiet
    curve = _curve(blocks, variance, quiet)
    if np.median(curve.variances) <= (_FAINTEST * np.ptp(blocks.means)) ** 2:
        return (Reading(Noise(), curve),) * 2
    curve = curve.only(curve.variances > 0)
    noise = _best_kind(curve, kind, False, variance[quiet].mean())
    along = correlation.correlations(blocks, grain, quiet)
    grainy = has_planes(patches.shape[1:]) and set(along) >= set(blocks.plane)
    if (
        grainy
        and not repeats
        and (wide := measure_widely(patches, valid, noise, [along[k] for k in blocks.plane]))
    ):
        along |= dict(zip(blocks.plane, wide[0], strict=True))
        curve = replace(curve, variances=wide[1] * curve.variances)
        noise = _best_kind(curve, kind, False, wide[1] * variance[quiet].mean())

    smeared = grain and any(along[k][0] > _SMEARED for k in along.keys() & set(blocks.plane))
    if smeared and noise.sigma > _MOST_OF_IT * np.std(patches[valid], dtype=float):
        return fit_noise(patches, valid, letters, kind, False)

    def named(along: dict[int, Array]) -> dict[str, tuple[float, ...]]:
        lags = along | {k: lags_of(share, along.get(k)) for k, share in repeats.items()}
        return {letters[k]: tuple(lags[k].round(3).tolist()) for k in sorted(lags)}

    first = Reading(replace(noise, correlation=named(along), padding=blocks.padding), curve)
    if not has_planes(patches.shape[1:]):
        return first, first
    lags = named(streaks.with_streaks(along, blocks))
    # A grain in both directions is seldom the product of two that the cells take it for.
    if not grainy:
        centre, unit = curve.typical, noise.sigma
        scaled = (np.where(valid, patches, centre).astype(float) - centre) / unit
        cells = measure_cells(scaled, None if valid.all() else valid, plane_lags(lags, letters))
        cells = cells._replace(
            means=centre + unit * cells.means, variances=unit**2 * cells.variances
        )
        curve = _plain_curve(cells, first, grain is None and _excess_is_white(blocks, quiet, first))
        noise = _best_kind(
            curve, kind, True, np.interp(blocks.means, curve.means, curve.variances).mean()
        )
    return first, Reading(replace(noise, correlation=lags, padding=blocks.padding), curve)


def quick_sigma(patches: Array, valid: Array) -> float:
    """Return a rough sigma at little cost, from the median of second differences."""
    rough = np.where(valid, patches, np.nan).astype(np.float64)
    axes = [axis for axis in range(1, rough.ndim) if rough.shape[axis] > 1][-2:]
    for axis in axes:
        rough = np.diff(rough, axis=axis) / math.sqrt(2)
    sizes = np.abs(rough.ravel()[:: rough.size // 2**13 | 1])
    changing = sizes[sizes > 0]
    if not axes or len(changing) <= 0.25 * np.isfinite(sizes).sum():
        return 0.0
    return float(np.median(changing) / 0.6745)


def _white(blocks: Blocks) -> tuple[Array, Array]:
    """Return each block's variance, and which blocks to believe.

    A block is judged by its low frequencies and measured by its high ones. In white
    noise the two are independent, so picking quiet blocks does not bias the variance.
    """
    variance, structure = blocks.band(0.5), blocks.band(0.08, 0.5)
    quiet = np.zeros(len(variance), bool)
    for members in blocks.bins:
        ranked = members[np.argsort(structure[members], kind="stable")]
        fewest = max(len(ranked) // 12, min(8, (len(ranked) + 1) // 2))
        level = np.median(variance[ranked[:fewest]])
        count = max(fewest, np.searchsorted(structure[ranked], 1.05 * level))
        chosen = ranked[:count]
        # Hot pixels, and patterns as fine as the grid, show at high frequencies alone.
        typical = max(np.median(variance[chosen]), 0)
        quiet[chosen[variance[chosen] <= 4 * typical]] = True
    return variance, quiet


def _curve(blocks: Blocks, variance: Array, quiet: Array) -> Curve:
    groups = [members[quiet[members]] for members in blocks.bins]
    freedom = max((blocks.frequency > 0.5).sum(), 1) / 2
    rows = [
        (
            blocks.means[some].mean(),
            variance[some].mean(),
            math.hypot(_SYSTEMATIC, math.sqrt(2 / (freedom * len(some)))),
            blocks.floored[some].mean(),
        )
        for some in groups
        if len(some)
    ]
    means, variances, errors, floored = np.array(rows).T
    return Curve(means, variances, errors, floored, blocks.floor, blocks.means.mean())


def _excess_is_white(blocks: Blocks, quiet: Array, reading: Reading) -> bool:
    """Tell whether the quiet blocks that are louder than their fit hold noise all the same.

    Texture fades towards the finest frequencies, and lines and beads are in few pixels.
    """
    curve, fine = reading.curve, blocks.frequency > 0.5
    measured = np.interp(blocks.means, curve.means, curve.variances)
    chosen = quiet & (measured > _LOUDER * reading.noise.variance(blocks.means))
    finest = blocks.frequency[fine] > 0.75
    if chosen.sum() < 2 * _FEWEST_CELLS or finest.all() or not finest.any():
        return False
    power = blocks.power[chosen][:, fine] / measured[chosen, None]
    ratio = power[:, finest].mean() / power[:, ~finest].mean()
    coefficients = blocks.coefficients[blocks.live][chosen] * (blocks.frequency > 0.3)
    squares = fft.idctn(coefficients, axes=(1, 2), norm="ortho") ** 2 / measured[chosen, None, None]
    return bool(1 / _LEVEL < ratio < _LEVEL and np.mean(squares**2) < _SPIKY * squares.mean() ** 2)


def _plain_curve(cells: Cells, quiet: Reading, trusted: bool) -> Curve:
    """Measure each point of the quiet curve again, on the plain cells of its brightness.

    Where there are none, texture may be in the point too, so unless `trusted` it is held
    to the quiet fit. Both are first raised by what they missed at the nearest measured points.
    """
    before, plain = quiet.curve, cells.plain
    means, errors = before.means.copy(), before.errors.copy()
    guesses = before.variances, np.maximum(quiet.noise.variance(means), 1e-6 * before.variances)
    if trusted:
        guesses = before.variances, np.maximum(*guesses)
    variances, measured = np.minimum(*guesses), []
    nearest = np.searchsorted((means[1:] + means[:-1]) / 2, cells.means)
    for k in range(len(means)):
        chosen = plain & (nearest == k)
        # Among many textured cells, a few look plain by chance.
        if chosen.sum() >= max(
            _FEWEST_CELLS, _FEWEST_SHARE * np.sum((nearest == k) & (cells.variances > 0))
        ):
            found = cells.variances[chosen]
            means[k], variances[k] = cells.means[chosen].mean(), found.mean()
            errors[k] = math.hypot(_SYSTEMATIC, found.std() / found.mean() / math.sqrt(len(found)))
            measured.append(k)
    if len(measured) > 1:
        raised = np.minimum(*(g * _missed(means, variances / g, measured) for g in guesses))
        raised[measured] = variances[measured]
        variances = raised
    return replace(before, means=means, variances=variances, errors=errors)


def _missed(means: Array, ratios: Array, measured: list[int]) -> Array:
    """Carry ratios above 1 from some points to all. Beyond the ends, two must bear one out."""
    logs = np.log(np.maximum(ratios[measured], 1))
    return np.exp(np.interp(means, means[measured], logs, logs[:2].min(), logs[-2:].min()))


def _best_kind(curve: Curve, named: str | None, any_shape: bool, mean_variance: float) -> Noise:
    """Fit the kind that is named, or else the simplest that no other clearly beats."""
    if named not in (None, "gaussian") and (fit := KINDS[str(named)].fit(curve)):
        return fit[0]
    best, least = Noise(), math.inf
    kinds = [k for k in KINDS.values() if k.freedom and (any_shape or not k.shaped_by_data)]
    for kind in sorted(kinds, key=lambda kind: kind.freedom or 0):
        if (fit := kind.fit(curve)) and fit[1] < min(least - _CLEARLY_BETTER, least / 2):
            best, least = fit
    if named == "gaussian" and best.kind != named:
        # One sigma cannot fit, so it is to be right on average.
        return Noise(sigma=math.sqrt(mean_variance))
    return best
