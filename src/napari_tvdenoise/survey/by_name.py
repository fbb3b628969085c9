"""The survey for a model given by name, or left to choose: all comes from the data."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from napari_tvdenoise.models import AdaptiveDiffusivity, JointWeights, Model, Steered
from napari_tvdenoise.noise import Noise, NoiseKind
from napari_tvdenoise.recipe import Channel, Recipe, model_named
from napari_tvdenoise.restoration import in_solver_units
from napari_tvdenoise.solvers.solver import Check
from napari_tvdenoise.source import Source
from napari_tvdenoise.survey import search
from napari_tvdenoise.survey.as_written import detail_scale
from napari_tvdenoise.survey.noise_fit import Curve, fit_noise
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Mapper, Risk, Trial
from napari_tvdenoise.survey.sampling import Sample, draw
from napari_tvdenoise.survey.search import LEVEL, Setting
from napari_tvdenoise.transform import Transform

AUTO = "auto"
_RIVALS = (JointWeights, AdaptiveDiffusivity)
"""Besides `Steered`, what "auto" tries: each from the last of its starts."""
_FEWEST_PIXELS = 200
"""With fewer, an estimate of the error is worse than the usual setting."""
_DEBLURRING_ITERATIONS = 36
_MOST_EFFORT = 16


def sample_for_noise(source: Source, check: Check) -> Sample:
    """Draw the sample on which the noise is measured and models are tried."""
    if len(source.layout.smooth) < 3:
        return draw(source, 2**12, 2**18, check)
    return draw(source, 2**15, 2**20, check)


def measure(sample: Sample, letters: str, kind: NoiseKind | None) -> list[tuple[Noise, Curve]]:
    """Fit each channel's noise."""
    pairs = zip(sample.image, sample.valid, strict=True)
    return [fit_noise(patches, valid, letters, kind) for patches, valid in pairs]


class Survey:
    """An image's noise, and the best setting of each model that has been asked for.

    The sample is read once, and each model is tuned once. After that, a recipe at any
    strength is a matter of arithmetic.

    Attributes
    ----------
    noises, curves
        For each channel, its noise and the variances measured at several intensities.
    """

    def __init__(self, request: Request, check: Check) -> None:
        self.request = request
        layout, given = request.source.layout, request.noise
        sample = sample_for_noise(request.source, check)
        fits = measure(sample, layout.smooth, given if isinstance(given, str) else None)
        self.noises = [noise for noise, _ in fits]
        self.curves = [curve for _, curve in fits]
        if isinstance(given, Noise):
            told = given.channels or [given] * layout.channels
            self.noises = [
                replace(noise, padding=found.padding) if noise.padding is None else noise
                for noise, found in zip(told, self.noises, strict=True)
            ]
        self._channels = [
            Channel() if layout.is_alpha(k) else _prepare(request, sample, k, noise)
            for k, noise in enumerate(self.noises)
        ]
        noisy = [k for k, c in enumerate(self._channels) if c.noise and c.noise.sigma]
        self._tuners = [
            _Tuner(request, sample, {k: self._channels[k] for k in group})
            for group in request.groups(noisy)
        ]
        self._chosen: type[Model] | None = None

    def recipe(self, name: str, strength: float, check: Check) -> Recipe:
        """Return the recipe for a model, or for the best one, at some strength."""
        kind = self._tune(name, check)
        channels = list(self._channels)
        for tuner in self._tuners if strength > 0 else []:
            for index, channel in tuner.channels(kind, strength).items():
                channels[index] = channel
        return self.request.recipe(kind.name, channels, strength)

    def errors(self, name: str, strength: float, check: Check) -> list[float]:
        """Return the estimated RMS error of each group of channels, in their units."""
        kind = self._tune(name, check)
        risks = [tuner.risk_at(kind, strength, check) for tuner in self._tuners]
        return [math.sqrt(max(risk.error, 0)) for risk in risks]

    def _tune(self, name: str, check: Check) -> type[Model]:
        with ThreadPoolExecutor(2) as pool:
            mapper: Mapper = pool.map if self.request.workers > 1 else map

            def tuned(kind: type[Model]) -> float:
                return sum(tuner.tune(kind, check, mapper) for tuner in self._tuners)

            if name != AUTO:
                tuned(kind := model_named(name))
                return kind
            if self._chosen is None:
                best: type[Model] = Steered
                for rival in _RIVALS:
                    to_beat = tuned(best)
                    if sum(t.first_try(rival, check, mapper) for t in self._tuners) < to_beat:
                        best = min(best, rival, key=tuned)
                self._chosen = best
            return self._chosen


