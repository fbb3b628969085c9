"""Estimate a model's error without the truth: Monte-Carlo SURE on a few patches.

For data f = x + n, a restoration u(f) and any linear measure G of the error, Stein's
lemma gives ``E‖G(u - x)‖² = E[‖G(u - f)‖² + 2⟨Gn, G·(∂u/∂f)·n⟩ - ‖Gn‖²]``. A probe with
the noise's spectrum stands in for n, and a second solve gives the derivative along it.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from napari_tvdenoise.layout import Layout
from napari_tvdenoise.noise.correlation import colour
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.restoration.solving import solve
from napari_tvdenoise.restoration.units import Stabilised
from napari_tvdenoise.solvers.blur import Convolution, cosine_response
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.solvers.solver import Check, Solver
from napari_tvdenoise.survey.pace import Pace
from napari_tvdenoise.survey.sampling import counted, pick

_NUDGE = 0.15
"""The probe's size in sigmas: small, yet enough to feel a model's thresholds."""
_FEWEST_PIXELS = 2**13
_FAINTEST_TRANSFER = 0.01
"""Frequencies whose power the blur cuts below this count little in deblurring."""
_FEWEST_TO_HALVE = 6
_CONFIDENCE = 0.96
"""How sure half of the patches must be that one risk exceeds another."""


class Risk(NamedTuple):
    """Each patch's part of the mean squared error, and of the noise that is left.

    Both are relative to the noise in the data.
    """

    errors: Array
    left: Array

    @property
    def error(self) -> float:
        """The error of all the patches."""
        return float(self.errors.sum())

    @property
    def removed(self) -> float:
        """The share of the noise that is removed."""
        return round(min(max(1 - float(self.left.sum()), 0), 1), 3)

    def clear_excess(self, whole: "Risk") -> float:
        """From its first patches, tell by how much this risk exceeds another; 0 if in doubt."""
        seen, patches = len(self.errors), len(whole.errors)
        if seen == patches:
            return 0.0
        excess = self.errors - whole.errors[:seen]
        # Student's t, for a sample that is drawn from a finite population.
        doubt = math.sqrt(excess.var(ddof=1) * (1 / seen - 1 / patches))
        clear = excess.mean() > special.stdtrit(seen - 1, _CONFIDENCE) * doubt
        return patches * float(excess.mean()) if clear else 0.0


class Crew(ThreadPoolExecutor):
    """The caller's thread, and a helper if it may have one, for an estimate's two solves."""

    def __init__(self, workers: int, check: Check) -> None:
        super().__init__(1)
        self._alone, self.check = workers == 1, check

    def both(self, solve: Callable[[Array], Array], a: Array, b: Array) -> tuple[Array, Array]:
        """Return ``solve(a)`` and ``solve(b)``."""
        if isinstance(self.check, Pace):
            self.check.count_trial()
        if self._alone:
            return solve(a), solve(b)
        second = self.submit(solve, b)
        return solve(a), second.result()


class Trial:
    """Patches in the solver's units, on which to try models.

    Parameters
    ----------
    block
        The survey's sample, in some channels that are solved together.
    budget
        The pixels to keep. Patches are kept in proportion to the error to be expected
        in them, and weighted to make up for it.

    Attributes
    ----------
    halves
        Every other patch, and then the rest; or all at once, if they are few.
    untouched
        The mean squared error of the data as it is, in the first channel's units.
    """

    def __init__(
        self,
        block: Stabilised,
        channels: list[Channel],
        layout: Layout,
        budget: int,
        psf: Array | None,
    ) -> None:
        f, guide, valid, level = block
        space = f.shape[2:]
        counts = counted(layout, f.shape[1:], valid)
        pilot = local_mean(f, valid)
        slope = np.stack([c.transform.slope(u) for c, u in zip(channels, pilot, strict=True)])
        # Channels count alike, however bright.
        typical = np.sqrt(np.mean(np.square(slope, dtype=float), axis=tuple(range(1, f.ndim))))
        weight = np.square(slope / typical.reshape(-1, *[1] * (f.ndim - 1)), dtype=np.float32)
        self.pixels = int(counts.sum())
        weight *= counts

        kept, chance = pick(pilot, weight if level is None else weight * level**2, budget)
        # A small image is tried with several probes.
        repeats = math.ceil(_FEWEST_PIXELS / (len(kept) * counts[0].size))
        kept, chance = np.tile(kept, repeats), np.tile(chance, repeats) * repeats
        total = max(self.pixels, 1) * len(channels)
        self._root = np.sqrt(
            weight[:, kept] / (total * chance).reshape(-1, *[1] * len(space)), dtype=np.float32
        )
        self._f = f[:, kept]
        self._guide = None if guide is None else guide[:, kept]
        self._valid = None if valid is None or valid[kept].all() else valid[kept]
        self._level = None if level is None else level[kept]
        along = zip(layout.smooth, space, strict=True)
        cuts = [(layout.length(letter) > side,) * 2 for letter, side in along]
        self._blur = None if psf is None else Convolution(psf, space, f.dtype, cuts)
        self._emphasis = None if psf is None else _emphasis(psf, space)

        rng = np.random.default_rng(0)
        probes = [
            _probe(rng, c, u[kept], self._level, layout.smooth)
            for c, u in zip(channels, pilot, strict=True)
        ]
        probe = np.stack(probes).astype(np.float32)
        self._nudged = self._f + _NUDGE * probe
        self._probe = self._measure(probe, slice(None))
        self._noise = float(_dot(self._probe, self._probe).sum())
        self.untouched = self._noise * float(typical[0]) ** 2
        few = len(kept) < _FEWEST_TO_HALVE
        self.halves = [slice(None)] if few else [slice(1, None, 2), slice(0, None, 2)]

    def risk(self, solver: Solver, iterations: int, half: int, crew: Crew) -> Risk:
        """Estimate the error of a solver's result, on one of `halves`."""
        part = self.halves[half]
        data = self._f[:, part]
        guide = None if self._guide is None else self._guide[:, part]
        valid = None if self._valid is None else self._valid[part]
        level = None if self._level is None else self._level[part]

        def fit(f: Array) -> Array:
            solved = solve(
                solver, iterations, Stabilised(f, guide, valid, level), crew.check, self._blur
            )
            return self._measure(solved.fitted - data, part)

        residual, nudged = crew.both(fit, data, self._nudged[:, part])
        probe, response = self._probe[:, part], (nudged - residual) / _NUDGE
        errors = _dot(residual, residual) + _dot(probe, 2 * response - probe)
        if not self._noise:
            return Risk(errors, np.ones_like(errors))
        return Risk(errors / self._noise, _dot(response, response) / self._noise)

    def _measure(self, error: Array, part: slice) -> Array:
        error = error * self._root[:, part]
        if self._emphasis is None:
            return error
        axes = range(2, error.ndim)
        return np.asarray(fft.dctn(error, axes=axes, norm="ortho") * self._emphasis)


