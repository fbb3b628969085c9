"""Model selection: a rival replaces a plan if its risk is lower by one standard error.

References
----------
Breiman, Friedman, Olshen and Stone (1984). Classification and Regression Trees, section 3.4.3.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdenoise.bases import Components
from napari_tvdenoise.calibration.candidate import Candidate
from napari_tvdenoise.calibration.request import Request
from napari_tvdenoise.calibration.risk import FEWEST_PIXELS, Risk
from napari_tvdenoise.recipe import Channel
from napari_tvdenoise.solvers.solver import Check

_MARGIN = 1.0
"""In standard errors of the difference between two risks, patch by patch."""
_WORTHWHILE = 0.05
"""In dB. A smaller gain does not earn the time of a more elaborate plan."""
_OVERFIT = 0.4
"""In dB, what a series' principal components gain by being fitted to the same patches."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A candidate for each group of channels, all with the factors of one request.

    Attributes
    ----------
    gain
        In dB, the least by which it is expected to beat the plan that it replaced.
    """

    request: Request
    candidates: Sequence[Candidate]
    gain: float = 0.0

    def groups(self, strength: float = 1.0) -> list[dict[int, Channel]]:
        """Return the channels' part of the recipe, by those that are solved together."""
        return [candidate.channels(strength) for candidate in self.candidates]

    def tuned(self, check: Check) -> "Plan":
        """Return the plan with its best hyperparameters."""
        return replace(self, candidates=[c if c.risk else c.tuned(check) for c in self.candidates])

    def gain_over(self, other: "Plan", quick: bool, check: Check, margin: float = 0.0) -> float:
        """Estimate the `gain` over another plan, on this one's patches or a `quick` few of them."""
        estimators = [c.estimator.quick if quick else c.estimator for c in self.candidates]
        new, old = (
            [estimator.risk(plan.request, plan.groups(), check) for estimator in estimators]
            for plan in (self, other)
        )
        return gain(new, old, margin)


def select(plan: Plan, rivals: Sequence[Plan], reach: float, check: Check) -> Plan:
    """Return the best of a tuned plan and some untuned rivals, which share their estimators.

    Only those rivals are tuned that come within `reach` dB of the best, on a few patches.
    """
    if (
        not rivals
        or min((c.estimator.pixels for c in rivals[0].candidates), default=0) < FEWEST_PIXELS
    ):
        return plan

    def merit(rival: Plan, quick: bool) -> float:
        is_fitted = any(isinstance(c.series, Components) for c in rival.candidates)
        return rival.gain_over(plan, quick, check) - _OVERFIT * is_fitted

    least = max(0, *(merit(rival, True) for rival in rivals)) - reach
    finalists = [rival.tuned(check) for rival in rivals if merit(rival, True) >= least]
    best = max(finalists, key=lambda rival: merit(rival, False), default=None)
    if best is None or merit(best, False) < _WORTHWHILE:
        return plan
    sure = best.gain_over(plan, False, check, _MARGIN)
    return replace(best, gain=sure) if sure > 0 else plan


def gain(new: Sequence[Risk], old: Sequence[Risk], margin: float = 0.0) -> float:
    """Return in dB how far the error of some groups falls, less a margin in standard errors."""
    falls = [before.errors - after.errors for after, before in zip(new, old, strict=True)]
    variance = sum(len(x) * np.var(x, ddof=1) for x in falls if len(x) > 1)
    fall = sum(x.sum() for x in falls) - margin * math.sqrt(variance)
    left = max(sum(risk.size for risk in new), sum(risk.size for risk in old) - fall)
    return 10 * math.log10(max(1 + fall / left, 1e-3))
