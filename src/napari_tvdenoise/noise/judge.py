"""Compare results by their estimated error, whatever reading of the noise each came from."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_tvdenoise.noise.cells import split
from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.transform import LIMIT
from napari_tvdenoise.noise.witness import call_witness
from napari_tvdenoise.solvers.grid import Array

_DOUBT = 1.0
"""The standard errors by which a later answer must beat the leader."""
_SHARES = 20
"""A share is a whole number of twentieths, so that rounding seldom alters it."""


class Answer(NamedTuple):
    """What a method makes of the data and of the witness's version, in the judge's units."""

    result: Array
    witnessed: Array


class Judge:
    """Holds one channel's patches, and a witness to their noise.

    Parameters
    ----------
    weights
        What each pixel's squared error counts for.
    noise
        Says which neighbours are independent, and is believed only where the image is
        not plain: see `witness`.
    """

    def __init__(
        self,
        patches: Array,
        valid: Array | None,
        weights: Array,
        noise: Noise,
        letters: str,
        seed: int = 1,
    ) -> None:
        self._valid, self._weights, self.unit = valid, weights, noise.sigma
        self._centre = float(patches.mean(where=True if valid is None else valid, dtype=float))
        self._f = self._measure(patches)
        self._witness = call_witness(self._f, valid, noise, self._centre, letters, seed)
        self.witnessed = self._centre + self.unit * self._witness.data.astype(float)
        """The witness's version of the patches, in the image's units."""

    @property
    def is_independent(self) -> bool:
        """Whether any pixel could be held out. If not, all rests on the measured noise."""
        return self._witness.held > 0

    def hear(self, result: Array, witnessed: Array) -> Answer:
        """Take a method's results for the patches, and for `witnessed`."""
        return Answer(self._measure(result), self._measure(witnessed))

    def filtered(self, linear: Callable[[Array], Array]) -> Answer:
        """Run a method to which units are nothing."""
        return Answer(linear(self._f), linear(self._witness.data))

    def _measure(self, pixels: Array) -> Array:
        if self._valid is not None:
            pixels = np.where(self._valid, pixels, self._centre)
        scaled = np.subtract(pixels, self._centre, dtype=float) / self.unit
        return np.clip(scaled, -LIMIT, LIMIT).astype(np.float32)

    def best_share(self, answer: Answer, other: Answer, doubt: float) -> tuple[float, float]:
        """Return the share of `other` that improves a result most, and the error that goes.

        The error of the blend is a parabola in the share. Its slope is believed less
        `doubt` standard errors.
        """
        slope, curvature = self._parabola(answer, other, doubt)
        share = (
            min(max(round(_SHARES * slope / curvature), 0), _SHARES) / _SHARES if curvature else 0
        )
        return share, share * (2 * slope - share * curvature)

    def best(self, answers: Sequence[Answer]) -> int:
        """Return which answer has the least error. A later one must clearly beat the leader."""
        leader = 0
        for index, other in enumerate(answers[1:], start=1):
            slope, curvature = self._parabola(answers[leader], other, _DOUBT)
            leader = index if 2 * slope > curvature else leader
        return leader

    def saving(self, answer: Answer, other: Answer) -> float:
        """Return by how much the error of `other` is the smaller."""
        slope, curvature = self._parabola(answer, other, 0.0)
        return 2 * slope - curvature

    def _parabola(self, answer: Answer, other: Answer, doubt: float) -> tuple[float, float]:
        """Return b and c, where a share s of `other` lowers the error by ``2bs - cs²``."""
        change = other.result - answer.result
        kept = change - (other.witnessed - answer.witnessed)
        terms = change * (self._f - answer.result) - kept * self._witness.probe
        sums = split(self._weights * terms).sum(axis=(-2, -1), dtype=float)
        # Differences between neighbouring cells leave out what varies with the scene.
        error = math.sqrt(sums.size * np.mean(np.diff(sums, axis=-1) ** 2) / 2)
        return float(sums.sum() - doubt * error), float(
            np.sum(self._weights * change**2, dtype=float)
        )