def _dot(a: Array, b: Array) -> Array:
    """Return the inner product within each patch."""
    return np.asarray(np.sum(a * b, axis=(0, *range(2, a.ndim)), dtype=np.float64))


def local_mean(f: Array, valid: Array | None) -> Array:
    """Return the mean of about 25 valid pixels around each, for (channels, patches, *space)."""
    size = (1, 1, *[{1: 25, 2: 5}.get(f.ndim - 2, 3)] * (f.ndim - 2))
    mean: Array = ndimage.uniform_filter(f, size)
    if valid is not None:
        mean /= np.maximum(ndimage.uniform_filter(valid[None].astype(f.dtype), size), 0.01)
    return mean


def _probe(
    rng: np.random.Generator, channel: Channel, mean: Array, level: Array | None, letters: str
) -> Array:
    """Return an imitation of a channel's noise, in the solver's units."""
    noise, transform = channel.noise, channel.transform
    assert noise is not None
    # Random signs estimate a trace with less variance than normal numbers do.
    signs = 2 * rng.integers(0, 2, mean.shape, np.int8).astype(np.float32) - 1
    along = {1 + letters.index(a): r for a, r in noise.correlation.items() if a in letters}
    sigma = noise.sigma / transform.scale if transform.kind == "linear" else 1.0
    local = 1.0 if level is None else level
    sizes = sigma * channel.spread * local * np.sqrt(transform.variance(mean, local))
    return np.asarray(sizes * colour(signs, along))


def _emphasis(psf: Array, space: tuple[int, ...]) -> Array:
    """Return weights on cosine coefficients that undo as much of a blur as is safe.

    Without them the estimate would be of the error after blurring again, which hardly
    minds the noise that deblurring amplifies.
    """
    power = np.mean(np.abs(cosine_response(psf, space)) ** 2, axis=0)
    return np.asarray(np.sqrt(power) / (power + _FAINTEST_TRANSFER), np.float32)
