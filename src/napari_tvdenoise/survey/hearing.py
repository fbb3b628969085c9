"""Put whole restorations before the judge: rival readings of the noise, and a plain blur."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from napari_tvdenoise.arrays.source import Block
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.noise.judge import Answer, Judge
from napari_tvdenoise.recipe import Blend, Channel
from napari_tvdenoise.restoration.finishing import blur, disagreement, towards_blur
from napari_tvdenoise.restoration.steps import Place, Steps
from napari_tvdenoise.restoration.units import valid_in
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew, local_mean
from napari_tvdenoise.survey.sampling import Sample, counted, pick

Treatment = tuple[Request, Sequence[Mapping[int, Channel]]]
"""A request, and its channels by those that are solved together."""

_QUICK, _THOROUGH = 2**16, 2**18
"""The pixels that are heard."""
_WIDTHS: tuple[float, ...] = 0.7, 1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0
"""The sigmas of the blurs that compete, in pixels."""
_LIMITS: tuple[float, ...] = 0.75, 0.9, 0.999
"""The quantiles of its disagreement with the model at which a blur is held back.

Even the last protects what the sample did not show, such as a few bright objects.
"""
_DOUBT = 1.0
"""The standard errors taken off a blur's gain; twice as many if no reading was in doubt."""
_SMALLEST_SHARE = 0.15
"""A smaller share of a blur does not earn its time."""
_SMALLEST_UNCHECKED_SHARE = 0.6
"""Where no pixel can be held out, an error in the noise's spectrum can win a smaller share."""


class Hearing:
    """Part of the sample, with a judge for each of some channels that are solved together.

    Parameters
    ----------
    witnesses
        The noise that each judge goes by, where it has to go by any.
    thorough
        Whether to hear more of the sample, as is worth the time once a reading is in doubt.
    """

    def __init__(
        self,
        request: Request,
        sample: Sample,
        channels: Mapping[int, Channel],
        witnesses: Mapping[int, Noise],
        thorough: bool,
    ) -> None:
        self._request, self._thorough = request, thorough
        layout, block = request.source.layout, sample.block
        valid = valid_in(block, channels)
        weights = counted(layout, block.image.shape[1:], valid)
        if thorough and weights.size <= 2 * _THOROUGH:
            # A small image is heard several times, with other pixels held out.
            kept = np.arange(len(weights)).repeat(min(max(_THOROUGH // weights.size, 1), 16))
            weights = weights[kept]
        else:
            k, first = next(iter(channels.items()))
            z = first.transform.forward(block.image[k])[None]
            pilot = local_mean(z if valid is None else np.where(valid, z, 0), valid)
            slope = first.transform.slope(pilot) / first.transform.scale
            budget = _THOROUGH if thorough or len(layout.smooth) > 2 else _QUICK
            kept, chance = pick(pilot, weights * slope**2, budget)
            weights = weights[kept] / chance.reshape(-1, *[1] * len(layout.smooth)).astype(
                np.float32
            )
        self._valid = None if valid is None or valid[kept].all() else valid[kept]
        self._image = block.image[:, kept]
        self._guide = None if block.guide is None else block.guide[:, kept]
        self._judges = {
            k: Judge(self._image[k], self._valid, weights, noise, layout.smooth, seed)
            for seed, (k, noise) in enumerate(witnesses.items(), start=1)
        }

    def best(self, rivals: Sequence[Mapping[int, Channel]], crew: Crew) -> int:
        """Return which of some ways to treat the one channel leaves the least error."""
        ((k, judge),) = self._judges.items()
        return judge.best([self._answers(channels, crew)[k] for channels in rivals])

    def saving(self, old: Treatment, new: Treatment, crew: Crew) -> float:
        """Return by how much a treatment lowers the error of another, in all the channels."""
        before, after = (
            {k: x for group in groups for k, x in self._answers(group, crew, request).items()}
            for request, groups in (old, new)
        )
        return sum(judge.saving(before[k], after[k]) for k, judge in self._judges.items())

    def blends(self, channels: Mapping[int, Channel], crew: Crew) -> dict[int, Blend]:
        """Return the blur that improves each channel's result most, where one does."""
        answers = self._answers(channels, crew)
        blends = {k: self._blend(self._judges[k], answer, crew) for k, answer in answers.items()}
        return {k: blend for k, blend in blends.items() if blend}

    def _blend(self, judge: Judge, answer: Answer, crew: Crew) -> Blend | None:
        valid, factors = self._valid, self._request.factors
        doubt, quantiles, widths = _DOUBT, _LIMITS, _WIDTHS
        if not self._thorough:  # A wide blur carries light far, for little gain over a sound model.
            doubt, quantiles, widths = 2 * _DOUBT, _LIMITS[-1:], _WIDTHS[:5]

        @cache
        def blurred(width: float) -> Answer:
            crew.check()
            return judge.filtered(partial(blur, valid=valid, sigmas=[width * h for h in factors]))

        def tries(width: float) -> Iterator[tuple[float, Blend]]:
            apart = disagreement(blurred(width).result - answer.result, valid, factors)
            for limit in np.sqrt(np.quantile(apart if valid is None else apart[valid], quantiles)):
                if limit > 0:
                    pairs = zip(answer, blurred(width), strict=True)
                    ends = (u + towards_blur(u, b, valid, limit, factors) for u, b in pairs)
                    share, gain = judge.best_share(answer, Answer(*ends), doubt)
                    if share >= least:
                        yield gain, Blend(share=share, width=width, limit=limit * judge.unit)

        least = _SMALLEST_SHARE if judge.is_independent else _SMALLEST_UNCHECKED_SHARE
        # Where none of a few blurs has anything to give, neither has one between them.
        if not self._thorough and not any(
            judge.best_share(answer, blurred(width), doubt)[0] for width in widths[::2]
        ):
            return None
        found = (row for width in widths for row in tries(width))
        return max(found, key=lambda row: row[0], default=(0, None))[1]

    def _answers(
        self, channels: Mapping[int, Channel], crew: Crew, request: Request | None = None
    ) -> dict[int, Answer]:
        request = replace(request or self._request, preserve_flux=False)
        # What is judged is the mean of the data, even where that is not the signal.
        channels = {
            k: c
            if c.transform.law.keeps_mean
            else c.model_copy(update={"transform": replace(c.transform, removed=0.0)})
            for k, c in channels.items()
        }
        model = next(iter(channels.values())).model
        assert model is not None
        recipe = request.recipe(model.name, list(channels.values()))
        steps = Steps(recipe, request.backend, np.dtype(float))
        valid = None if self._valid is None else np.broadcast_to(self._valid, self._image.shape)
        place = Place.whole(self._image.shape[2:])

        def restore(image: Array) -> Array:
            out = np.empty(image.shape)
            steps(
                Block(image, self._guide, valid), channels, place, dict(enumerate(out)), crew.check
            )
            return out

        witnessed = self._image.astype(float)
        for k, judge in self._judges.items():
            witnessed[k] = judge.witnessed
        results = crew.both(restore, self._image, witnessed)
        heard = (k for k in channels if k in self._judges)
        return {k: self._judges[k].hear(*(x[k] for x in results)) for k in heard}
