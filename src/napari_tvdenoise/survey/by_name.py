"""The survey for a model given by name, or left to choose: all comes from the data."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_tvdenoise.arrays.source import Source
from napari_tvdenoise.models import AdaptiveDiffusivity, JointWeights, Model, Steered
from napari_tvdenoise.noise import Noise, Transform
from napari_tvdenoise.noise.cells import has_planes
from napari_tvdenoise.noise.fit import Reading, fit_noise
from napari_tvdenoise.noise.readings import rivals
from napari_tvdenoise.noise.stabilising import calibrate
from napari_tvdenoise.recipe import Channel, Recipe, model_named
from napari_tvdenoise.restoration.units import valid_in
from napari_tvdenoise.solvers.solver import Check
from napari_tvdenoise.survey import notes
from napari_tvdenoise.survey.blurred import blurred_channel, plain_channel
from napari_tvdenoise.survey.hearing import Hearing
from napari_tvdenoise.survey.photons import ByRule
from napari_tvdenoise.survey.plan import Plan
from napari_tvdenoise.survey.planner import Planner
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew
from napari_tvdenoise.survey.sampling import Sample, draw, without_outliers
from napari_tvdenoise.survey.tuning import Tuner

AUTO = "auto"
_LARGEST = 1e37
_RIVALS = (JointWeights, AdaptiveDiffusivity)
"""Besides `Steered`, what "auto" tries: each from the last of its starts."""
_UNDER_TAILS = 0.8
"""The share of the error that a rival must get below, if it keeps specks that no probe shows."""


def sample_for_noise(source: Source, check: Check) -> Sample:
    """Draw the sample on which the noise is measured and models are tried."""
    patch, budget = (2**12, 2**18) if len(source.layout.smooth) < 3 else (2**15, 2**20)
    sample = draw(source, patch, budget, check)
    largest = float(np.abs(sample.image).max(where=sample.valid, initial=0))
    if largest > _LARGEST:
        raise ValueError(
            f"image holds values of size {largest:.3g}, and the limit is {_LARGEST:g}: rescale "
            "it, or if they stand for missing data, mask them or make them NaN"
        )
    return sample


class _Verdict(NamedTuple):
    """A channel's reading, and the noise by which its results are to be judged.

    The `tuner` is that with which it won, if it had rivals. It is `overruled` if the quiet
    reading lost.
    """

    reading: Reading
    channel: Channel
    witness: Noise | None = None
    tuner: Tuner | None = None
    overruled: bool = False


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
        layout = request.source.layout
        raw = sample_for_noise(request.source, check)
        self._rules, self._sample = without_outliers(raw, request.outliers)
        with Crew.at_work(request.workers, check) as crew:
            self._verdicts = [self._read(k, crew) for k in range(layout.channels)]
        self.noises = [verdict.reading.noise for verdict in self._verdicts]
        self.curves = [verdict.reading.curve for verdict in self._verdicts]
        self._on_axes = notes.on_axes(request, self._sample, self.noises)
        self._chosen: type[Model] | None = None
        self._planner = Planner(
            self._rules,
            {k: (v.witness, v.overruled) for k, v in enumerate(self._verdicts) if v.witness},
        )
        self._plans: dict[str, Plan] = {}

    def recipe(self, name: str, strength: float, check: Check) -> Recipe:
        """Return the recipe for a model, or for the best one, at some strength."""
        plan = self.plan(name, check)
        channels = [verdict.channel for verdict in self._verdicts]
        if not strength:
            return self.request.recipe(plan.kind.name, channels, strength)
        remarks = dict(self._signs)
        for group in plan.groups(strength):
            for k, channel in group.items():
                channels[k] = channel
                remarks[k] = remarks[k] + notes.on_treatment(channel)
        for k, rule in enumerate(self._rules):
            if rule and self._mends(k):
                channels[k] = channels[k].model_copy(update={"outliers": rule})
        said = plan.notes + notes.on_factors(plan) + notes.on_joins(plan) + notes.gathered(remarks)
        said = self._on_axes * ("Z" in plan.request.source.layout.smooth) + said
        return plan.request.recipe(plan.kind.name, channels, strength, said)

    def plan(self, name: str, check: Check) -> Plan:
        """Return the best use of a model, or of the best one."""
        if name not in self._plans:
            with Crew.at_work(self.request.workers, check) as crew:
                first = Plan(self.request, self._sample, self._tune(name, crew), self._tuners)
                first = first if name == AUTO else replace(first, blends={})
                self._plans[name] = self._planner.improved(first, crew)
        return self._plans[name]

    def errors(self, name: str, strength: float, check: Check) -> list[float]:
        """Return the estimated RMS error of each group of channels, in their units."""
        plan = self.plan(name, check)
        with Crew.at_work(self.request.workers, check) as crew:
            return [tuning.rms_error(plan.kind, strength, crew) for tuning in plan.tunings]

    def removed(self, name: str, strength: float, check: Check) -> float | None:
        """Return the estimated share of the noise's variance that is removed, if there is any."""
        plan = self.plan(name, check)
        shares = [tuning.removed(plan.kind, strength) for tuning in plan.tunings]
        return sum(shares) / len(shares) if shares else None

    def _read(self, index: int, crew: Crew) -> _Verdict:
        """Measure a channel's noise, and let the judge choose if it can be read in several ways."""
        crew.check()
        request, sample = self.request, self._sample
        layout, given = request.source.layout, request.noise
        patches, kind = sample.image[index], given if isinstance(given, str) else None
        quiet, plain = fit_noise(patches, sample.valid[index], layout.smooth, kind)
        planes = has_planes(patches.shape[1:])
        if isinstance(given, Noise):
            noise = given.channels[index] if given.channels else given
            noise = replace(noise, padding=quiet.noise.padding) if noise.padding is None else noise
            if not planes or request.blur:
                noise = replace(noise, heavy_tails=False, uneven=False)
            quiet = quiet._replace(noise=noise)
        if layout.is_alpha(index):
            return _Verdict(quiet, Channel())
        if request.blur:
            channel = blurred_channel(request, sample, index, quiet, plain)
            found = channel.noise if channel.photons else None
            return _Verdict(quiet._replace(noise=found or quiet.noise), channel)
        first = _prepare(request, sample, index, quiet.noise)
        if isinstance(given, Noise) or not (planes and quiet.noise.sigma):
            return _Verdict(quiet, first)

        valid = valid_in(sample.block, {index: first})
        readings = rivals(quiet, plain, patches, valid, layout.smooth, kind is not None)
        witness = replace(
            plain.noise,
            uneven=any(reading.noise.uneven for reading in readings),
            heavy_tails=any(reading.noise.heavy_tails for reading in readings),
        )
        if len(readings) == 1:
            return _Verdict(quiet, first, witness)
        channels = [_prepare(request, sample, index, reading.noise) for reading in readings]
        tuners = [Tuner(request, sample, {index: channel}) for channel in channels]
        for tuner in tuners:
            tuner.tune(Steered, crew)
        hearing = Hearing(request, sample, {index: first}, {index: witness}, thorough=True)
        best = hearing.best([tuner.channels(Steered, 1.0) for tuner in tuners], crew)
        overruled = readings[best] is not quiet
        return _Verdict(readings[best], channels[best], witness, tuners[best], overruled)

    @cached_property
    def _tuners(self) -> list[Tuner | ByRule]:
        """One for each group of noisy channels that are solved together."""
        verdicts = self._verdicts
        noisy = [k for k, v in enumerate(verdicts) if v.channel.noise and v.channel.noise.sigma]
        return [self._tuner(group) for group in self.request.groups(noisy)]

    def _tuner(self, group: list[int]) -> Tuner | ByRule:
        channels = {k: self._verdicts[k].channel for k in group}
        if all(channel.photons for channel in channels.values()):
            return ByRule(self.request, channels)
        for k in (k for k in group if channels[k].photons):  # Coupled channels share a fidelity.
            channels[k] = plain_channel(self.request, self._sample, k, self.noises[k])
        won = self._verdicts[group[0]].tuner if len(group) == 1 else None
        return won or Tuner(self.request, self._sample, channels)

    @cached_property
    def _signs(self) -> dict[int, list[str]]:
        """What there is to say of each channel's pixels, whatever is done with them."""
        return {
            k: notes.on_image(self.request, self._sample, k, verdict.reading.noise)
            for k, verdict in enumerate(self._verdicts)
            if not self.request.source.layout.is_alpha(k)
        }

    def _mends(self, index: int) -> bool:
        """Tell whether a channel's rule for outliers goes into the recipe."""
        request = self.request
        if request.source.layout.is_alpha(index):
            return False
        # Without noise there is no detector, and a lone pixel is part of the drawing.
        return bool(request.outliers or self.noises[index].sigma or self.noises[index].gain)

    def _tune(self, name: str, crew: Crew) -> type[Model]:
        def tuned(kind: type[Model]) -> float:
            return sum(tuner.tune(kind, crew) for tuner in self._tuners)

        if name != AUTO:
            tuned(kind := model_named(name))
            return kind
        if self._chosen is None:
            best: type[Model] = Steered
            margin = _UNDER_TAILS if any(noise.heavy_tails for noise in self.noises) else 1.0
            tuners = [tuner for tuner in self._tuners if isinstance(tuner, Tuner)]
            tuned(best)
            for rival in _RIVALS if len(tuners) == len(self._tuners) else ():
                to_beat = tuned(best) * (margin if best is Steered else 1)
                if sum(tuner.challenge(rival, best, crew) for tuner in tuners) < to_beat:
                    best = min(best, rival, key=tuned)
            self._chosen = best
        return self._chosen


def _prepare(request: Request, sample: Sample, index: int, noise: Noise) -> Channel:
    """Settle a channel's units, and those of its guide."""
    values = sample.values(index)
    if not values.size:
        return Channel(noise=Noise())
    sigma, spread = noise.sigma or math.sqrt(noise.variance(values).mean()), 1.0
    if not sigma:
        return Channel(noise=Noise(padding=noise.padding))
    noise = replace(noise, sigma=sigma)
    transform = Transform.stabilising(noise, float(np.median(values)))
    if has_planes(sample.image.shape[2:]):
        valid = valid_in(sample.block, {index: Channel(noise=noise)})
        letters = request.source.layout.smooth
        transform, spread = calibrate(sample.image[index], valid, noise, transform, letters)
    guide = sample.guide_to_image(index, sigma)
    return Channel(transform=transform, guide=guide, noise=noise, spread=spread)
