"""Estimate a model's error without the truth: Monte-Carlo SURE on a few patches.

For data f = x + n, a restoration u(f) and any linear measure G of the error, Stein's
lemma gives ``E‖G(u - x)‖² = E[‖G(u - f)‖² + 2⟨Gn, G·(∂u/∂f)·n⟩ - ‖Gn‖²]``. A probe with
the noise's spectrum stands in for n, and a second solve gives the derivative along it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import fft, special

from napari_tvdenoise.arrays.filters import box_mean
from napari_tvdenoise.arrays.layout import Layout
from napari_tvdenoise.noise.correlation import colour
from napari_tvdenoise.noise.likeness import Likeness
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.restoration.solving import solve
from napari_tvdenoise.restoration.units import Stabilised
from napari_tvdenoise.solvers.blur import Convolution, cosine_response
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.solvers.solver import Check, Solver
from napari_tvdenoise.survey.pace import Pace
from napari_tvdenoise.survey.sampling import counted, pick
from napari_tvdenoise.team import Team

_In = TypeVar("_In")
_Out = TypeVar("_Out")

_NUDGE = 0.15
"""The probe's size in sigmas: small, yet enough to feel a model's thresholds."""
_FEWEST_PIXELS = 2**13
_FAINTEST_TRANSFER = 0.01
"""Frequencies whose power the blur cuts below this count little in deblurring."""
_FEWEST_TO_HALVE = 6
_SHORT_OF_BEST = 1.1
_CONFIDENCE = 0.96
"""How sure half of the patches must be that one risk exceeds another."""


class Risk(NamedTuple):
    """Each patch's part of the mean squared error, of the noise left, and of ⟨n, (∂u/∂f)·n⟩.

    All are relative to the noise in the data.
    """

    errors: Array
    left: Array
    followed: Array

    @property
    def error(self) -> float:
        """The error of all the patches."""
        return float(self.errors.sum())

    @property
    def size(self) -> float:
        """About the error, in a way that a slightly wrong sigma cannot upset.

        `error` is a small difference of large terms, and only its changes are sound. The
        best possible method's equals `followed`, as Tweedie's formula shows.
        """
        return max(_SHORT_OF_BEST * float(self.followed.sum()), 1e-4)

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


class Crew(Team):
    """The caller's thread, and any helpers that it may have, for an estimate's two solves."""

    def __init__(self, workers: int, check: Check) -> None:
        super().__init__(workers)
        self.check = check

    @classmethod
    @contextmanager
    def at_work(cls, workers: int, check: Check) -> Iterator["Crew"]:
        """Yield a crew that the caller's thread has joined."""
        with cls(workers, check) as crew, crew.joined():
            yield crew

    def both(self, solve: Callable[[_In], _Out], a: _In, b: _In) -> tuple[_Out, _Out]:
        """Return ``solve(a)`` and ``solve(b)``."""
        if isinstance(self.check, Pace):
            self.check.count_trial()
        if self.cores == 1:
            return solve(a), solve(b)

        def sharing(x: _In) -> _Out:
            with self.joined():
                return solve(x)

        second = self.submit(sharing, b)
        return sharing(a), second.result()


Restore = Callable[[Stabilised], Sequence[Array]]
"""Returns, as new arrays, how each of some related methods changes the data."""


