"""Tune models on a sample, by their estimated error."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from napari_tvdenoise.models import Model
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.restoration.units import in_solver_units
from napari_tvdenoise.survey import search
from napari_tvdenoise.survey.dial import Dial
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew, Risk, Trial
from napari_tvdenoise.survey.sampling import Sample
from napari_tvdenoise.survey.search import Setting

FEWEST_PIXELS = 200
"""With fewer, an estimate of the error is worse than the usual setting."""
_FOR_TAILS = 1.2
"""A probe has no tails, and so misses that the largest errors are those most often kept.

On generated EMCCD, sCMOS and PMT noise, this much more smoothing than it asks for is best.
"""


class Tuning(Protocol):
    """What the survey has found best for some channels that are solved together."""

    def channels(self, kind: type[Model], strength: float) -> dict[int, Channel]:
        """Return the channels' part of the recipe."""

    def removed(self, kind: type[Model], strength: float) -> float:
        """Return the share of the noise that is removed."""

    def rms_error(self, kind: type[Model], strength: float, crew: Crew) -> float:
        """Estimate the error at some strength, in the image's units."""


def settle(
    channels: dict[int, Channel], decisions: dict[str, Any], removed: float
) -> dict[int, Channel]:
    """Give channels some decisions, and tell their transforms how much noise those remove."""

    def settled(c: Channel) -> Channel:
        unbiased = c.transform.kind == "linear" and not c.transform.bias
        transform = replace(c.transform, removed=removed * (not unbiased))
        return c.model_copy(update=decisions | {"transform": transform})

    return {index: settled(channel) for index, channel in channels.items()}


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
        psf = request.psf_of(min(channels))
        block = in_solver_units(sample.block, channels, layout.smooth)
        self._trial = Trial.of(block, list(channels.values()), layout, budget, psf)
        self._risks: dict[tuple[Model, int], Risk] = {}
        self._best: dict[type[Model], tuple[Setting, Risk]] = {}

        self._dial = Dial(request, list(channels.values()), len(channels))
        # For correlated noise the dial's level is a rough guess, and a rival gets a second try.
        self._tries = [1.0, *[1.5] * (len(noises[0].correlation) > 1)]

    def tune(self, kind: type[Model], crew: Crew) -> float:
        """Find a model's best setting, and return its error."""
        if kind not in self._best:
            starts = [self._dial.setting(kind, start) for start in kind.starts]
            best = starts[0]
            if self._trial.pixels >= FEWEST_PIXELS:
                error = self._race(kind, crew)
                best = search.descend(error, min(starts, key=error), gain=1e-4)
            self._best[kind] = best, self._risk(self._dial.model(kind, best), crew)
        return min(self._best[kind][1].error, 1.0)

    def challenge(self, rival: type[Model], tuned: type[Model], crew: Crew) -> float:
        """Return the error of a rival to a tuned model, before the rival is tuned itself."""
        if self._trial.pixels < FEWEST_PIXELS:
            return 1.0
        starts = (self._dial.setting(rival, rival.starts[-1], x) for x in self._tries)
        return min(map(self._race(rival, crew, self._best[tuned][1]), starts))

    def rms_error(self, kind: type[Model], strength: float, crew: Crew) -> float:
        error = 1.0
        if strength:
            model = self._dial.model(kind, self._best[kind][0], strength * self._allowance)
            error = self._risk(model, crew).error
        return math.sqrt(max(error * self._trial.noise, 0)) * self._trial.unit

    def removed(self, kind: type[Model], strength: float) -> float:
        # What is left of the noise falls about geometrically with the strength.
        return 1 - (1 - self._best[kind][1].removed) ** strength

    def channels(self, kind: type[Model], strength: float) -> dict[int, Channel]:
        model = self._dial.model(kind, self._best[kind][0], strength * self._allowance)
        settled = {"model": model, "penalty": model.penalty_in_deblurring(1.0)}
        return settle(self._channels, settled, self.removed(kind, strength))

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
                model = self._dial.model(kind, setting)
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
