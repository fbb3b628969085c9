"""A model's hyperparameters on a logarithmic grid, and coordinate descent over that grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from napari_tvdenoise.calibration.request import Request
from napari_tvdenoise.models import Model
from napari_tvdenoise.noise.correlation import low_frequency_gain
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.solvers.iteration import Iteration

Point = tuple[int, ...]
"""The noise level that a model is set for, then its `hyperparameters`, in quarters of an octave.

They are whole numbers so that rounding, such as a change of units brings, cannot alter a choice.
"""

Error = Callable[[Point], float]

_PER_OCTAVE = 4
_LEVEL_STEP, _OTHER_STEP = 2, 3
_LEVEL_RANGE, _OTHER_RANGE = (-20, 10), (-9, 9)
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


class ParameterGrid:
    """Turns points into models, for a channel that shares its norm with some `coupled` in all.

    Attributes
    ----------
    usual_level
        Where the level is for a typical image, as a coordinate of a point.
    """

    def __init__(self, request: Request, channel: Channel, coupled: int) -> None:
        assert channel.noise is not None
        self._factors, self._deblurs = request.factors, request.blur is not None
        self._scale = math.sqrt(coupled / max(1.0, *request.factors))
        neighbours = sum(min(h, 1) ** 2 for h in request.factors)  # They share the work.
        level = channel.spread * self._scale * (2 / neighbours) ** 0.9
        if self._deblurs:
            level *= min(channel.noise.sigma / channel.transform.scale, 0.7) ** 1.5
        along = zip(request.source.layout.smooth, request.factors, strict=True)
        level *= low_frequency_gain(channel.noise, "".join(axis for axis, h in along if h))
        self.usual_level = _coordinate(level)

    def start(self, kind: type[Model], hyperparameters: Mapping[str, float]) -> Point:
        """Return the point at the usual level that is nearest to some values; others are 1."""
        return self.usual_level, *(
            _coordinate(hyperparameters.get(name, 1)) for name in kind.hyperparameters
        )

    def model(self, kind: type[Model], point: Point, strength: float = 1.0) -> Model:
        """Return the model at a point, with its iterations."""
        level, *hyperparameters = (2 ** (coordinate / _PER_OCTAVE) for coordinate in point)
        level *= strength
        if self._deblurs:
            iterations = max(_DEBLURRING_ITERATIONS, kind.effort)
        else:
            effort = min(max(0.4 + 0.6 * level / self._scale, 0.6), _MOST_EFFORT)
            if max(self._factors) > 1:
                effort *= min(slowing(kind, self._factors), MOST_SLOWING)
            iterations = math.ceil(kind.effort * effort)
        in_planes = kind.in_deblurring if self._deblurs else {}
        extra = kind.in_volumes if sum(h * h for h in self._factors) > 2.5 else in_planes
        model = kind.for_noise(
            level, **dict(zip(kind.hyperparameters, hyperparameters, strict=True))
        )
        return replace(model, iterations=iterations, **extra)


def moved(point: Point, index: int, steps: int) -> Point:
    """Return a point with one coordinate changed."""
    return (*point[:index], point[index] + steps, *point[index + 1 :])


def descend(error: Error, rough: Error, starts: Sequence[Point], tolerance: float) -> Point:
    """Move along one coordinate at a time, while the error falls by more than a tolerance.

    A cheaper, `rough` error picks the start and proposes every coordinate. The `error` itself
    then says whether those after the first hold, and settles the level.
    """
    start = min(starts, key=rough) if len(starts) > 1 else starts[0]

    def along(best: Point, index: int, error: Error) -> Point:
        step, (least, most) = (_OTHER_STEP, _OTHER_RANGE) if index else (_LEVEL_STEP, _LEVEL_RANGE)
        for steps in (-step, step):
            before = best
            while (
                least <= best[index] + steps - start[index] <= most
                and error(moved(best, index, steps)) < error(best) - tolerance
            ):
                best = moved(best, index, steps)
            if best != before:
                break
        return best

    proposed = plain = along(start, 0, rough)
    for index in range(1, len(start)):
        proposed = along(proposed, index, rough)
    best = along(min(plain, proposed, key=error), 0, error)
    # A parabola through the level and its neighbours tells whether half a step is better.
    below, here, above = (error(moved(best, 0, k * _LEVEL_STEP)) for k in (-1, 0, 1))
    is_between = 2 * abs(below - above) > below + above - 2 * here
    return moved(best, 0, (1 if above < below else -1) * is_between)


def _coordinate(value: float) -> int:
    return round(_PER_OCTAVE * math.log2(value))
