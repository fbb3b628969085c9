"""The order in which a plan is improved, and the judge's last word on each change."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_tvdenoise.noise import Noise
from napari_tvdenoise.noise.outliers import Outliers
from napari_tvdenoise.recipe import Blend, Channel
from napari_tvdenoise.survey import notes
from napari_tvdenoise.survey.hearing import Hearing
from napari_tvdenoise.survey.plan import Plan
from napari_tvdenoise.survey.risk import Crew
from napari_tvdenoise.survey.sampling import Sample, draw_along
from napari_tvdenoise.survey.sharing import share_axis, share_channels

_BEYOND_A_BLUR = 1.5
"""In dB, a gain that no share of a plain blur makes up for, or adds to."""


class Planner:
    """Takes a plan through colours, depth and a series, and lets a plain blur compete.

    Parameters
    ----------
    rules
        Each channel's rule for outliers.
    witnesses
        For the channels that can be judged: the noise to go by, and whether it was in doubt.
    """

    def __init__(
        self, rules: Sequence[Outliers | None], witnesses: Mapping[int, tuple[Noise, bool]]
    ) -> None:
        self._rules, self._witnesses = rules, witnesses
        self._samples: dict[tuple[str, str], Sample] = {}

    def improved(self, plan: Plan, crew: Crew) -> Plan:
        """Return the best plan. If the given one has its blends, no blur competes."""
        request, layout = plan.request, plan.request.source.layout
        blurs, said = plan.blends is None, []
        if request.task == "denoise" and (request.mix_colours or request.couple_channels):
            plan, _ = self._better(plan, share_channels(plan, crew), blurs, crew)
        plan = replace(plan, gain=0.0)
        series = [axis for axis in layout.series if layout.length(axis) > 1]
        if request.choose_axes and plan.tunings and layout.smooth == "ZYX":
            # One axis can have a basis, and a series has more to gain from it.
            rival = share_axis(plan, "Z", plan.sample, not series, crew)
            plan, is_new = self._better(plan, rival, blurs, crew)
            said.append(notes.on_sharing("Z", plan if is_new else None))
            said += notes.on_assumed_depth(request)
            plan = _without_idle_axis(plan)
        if request.choose_axes and plan.tunings and series:
            plan = replace(plan, gain=0.0)
            rivals = {
                a: share_axis(plan, a, self._along(plan, a, crew), True, crew) for a in series
            }
            axis = max(series, key=lambda a: getattr(rivals[a], "gain", 0))
            plan, is_new = self._better(plan, rivals[axis], blurs, crew)
            said += (
                [notes.on_sharing(axis, plan)]
                if is_new
                else [notes.on_sharing(a, None) for a in series]
            )
            said += [notes.on_idle(a, axis) for a in series if is_new and a != axis]
        return replace(self._blended(plan, crew), notes=tuple(said))

    def _better(self, old: Plan, new: Plan | None, blurs: bool, crew: Crew) -> tuple[Plan, bool]:
        """Return the plan to go on with, and whether that is the new one.

        Estimates leave the blurs out, so a narrow lead is checked on held-out pixels.
        """
        if new is None:
            return old, False
        if (
            not blurs
            or _shares_noise(new)
            or (new.gain > _BEYOND_A_BLUR and not new.request.factors[0])
        ):
            return replace(new, blends={}), True
        if new.gain > _BEYOND_A_BLUR:
            return new, True
        old = self._blended(old, crew)
        if not old.blends:
            return new, True
        new = self._blended(new, crew)
        axis, request = new.request.source.layout.smooth[0], old.request
        if axis not in request.source.layout.smooth:
            request = request.along(axis, 0.0)
        saving = 0.0
        for group in new.groups():
            if hearing := self._hearing(new, group):
                before = [other for other in old.groups() if other.keys() <= group.keys()]
                saving += hearing.saving((request, before), (new.request, [group]), crew)
        return (new, True) if saving > 0 else (old, False)

    def _blended(self, plan: Plan, crew: Crew) -> Plan:
        """Let a plain blur compete with the model, and give the plan the shares that it wins."""
        if plan.blends is not None:
            return plan
        blends: dict[int, Blend] = {}
        for group in plan.groups():
            if hearing := self._hearing(plan, group):
                blends |= hearing.blends(group, crew)
        return replace(plan, blends=blends)

    def _hearing(self, plan: Plan, group: Mapping[int, Channel]) -> Hearing | None:
        known = {k: self._witnesses[k] for k in group if k in self._witnesses}
        if not known or not all(c.transform.law.keeps_mean for c in group.values()):
            return None
        doubted = any(in_doubt for _, in_doubt in known.values())
        noises = {k: noise for k, (noise, _) in known.items()}
        return Hearing(plan.request, plan.sample, group, noises, doubted)

    def _along(self, plan: Plan, axis: str, crew: Crew) -> Sample:
        """Return patches that run along a series, mended as the image will be."""
        source = plan.request.along(axis, 0.0).source
        if (key := (axis, source.layout.smooth)) not in self._samples:
            sample = draw_along(source, crew.check)
            mended = [
                rule.mend(image, sample.valid_in(k))[0] if rule else image
                for k, (rule, image) in enumerate(zip(self._rules, sample.image, strict=True))
            ]
            self._samples[key] = replace(sample, image=np.stack(mended))
        return self._samples[key]


def _shares_noise(plan: Plan) -> bool:
    """Tell whether a held-out pixel's noise is in other frames or channels, and fools a judge."""
    splits = (c.split for group in plan.groups() for c in group.values() if c.split)
    return any(band.sigma != 1 for split in splits for band in split.bands)


def _without_idle_axis(plan: Plan) -> Plan:
    """Leave out a first axis along which there is neither a difference nor a basis."""
    splits = (c.split for group in plan.groups() for c in group.values() if c.split)
    if plan.request.factors[0] or any(split.series for split in splits):
        return plan
    request = plan.request.along(plan.request.source.layout.smooth[0], None)
    return replace(plan, request=request, sample=plan.sample.flattened())