def _prepare(request: Request, sample: Sample, index: int, noise: Noise) -> Channel:
    """Settle a channel's units, and those of its guide."""
    values = sample.values(index)
    if not values.size:
        return Channel(noise=Noise())
    centre = 0.0 if request.non_negative else float(np.median(values))
    sigma = noise.sigma or math.sqrt(noise.variance(values).mean())
    if request.psf is not None:
        # A blur does not commute with a nonlinear transform, and has edges to sharpen
        # even where there is padding or no noise.
        scale = detail_scale(values, sigma)
        noise = replace(noise, sigma=max(sigma, scale / 200), padding=None)
        transform = Transform(offset=centre, scale=scale or 1.0)
    elif sigma:
        noise = replace(noise, sigma=sigma)
        transform = Transform.stabilising(noise, centre)
    else:
        return Channel(noise=Noise(padding=noise.padding))
    guide = sample.guide_to_image(index, sigma)
    return Channel(transform=transform, guide=guide, noise=noise)


class _Tuner:
    """Tunes models for channels that are solved together, and remembers each try."""

    def __init__(self, request: Request, sample: Sample, channels: dict[int, Channel]) -> None:
        self._request, self._channels = request, channels
        layout = request.source.layout
        budget = 2**16 if len(layout.smooth) < 3 else 3 * 2**16
        block = in_solver_units(sample.block, channels)
        self._trial = Trial(block, list(channels.values()), layout, budget, request.psf)
        self._risks: dict[tuple[type[Model], Setting], Risk] = {}
        self._best: dict[type[Model], Setting] = {}

        first = next(iter(channels.values()))
        assert first.noise is not None
        # More neighbours share the work; coupled channels share one norm.
        self._breadth = math.sqrt(len(channels))
        self._level = self._breadth * (2 / sum(h * h for h in request.factors)) ** 0.9
        if request.psf is not None:
            self._level *= min(first.noise.sigma / first.transform.scale, 0.7) ** 1.5
        for axis, lags in first.noise.correlation.items():
            self._level *= max(1 + 2 * sum(lags), 1) ** 0.5 if axis in layout.smooth else 1

    def first_try(self, kind: type[Model], check: Check, mapper: Mapper) -> float:
        """Return a model's error before it is tuned, relative to the noise's."""
        if self._trial.pixels < _FEWEST_PIXELS:
            return 1.0
        start = search.setting_of(kind.knobs, kind.starts[-1], self._level)
        return self._relative(kind, start, check, mapper)

    def tune(self, kind: type[Model], check: Check, mapper: Mapper) -> float:
        """Find a model's best setting, and return its error relative to the noise's."""

        def error(setting: Setting) -> float:
            return self._relative(kind, setting, check, mapper)

        if kind not in self._best:
            starts = [search.setting_of(kind.knobs, s, self._level) for s in kind.starts]
            if self._trial.pixels < _FEWEST_PIXELS:
                self._best[kind] = starts[0]
            else:
                self._best[kind] = search.descend(error, min(starts, key=error), gain=1e-4)
        return min(error(self._best[kind]), 1.0)

    def risk_at(self, kind: type[Model], strength: float, check: Check) -> Risk:
        """Estimate the error of a tuned model at some strength."""
        if strength == 0:
            return self._trial.untouched
        if strength == 1:
            return self._risks[kind, self._best[kind]]
        return self._try(self._model(kind, self._best[kind], strength), check, map)

    def channels(self, kind: type[Model], strength: float) -> dict[int, Channel]:
        """Return the channels' part of the recipe, for a tuned model."""
        model = self._model(kind, self._best[kind], strength)
        # What is left of the noise falls about geometrically with the strength.
        removed = 1 - (1 - self._risks[kind, self._best[kind]].removed) ** strength
        return {
            index: Channel(
                model=model,
                transform=replace(c.transform, removed=removed * (c.transform.kind != "linear")),
                guide=c.guide,
                penalty=model.penalty_in_deblurring(1.0),
                noise=c.noise,
            )
            for index, c in self._channels.items()
        }

    def _relative(self, kind: type[Model], setting: Setting, check: Check, mapper: Mapper) -> float:
        if (kind, setting) not in self._risks:
            self._risks[kind, setting] = self._try(self._model(kind, setting), check, mapper)
        return self._risks[kind, setting].error / (self._trial.untouched.error or 1.0)

    def _try(self, model: Model, check: Check, mapper: Mapper) -> Risk:
        solver = self._request.solver(model, model.penalty_in_deblurring(1.0))
        return self._trial.risk(solver, model.iterations or 0, check, mapper)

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
