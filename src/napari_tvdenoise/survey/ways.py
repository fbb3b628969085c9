"""One way to use an axis or the channels, with a weight for each of its bands."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from napari_tvdenoise.bases import Components, Pyramid, Span
from napari_tvdenoise.models import ROF, Model
from napari_tvdenoise.recipe import Band, Channel, Split
from napari_tvdenoise.restoration.solving import Blended, solve_model
from napari_tvdenoise.restoration.splitting import (
    Part,
    filled,
    following,
    parts_of,
    restore_in_bands,
    shrunk,
)
from napari_tvdenoise.restoration.units import Stabilised
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.solvers.solver import Solve
from napari_tvdenoise.survey import search
from napari_tvdenoise.survey.dial import Dial
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.risk import Crew, Risk, Trial
from napari_tvdenoise.survey.search import Setting
from napari_tvdenoise.survey.tuning import settle

_SHRINKS = 0.0, 0.06, 0.12, 0.25, 0.5
_USUAL_SHRINK = 0.12
_WORTHWHILE = 0.003
"""The share of the whole error by which a turn of one band's knob must lower it."""
_FOR_SPEED = 0.01
"""The share that a band may add to it, if it can then do with plain total variation."""
_LARGE = 0.1
"""A band that carries more of the noise than this has enough components for that to matter."""


@dataclass(frozen=True, eq=False)
class Stage:
    """Channels that are solved together, and their patches: `many`, and a `few` of those.

    It `repeats_noise` if the frames of its series have some of theirs in common.
    """

    members: dict[int, Channel]
    many: Trial
    few: Trial
    repeats_noise: bool

    def risk(
        self, request: Request, groups: list[dict[int, Channel]], trial: Trial, crew: Crew
    ) -> Risk:
        """Estimate the error of a treatment, which may part the channels into groups."""
        order = list(self.members)
        span = None if request.factors[0] else Span.whole(trial.probe.shape[2])

        def restore(data: Stabilised) -> list[Array]:
            change = -data.image
            for group in groups:
                rows = [order.index(k) for k in group]
                some = data._replace(
                    image=data.image[rows], guide=None if data.guide is None else data.guide[rows]
                )
                first = next(iter(group.values()))
                change[rows] += restore_in_bands(
                    some, first, span, request.factors, request.backend, crew.check
                ).image
            return [change]

        return trial.risks(restore, slice(None), crew)[0]


@dataclass(frozen=True)
class _Choice:
    """A band's model, before any strength."""

    kind: type[Model]
    setting: Setting
    sigma: float
    shrink: float = 0.0
    follows: bool = False


