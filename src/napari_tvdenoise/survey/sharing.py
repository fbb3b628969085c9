"""Decide by estimated error what colours, slices and frames are to share."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import fmean

import numpy as np

from napari_tvdenoise.bases import Components, Pyramid
from napari_tvdenoise.bases.components import LONGEST
from napari_tvdenoise.noise.likeness import Likeness, measure_likeness
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.restoration.finishing import blur
from napari_tvdenoise.restoration.splitting import Part
from napari_tvdenoise.restoration.units import in_solver_units
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.survey.plan import Plan
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew, Risk, Trial
from napari_tvdenoise.survey.sampling import Sample
from napari_tvdenoise.survey.tuning import FEWEST_PIXELS, Tuning
from napari_tvdenoise.survey.ways import Stage, Way

_CLEAR = 0.05
"""In dB, the least gain that is worth a change."""
_IN_REACH = 0.4
"""In dB, how far behind the leader a way may be and still be tuned."""
_HANDICAP = 0.4
"""In dB, by how much a series' own components must win.

They were fitted to the same patches, mix frames however far apart, and suit no other length.
"""
_FACTORS = 0.0625, 1.4142
"""A larger factor needs more than a third more iterations, and a pyramid then does better."""
_LINES_EACH = 8
"""The least number of pixels, for each component that is fitted to them."""
_DETAIL = 1.0, 4.0
"""Components are fitted between these blurs: finer is mostly noise, and coarser is easy."""
_FEW, _MANY = 2**17, 2**19


def gain_of(new: Sequence[Risk], old: Sequence[Risk]) -> float:
    """Return in dB by how much the error falls, over some groups of channels."""
    fall = sum(risk.error for risk in old) - sum(risk.error for risk in new)
    left = max(sum(risk.size for risk in new), sum(risk.size for risk in old) - fall)
    return 10 * math.log10(max(1 + fall / left, 1e-3))


def _expected(new: Sequence[Risk], old: Sequence[Risk]) -> float:
    """Return `gain_of` for a way that has been tuned, whose size can then be believed."""
    fall = sum(risk.error for risk in old) - sum(risk.error for risk in new)
    return 10 * math.log10(max(1 + fall / sum(risk.size for risk in new), 1e-3))


def share_channels(plan: Plan, crew: Crew) -> Plan | None:
    """Return a plan with a basis of colours or of coupled channels, if that is better."""
    request, sample, kind, layout = plan.request, plan.sample, plan.kind, plan.request.source.layout
    gains: list[float] = []
    together: dict[int, list[Tuning]] = {}
    for tuning in plan.tunings:
        first = next(iter(tuning.channels(kind, 1.0)))
        pixel = first // layout.length("S") if request.mix_colours else first
        together.setdefault(pixel, []).append(tuning)
    tunings: list[Tuning] = []
    for apart in together.values():
        groups = [tuning.channels(kind, 1.0) for tuning in apart]
        members = {k: channel for group in groups for k, channel in group.items()}
        valid = sample.valid[list(members)]
        # A pixel counts only if it does in all the channels that are solved together.
        if 1 < len(members) <= LONGEST and (valid == valid[0]).all():
            stage = _stage(request, sample, members, series=False)
            if stage.many.pixels >= FEWEST_PIXELS:
                way = Way(request, stage, kind, _components(stage.many, None), None, crew)
                way.tune(crew)
                before = stage.risk(request, groups, stage.many, crew)
                if (gain := gain_of([way.judge(crew)], [before])) > _CLEAR:
                    apart, gains = [way], [*gains, gain]
        tunings += apart
    return Plan(request, sample, kind, tunings, min(gains)) if gains else None


def share_axis(plan: Plan, axis: str, sample: Sample, bases: bool, crew: Crew) -> Plan | None:
    """Return a plan that makes better use of an axis, if there is one.

    The axis comes first in the patches of the `sample`. The given plan smooths along it, or not.
    """
    kind = plan.kind
    is_new = axis not in plan.request.source.layout.smooth
    apart = plan.request.along(axis, 0.0)
    given = apart if is_new else plan.request
    groups = [tuning.channels(kind, 1.0) for tuning in plan.tunings]
    stages = [_stage(given, sample, group, series=is_new) for group in groups]
    if min((stage.many.pixels for stage in stages), default=0) < FEWEST_PIXELS:
        return None
    mixes = [_mix_of(stage.members) for stage in stages]

    def differences(factor: float, like: Sequence[Way | None]) -> list[Way]:
        request = plan.request.along(axis, factor)
        along = zip(stages, mixes, like, strict=True)
        return [Way(request, stage, kind, mix, None, crew, way) for stage, mix, way in along]

    joined = differences(_likely_factor(stages, given.factors), [None] * len(stages))
    rivals = [
        [
            Way(apart, stage, kind, mix, series, crew)
            for series in (*[None] * (not is_new), *(_bases(apart, stage, mix) if bases else ()))
        ]
        for stage, mix in zip(stages, mixes, strict=True)
    ]
    # With their usual weights and on a few patches, most ways are seen to be out of the race.
    before = [stage.risk(given, [stage.members], stage.few, crew) for stage in stages]
    leaders = [
        min([risk, *(way.first_look for way in ways)], key=lambda risk: risk.error)
        for risk, ways in zip(before, rivals, strict=True)
    ]
    # A guessed factor may be far out, so a difference is raced only against other new ways.
    if (
        all(map(operator.is_, leaders, before))
        or gain_of([way.first_look for way in joined], leaders) > -_IN_REACH
    ):
        for way in joined:
            way.tune(crew)
        joined = _with_best_factor(joined, differences)
    else:
        joined = []
    for ways, leader in zip(rivals, leaders, strict=True):
        lags = {way: _handicap(way) - gain_of([way.first_look], [leader]) for way in ways}
        least = min([_IN_REACH, *lags.values()])
        ways[:] = [way for way in ways if lags[way] < least + _IN_REACH]
        for way in ways:
            way.tune(crew)
    if not joined and not any(rivals):
        return None

    before = [stage.risk(given, [stage.members], stage.many, crew) for stage in stages]
    tunings, risks = list(plan.tunings), list(before)
    for k, ways in enumerate(rivals):
        merits = {way: gain_of([way.judge(crew)], [before[k]]) - _handicap(way) for way in ways}
        best = max(ways, key=merits.__getitem__, default=None)
        if best and (merits[best] > _CLEAR or not is_new):
            tunings[k], risks[k] = best, best.risk
    finalists = [(apart, tunings, risks)] * (is_new or all(rivals))
    if joined:
        finalists.append((joined[0].request, list(joined), [way.judge(crew) for way in joined]))
    finalists = [entry for entry in finalists if gain_of(entry[2], before) > _CLEAR]
    if not finalists:
        return None
    request, tunings, risks = max(finalists, key=lambda entry: gain_of(entry[2], before))
    return Plan(request, sample, kind, tunings, _expected(risks, before))


def _with_best_factor(
    ways: list[Way], differences: Callable[[float, Sequence[Way]], list[Way]]
) -> list[Way]:
    """Move the factor of tuned ways down, or else up, while their error falls."""
    start = ways
    for step in (0.5, math.sqrt(2)):
        while (
            _FACTORS[0] <= (factor := _on_ladder(ways[0].request.factors[0] * step)) <= _FACTORS[1]
        ):
            tried = differences(factor, ways)
            if gain_of([way.first_look for way in tried], [way.first_look for way in ways]) <= 0:
                break
            ways = tried
        if ways is not start:
            break
    return ways


def _handicap(way: Way) -> float:
    return _HANDICAP * isinstance(way.series, Components)


def _mix_of(channels: Mapping[int, Channel]) -> Components | None:
    split = next(iter(channels.values())).split
    return split.channels if split else None


def _stage(request: Request, sample: Sample, members: dict[int, Channel], series: bool) -> Stage:
    layout = request.source.layout
    data = in_solver_units(sample.block, members, layout.smooth)
    # Noise that was given is taken on trust.
    given = not isinstance(request.noise, str | None)
    shared = Likeness() if given else measure_likeness(data.image, data.valid, series)
    patch = data.image[0, 0].size
    few = max(_FEW // (1 if len(layout.smooth) > 2 else 4), 2 * patch)
    budget = max(_MANY // (1 if len(layout.smooth) > 2 else 4), 2 * few)
    many = Trial.of(data, list(members.values()), layout, budget, shared=shared)
    return Stage(members, many, many.thinned(few), shared.spectrum is not None)


def _bases(
    request: Request, stage: Stage, mix: Components | None
) -> Iterator[Pyramid | Components]:
    layout = request.source.layout
    length = layout.length(layout.smooth[0])
    yield Pyramid.for_length(length)
    lines = min(stage.many.pixels, stage.many.probe[0].size) / length
    # Components that were fitted to the noise itself would gather more of it than of a probe.
    if stage.many.probe.shape[2] == length <= lines / _LINES_EACH and not stage.repeats_noise:
        yield _components(stage.many, Part(mix.as_one_band() if mix else None, None))


def _components(trial: Trial, mixed: Part | None) -> Components:
    """Fit components across the channels; or else along the first axis, once they are `mixed`."""
    data, probe, axis = trial.data, trial.probe, 0
    if mixed:
        data, probe, axis = mixed.data(data, 1.0), mixed.of(probe), 2
    ndim = probe.ndim - 2 - bool(mixed)
    seen = np.broadcast_to(True if data.valid is None else data.valid, probe.shape)

    def lines(x: Array) -> Array:
        return np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)

    whole = lines(seen).all(axis=0)
    counts = whole if whole.any() else slice(None)

    def detail(x: Array) -> Array:
        fine, coarse = (blur(x, data.valid, [width] * ndim) for width in _DETAIL)
        return lines(fine - coarse)[:, counts]

    centre = lines(data.image)[:, counts].mean(axis=1, dtype=float)
    return Components.fit(centre, detail(data.image), detail(probe))


def _likely_factor(stages: Sequence[Stage], factors: Sequence[float]) -> float:
    """Return the factor at which the scene is as steep along the first axis as across."""
    ratios = []
    for stage in stages:
        trial = stage.few
        weight = np.square(trial.root)
        scene, noise = (
            blur(x, trial.data.valid, [1.0] * (len(factors) - 1))
            for x in (trial.data.image, trial.probe)
        )
        steps = [_steps(scene, weight, k) - _steps(noise, weight, k) for k in range(2, scene.ndim)]
        across = fmean(h * h * step for h, step in zip(factors[1:], steps[1:], strict=True))
        ratios.append(math.sqrt(max(across, 1e-12) / max(steps[0], 1e-12)))
    return _on_ladder(float(np.clip(np.median(ratios), 2 * _FACTORS[0], 1)))


def _steps(x: Array, weight: Array, axis: int) -> float:
    """Return the weighted sum of squared differences along an axis."""
    x, weight = np.moveaxis(x, axis, 0), np.moveaxis(weight, axis, 0)
    return float(np.sum(np.minimum(weight[1:], weight[:-1]) * np.diff(x, axis=0) ** 2, dtype=float))


def _on_ladder(factor: float) -> float:
    """Return the nearest power of √2. Few factors need few kernels."""
    return round(2 ** (round(2 * math.log2(factor)) / 2), 4)