@dataclass(eq=False)
class Trial:
    """Patches in the solver's units, on which to try models.

    Attributes
    ----------
    probe
        An imitation of the noise.
    root
        The square root of what each pixel's squared error counts for.
    pixels
        How many of the sample's count.
    unit
        What an error of 1 is in the first channel's units.
    is_shared, excess
        Whether frames, slices or channels have any of their noise in common; and by how much
        the probe is then louder than the noise, to be on the safe side.
    """

    data: Stabilised
    probe: Array
    root: Array
    pixels: int
    unit: float
    is_shared: bool = False
    excess: float = 1.0
    blur: Convolution | None = None
    emphasis: Array | None = None

    def __post_init__(self) -> None:
        self._measured = self._measure(self.probe, slice(None))
        self._nudged = self.data._replace(image=self.data.image + _NUDGE * self.probe)
        self.noise = float(_dot(self._measured, self._measured).sum())
        """The mean squared error of the data as it is, in squares of `unit`."""
        few = self.probe.shape[1] < _FEWEST_TO_HALVE
        self.halves = [slice(None)] if few else [slice(1, None, 2), slice(0, None, 2)]
        """Every other patch, and then the rest; or all at once, if they are few."""

    @classmethod
    def of(
        cls,
        block: Stabilised,
        channels: list[Channel],
        layout: Layout,
        budget: int,
        psf: Array | None = None,
        shared: Likeness | None = None,
    ) -> "Trial":
        """Choose from the survey's sample, in some channels that are solved together.

        Parameters
        ----------
        budget
            The pixels to keep. Patches are kept in proportion to the error to be expected
            in them, and weighted to make up for it.
        shared
            Makes independent noise alike between frames or channels, as the image's is.
        """
        f, _, valid, level = block
        space = f.shape[2:]
        counts = counted(layout, f.shape[1:], valid)
        pilot = local_mean(f, valid)
        slope = np.stack([c.transform.slope(u) for c, u in zip(channels, pilot, strict=True)])
        # Channels count alike, however bright.
        typical = np.sqrt(np.mean(np.square(slope, dtype=float), axis=tuple(range(1, f.ndim))))
        weight = np.square(slope / typical.reshape(-1, *[1] * (f.ndim - 1)), dtype=np.float32)
        pixels = int(counts.sum())
        weight *= counts

        kept, chance = pick(pilot, weight if level is None else weight * level**2, budget)
        # A small image is tried with several probes.
        repeats = math.ceil(_FEWEST_PIXELS / (len(kept) * counts[0].size))
        kept, chance = np.tile(kept, repeats), np.tile(chance, repeats) * repeats
        total = max(pixels, 1) * len(channels)
        root = np.sqrt(
            weight[:, kept] / (total * chance).reshape(-1, *[1] * len(space)), dtype=np.float32
        )
        data = block.frames(kept)
        if data.valid is not None and data.valid.all():
            data = data._replace(valid=None)
        rng = np.random.default_rng(0)
        probe = np.stack([_imitation(rng, c, root.shape[1:], layout.smooth) for c in channels])
        probe = probe if shared is None else shared(probe)
        sizes = [_sigma(c, u[kept], data.level) for c, u in zip(channels, pilot, strict=True)]
        parts = data, (np.stack(sizes) * probe).astype(np.float32), root, pixels, float(typical[0])
        if psf is None:
            along_first = any(c.noise and layout.smooth[0] in c.noise.correlation for c in channels)
            is_shared = along_first or any(x is not None for x in shared or ())
            return cls(*parts, is_shared, shared.excess if shared else 1.0)
        along = zip(layout.smooth, space, strict=True)
        cuts = [(layout.length(letter) > side,) * 2 for letter, side in along]
        return cls(
            *parts, False, 1.0, Convolution(psf, space, f.dtype, cuts), _emphasis(psf, space)
        )

    def thinned(self, budget: int) -> "Trial":
        """Return a trial of the same error, on at most about so many of the pixels."""
        if self.probe[0].size <= budget:
            return self
        pilot = local_mean(self.data.image, self.data.valid)
        kept, chance = pick(pilot, np.square(self.root), budget)
        root = self.root[:, kept] / np.sqrt(chance, dtype=np.float32).reshape(
            -1, *[1] * (pilot.ndim - 2)
        )
        return replace(self, data=self.data.frames(kept), probe=self.probe[:, kept], root=root)

    def risks(self, restore: Restore, part: slice, crew: Crew) -> list[Risk]:
        """Estimate the error of some methods' results, on one of `halves` or on all patches."""

        def residuals(data: Stabilised) -> list[Array]:
            return [self._measure(change, part) for change in restore(data.frames(part))]

        probe, risks = self._measured[:, part], []
        for residual, nudged in zip(*crew.both(residuals, self.data, self._nudged), strict=True):
            response = (nudged - residual) / _NUDGE + probe
            followed = _dot(probe, response)
            errors = _dot(residual, residual) + 2 * followed - _dot(probe, probe)
            if self.noise:
                left = _dot(response, response)
                risks.append(Risk(errors / self.noise, left / self.noise, followed / self.noise))
            else:
                risks.append(Risk(errors, np.ones_like(errors), np.ones_like(errors)))
        return risks

    def risk(self, solver: Solver, iterations: int, half: int, crew: Crew) -> Risk:
        """Estimate the error of a solver's result, on one of `halves`."""

        def restore(data: Stabilised) -> list[Array]:
            solved = solve(solver, iterations, data, crew.check, self.blur)
            return [solved.fitted - data.image]

        return self.risks(restore, self.halves[half], crew)[0]

    def _measure(self, error: Array, part: slice) -> Array:
        error = error * self.root[:, part]
        if self.emphasis is None:
            return error
        axes = range(2, error.ndim)
        return np.asarray(fft.dctn(error, axes=axes, norm="ortho") * self.emphasis)


def _dot(a: Array, b: Array) -> Array:
    """Return the inner product within each patch."""
    return np.asarray(np.sum(a * b, axis=(0, *range(2, a.ndim)), dtype=np.float64))


def local_mean(f: Array, valid: Array | None) -> Array:
    """Return the mean of about 25 valid pixels around each, for (channels, patches, *space)."""
    size = [{1: 25, 2: 5}.get(f.ndim - 2, 3)] * (f.ndim - 2)
    mean = box_mean(f, size)
    if valid is not None:
        mean /= np.maximum(box_mean(valid[None].astype(f.dtype), size), 0.01)
    return mean


def _imitation(
    rng: np.random.Generator, channel: Channel, shape: tuple[int, ...], letters: str
) -> Array:
    """Return noise of variance 1, correlated as a channel's is."""
    assert channel.noise is not None
    # Random signs estimate a trace with less variance than normal numbers do.
    signs = 2 * rng.integers(0, 2, shape, np.int8).astype(np.float32) - 1
    correlation = channel.noise.correlation
    return colour(signs, {1 + letters.index(a): r for a, r in correlation.items() if a in letters})


def _sigma(channel: Channel, mean: Array, level: Array | None) -> Array:
    """Return the size of a channel's noise, in the solver's units."""
    noise, transform = channel.noise, channel.transform
    assert noise is not None
    sigma = noise.sigma / transform.scale if transform.kind == "linear" else 1.0
    local = 1.0 if level is None else level
    return np.asarray(sigma * channel.spread * local * np.sqrt(transform.variance(mean, local)))


def _emphasis(psf: Array, space: tuple[int, ...]) -> Array:
    """Return weights on cosine coefficients that undo as much of a blur as is safe.

    Without them the estimate would be of the error after blurring again, which hardly
    minds the noise that deblurring amplifies.
    """
    power = np.mean(np.abs(cosine_response(psf, space)) ** 2, axis=0)
    return np.asarray(np.sqrt(power) / (power + _FAINTEST_TRANSFER), np.float32)