class Way:
    """Some bases and the request's factors, for one kind of model. Once judged, a `Tuning`.

    It starts from the usual weights, or from those of a way that it is `like`.

    Attributes
    ----------
    first_look, risk
        Its error on the stage's few patches; and once it is judged, on the many.
    """

    def __init__(
        self,
        request: Request,
        stage: Stage,
        kind: type[Model],
        across: Components | None,
        series: Pyramid | Components | None,
        crew: Crew,
        like: "Way | None" = None,
    ) -> None:
        self.request, self.across, self.series = request, across, series
        self._stage, self._kind = stage, kind
        members = list(stage.members.values())
        self._dial = Dial(request, members, 1 if across else len(members))
        span = None if request.factors[0] else Span.whole(stage.many.probe.shape[2])
        self._parts = parts_of(across, series, len(members), span)
        self._choices = like._moved_to(self._dial) if like else list(map(self._usual, self._parts))
        self.first_look = self.risk = self._estimate(1.0, stage.few, crew)

    def tune(self, crew: Crew) -> None:
        """Find each band's best setting, by the error within that band."""
        many, first = self._stage.many, self._parts[0]
        data, weight = filled(many.data, self.series), np.square(many.root)
        budget = 2**15 if np.count_nonzero(self.request.factors) < 3 else 2**16
        can_follow = self.across and self._kind.takes_guide() and not self.request.guided
        leader = None
        for k, (part, choice) in enumerate(zip(self._parts, self._choices, strict=True)):
            components, leads = part.data(data, choice.sigma), part.across is first.across
            if leader is not None and not leads:
                components = following(components, leader)
                choice = replace(choice, follows=True)
            probe = part.of(many.probe) / np.float32(choice.sigma)
            trial = replace(many, data=components, probe=probe, root=np.sqrt(part.of(weight, 2)))
            trial = trial.thinned(budget * (2 if part.series is first.series else 1))
            whole = self.first_look.size / part.share / choice.sigma**2
            self._choices[k] = choice = self._tuned(choice, part, trial, whole, crew)
            if can_follow and leads:
                leader = self._solve(choice.kind, choice.setting, components, crew).image.copy()
        if not self.series:  # Its factor may be tuned next.
            self.first_look = self._estimate(1.0, self._stage.few, crew)

    def judge(self, crew: Crew) -> Risk:
        """Estimate the error on all of the stage's patches."""
        self.risk = self._estimate(1.0, self._stage.many, crew)
        return self.risk

    def channels(self, kind: type[Model], strength: float) -> dict[int, Channel]:
        return settle(self._stage.members, self._decisions(strength), self.removed(kind, strength))

    def removed(self, kind: type[Model], strength: float) -> float:
        return 1 - (1 - self.risk.removed) ** strength

    def rms_error(self, kind: type[Model], strength: float, crew: Crew) -> float:
        error, trial = 1.0, self._stage.few
        if strength:
            here, usual = (self._estimate(s, trial, crew).error for s in (strength, 1.0))
            error = max(self.risk.size + here - usual, 0)
        return math.sqrt(error * trial.noise) * trial.unit

    def _decisions(self, strength: float) -> dict[str, Model | Split | None]:
        bands = [
            Band(
                model=self._dial.model(c.kind, c.setting, strength),
                sigma=c.sigma,
                shrink=c.shrink * strength,
                follows=c.follows,
            )
            for c in self._choices
        ]
        if not (self.across or self.series):
            return {"model": bands[0].model, "split": None}
        split = Split(channels=self.across, series=self.series, bands=tuple(bands))
        return {"model": bands[0].model, "split": split}

    def _estimate(self, strength: float, trial: Trial, crew: Crew) -> Risk:
        channels = settle(self._stage.members, self._decisions(strength), 0.0)
        return self._stage.risk(self.request, [channels], trial, crew)

    def _usual(self, part: Part) -> _Choice:
        sigma, trial = 1.0, self._stage.few
        if (self.across or self.series) and trial.is_shared:
            found, white = (
                x.sum(dtype=float) for x in (part.of(trial.probe) ** 2, part.of(trial.probe**2, 2))
            )
            sigma = max(round(trial.excess * math.sqrt(found / white), 2), 0.01) if white else 1.0
        setting = self._dial.setting(self._kind, self._kind.starts[-1])
        holds_change = part.series is not self._parts[0].series
        return _Choice(self._kind, setting, sigma, _USUAL_SHRINK * holds_change)

    def _moved_to(self, dial: Dial) -> list[_Choice]:
        """Return the choices as they would be with other factors."""
        ours, theirs = (d.setting(ROF, {})[0][1] for d in (self._dial, dial))
        return [replace(c, setting=search.raised(c.setting, theirs - ours)) for c in self._choices]

    def _solve(
        self, kind: type[Model], setting: Setting, data: Stabilised, crew: Crew
    ) -> Solve | Blended:
        model, factors = self._dial.model(kind, setting), tuple(filter(None, self.request.factors))
        return solve_model(model, data, factors, self.request.backend, crew.check)

    def _tuned(
        self, choice: _Choice, part: Part, trial: Trial, whole: float, crew: Crew
    ) -> _Choice:
        """Tune one band, in which an error of `whole` would double that of the result."""
        is_first = part is self._parts[0]
        shrinks = _SHRINKS[: 1 if is_first else None]

        @cache
        def best(kind: type[Model], setting: Setting) -> tuple[float, float]:
            def restore(data: Stabilised) -> list[Array]:
                solved = self._solve(kind, setting, data, crew)
                level = 1.0 if data.level is None else data.level
                return [shrunk(solved.image, size * level) - data.image for size in shrinks]

            errors = (risk.error for risk in trial.risks(restore, slice(None), crew))
            return min(zip(errors, shrinks, strict=True))

        def error(kind: type[Model], setting: Setting) -> float:
            return best(kind, setting)[0]

        def descend(kind: type[Model], start: Setting) -> _Choice:
            setting = search.descend(partial(error, kind), start, _WORTHWHILE * whole)
            return replace(choice, kind=kind, setting=setting, shrink=best(kind, setting)[1])

        if self.series and not is_first and part.share > _LARGE:
            plain = descend(ROF, self._dial.setting(ROF, {}))
            if error(ROF, plain.setting) < error(self._kind, choice.setting) + _FOR_SPEED * whole:
                return replace(plain, follows=False)
        return descend(self._kind, choice.setting)
