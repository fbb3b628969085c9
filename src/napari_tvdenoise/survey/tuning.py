"""Tune models on a sample, by their estimated error."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_tvdenoise.models import Model
from napari_tvdenoise.noise.correlation import LAGS
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.restoration.units import in_solver_units
from napari_tvdenoise.survey import search
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew, Risk, Trial
from napari_tvdenoise.survey.sampling import Sample
from napari_tvdenoise.survey.search import LEVEL, Setting

_FEWEST_PIXELS = 200
"""With fewer, an estimate of the error is worse than the usual setting."""
_DEBLURRING_ITERATIONS = 36
_MOST_EFFORT = 16
_FOR_TAILS = 1.2
"""A probe has no tails, and so misses that the largest errors are those most often kept.

On generated EMCCD, sCMOS and PMT noise, this much more smoothing than it asks for is best.
"""


class Tuner:
    """Tunes models for channels that are solved together, and remembers each try.

    Unless said otherwise, an error is relative to that of the untouched data.
    """

    def __init__(self, request: Request, sample: Sample, channels: dict[int, Channel]) -> None:
        self._request, self._channels = request, channels
        layout = request.source.layout
        budget = 2**16 if len(layout.smooth) < 3 else 3 * 2**16
        # Each pixel tells less if its noise is shared with its neighbours, or has heavy tails.
        noises = [c.noise for c in channels.values() if c.noise]
        if len(layout.smooth) < 3 and any(n.correlation or n.heavy_tails for n in noises):
            budget *= 4 if any(len(n.correlation) > 1 and not n.heavy_tails for n in noises) else 2
        self._allowance = _FOR_TAILS if any(n.heavy_tails for n in noises) else 1.0
        block = in_solver_units(sample.block, channels, layout.smooth)
        self._trial = Trial(block, list(channels.values()), layout, budget, request.psf)
        self._risks: dict[tuple[Model, int], Risk] = {}
        self._best: dict[type[Model], tuple[Setting, Risk]] = {}

        first = next(iter(channels.values()))
        assert first.noise is not None
        # More neighbours share the work; coupled channels share one norm.
        self._breadth = math.sqrt(len(channels))
        self._level = (
            first.spread * self._breadth * (2 / sum(h * h for h in request.factors)) ** 0.9
        )
        if request.psf is not None:
            self._level *= min(first.noise.sigma / first.transform.scale, 0.7) ** 1.5
        for axis, lags in first.noise.correlation.items():
            self._level *= max(1 + 2 * sum(lags[:LAGS]), 1) ** 0.5 if axis in layout.smooth else 1
        # For correlated noise that is a rough guess, and a rival gets a second try.
        self._levels = [self._level, *[1.5 * self._level] * (len(first.noise.correlation) > 1)]

    def tune(self, kind: type[Model], crew: Crew) -> float:
        """Find a model's best setting, and return its error."""
        if kind not in self._best:
            starts = [search.setting_of(kind.knobs, s, self._level) for s in kind.starts]
            best = starts[0]
            if self._trial.pixels >= _FEWEST_PIXELS:
                error = self._race(kind, crew)
                best = search.descend(error, min(starts, key=error), gain=1e-4)
            self._best[kind] = best, self._risk(self._model(kind, best), crew)
        return min(self._best[kind][1].error, 1.0)

    def challenge(self, rival: type[Model], tuned: type[Model], crew: Crew) -> float:
        """Return the error of a rival to a tuned model, before the rival is tuned itself."""
        if self._trial.pixels < _FEWEST_PIXELS:
            return 1.0
        starts = (search.setting_of(rival.knobs, rival.starts[-1], x) for x in self._levels)
        return min(map(self._race(rival, crew, self._best[tuned][1]), starts))

    def rms_error(self, kind: type[Model], strength: float, crew: Crew) -> float:
        """Estimate the error of a tuned model at some strength, in the image's units."""
        error = 1.0
        if strength:
            model = self._model(kind, self._best[kind][0], strength * self._allowance)
            error = self._risk(model, crew).error
        return math.sqrt(max(error * self._trial.untouched, 0))

    def removed(self, kind: type[Model], strength: float) -> float:
        """Return the share of the noise that a tuned model removes."""
        # What is left of the noise falls about geometrically with the strength.
        return 1 - (1 - self._best[kind][1].removed) ** strength

    def channels(self, kind: type[Model], strength: float) -> dict[int, Channel]:
        """Return the channels' part of the recipe, for a tuned model."""
        model = self._model(kind, self._best[kind][0], strength * self._allowance)
        removed = self.removed(kind, strength)
        channels = {}
        for index, c in self._channels.items():
            unbiased = c.transform.kind == "linear" and not c.transform.bias
            settled = {
                "model": model,
                "transform": replace(c.transform, removed=removed * (not unbiased)),
                "penalty": model.penalty_in_deblurring(1.0),
            }
            channels[index] = c.model_copy(update=settled)
        return channels

    def _race(
        self, kind: type[Model], crew: Crew, leader: Risk | None = None
    ) -> Callable[[Setting], float]:
        """Return a function that gives the error of each setting in a race.

        Most settings lose. One that clearly does so on the first half of the patches is
        spared the second, and its error is extrapolated.
        """
        errors: dict[Setting, float] = {}

        def error(setting: Setting) -> float:
            nonlocal leader
            if setting not in errors:
                model = self._model(kind, setting)
                if leader and (excess := self._half(model, 0, crew).clear_excess(leader)):
                    errors[setting] = leader.error + excess
                else:
                    risk = self._risk(model, crew)
                    errors[setting] = risk.error
                    leader = leader if leader and leader.error <= risk.error else risk
            return errors[setting]

        return error

    def _risk(self, model: Model, crew: Crew) -> Risk:
        halves = [self._half(model, k, crew) for k in range(len(self._trial.halves))]
        return Risk(*map(np.concatenate, zip(*halves, strict=True)))

    def _half(self, model: Model, half: int, crew: Crew) -> Risk:
        if (model, half) not in self._risks:
            solver = self._request.solver(model, model.penalty_in_deblurring(1.0))
            self._risks[model, half] = self._trial.risk(solver, model.iterations or 0, half, crew)
        return self._risks[model, half]

    def _model(self, kind: type[Model], setting: Setting, strength: float = 1.0) -> Model:
        knobs = search.values(setting)
        level = knobs.pop(LEVEL) * strength
        if self._request.psf is None:
            effort = min(max(0.4 + 0.6 * level / self._breadth, 0.6), _MOST_EFFORT)
            iterations = math.ceil(kind.effort * effort)
        else:
            iterations = max(_DEBLURRING_ITERATIONS, kind.effort)
        extra = kind.in_volumes if sum(h * h for h in self._request.factors) > 2.5 else {}
        return replace(kind.for_noise(level, **knobs), iterations=iterations, **extra)
