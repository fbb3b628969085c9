"""From a setting of the knobs to a model that suits the grid and the noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from napari_tvdenoise.models import Model
from napari_tvdenoise.noise.correlation import loudness
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.solvers.iteration import Iteration
from napari_tvdenoise.survey import search
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.search import LEVEL, Setting

_DEBLURRING_ITERATIONS = 36
_MOST_EFFORT = 16
MOST_SLOWING = 32.0


def slowing(kind: type[Model], factors: Sequence[float]) -> float:
    """Return how many times the iterations are needed, because some factors are above 1.

    All axes share one step, whose size the largest factor sets.
    """
    energy = kind.for_noise(1.0).energy()
    grids = tuple(factors), tuple(min(h, 1.0) for h in factors)
    stiff, plain = (Iteration(energy, grid).bound for grid in grids)
    return math.sqrt(stiff / plain)


class Dial:
    """Knows about where the level should be, for channels of which some share one norm."""

    def __init__(self, request: Request, channels: Sequence[Channel], coupled: int) -> None:
        first, self._factors = channels[0], request.factors
        assert first.noise is not None
        self._deblurs = request.blur is not None
        # More neighbours share the work; coupled channels share one norm.
        self._breadth = math.sqrt(coupled)
        self._steepest = max(1.0, *request.factors)
        neighbours = sum(min(h, 1) ** 2 for h in request.factors)
        self._level = first.spread * self._breadth * (2 / neighbours) ** 0.9 / self._steepest**0.5
        if self._deblurs:
            self._level *= min(first.noise.sigma / first.transform.scale, 0.7) ** 1.5
        along = zip(request.source.layout.smooth, request.factors, strict=True)
        self._level *= loudness(first.noise, "".join(axis for axis, h in along if h))

    def setting(self, kind: type[Model], knobs: Mapping[str, float], times: float = 1.0) -> Setting:
        """Return a setting to start from, at some `times` the usual level."""
        return search.setting_of(kind.knobs, knobs, times * self._level)

    def model(self, kind: type[Model], setting: Setting, strength: float = 1.0) -> Model:
        """Return the model for a setting, with its iterations."""
        knobs = search.values(setting)
        level = knobs.pop(LEVEL) * strength
        if self._deblurs:
            iterations = max(_DEBLURRING_ITERATIONS, kind.effort)
        else:
            effort = 0.4 + 0.6 * level * self._steepest**0.5 / self._breadth
            effort = min(max(effort, 0.6), _MOST_EFFORT)
            slower = min(slowing(kind, self._factors), MOST_SLOWING) if self._steepest > 1 else 1
            iterations = math.ceil(kind.effort * effort * slower)
        extra = kind.in_volumes if sum(h * h for h in self._factors) > 2.5 else {}
        return replace(kind.for_noise(level, **knobs), iterations=iterations, **extra)
