"""What the survey has settled on, before any strength."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.models import Model
from napari_tvdenoise.noise.correlation import loudness
from napari_tvdenoise.recipe import Blend, Channel
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.sampling import Sample
from napari_tvdenoise.survey.tuning import Tuning

_WIDEST_BLUR = 30


@dataclass(frozen=True, eq=False)
class Plan:
    """A request with the factors that were chosen, and a tuning for each group of channels.

    Attributes
    ----------
    sample
        Its patches have the request's smoothed axes.
    blends
        For the channels that have one; None until the blurs have been heard.
    gain
        In dB, by how much the last choice is expected to lower the error.
    """

    request: Request
    sample: Sample
    kind: type[Model]
    tunings: Sequence[Tuning]
    gain: float = 0.0
    blends: Mapping[int, Blend] | None = None
    notes: tuple[str, ...] = ()

    def groups(self, strength: float = 1.0) -> list[dict[int, Channel]]:
        """Return the channels' part of the recipe, by those that are solved together."""
        blends = {
            k: Blend(
                share=blend.share * min(strength, 1),
                width=min(blend.width * math.sqrt(strength), _WIDEST_BLUR),
                limit=blend.limit,
            )
            for k, blend in (self.blends or {}).items()
        }
        return [
            {
                k: c.model_copy(update={"blend": blends.get(k), "rescue": self._rescue(c)})
                for k, c in group.items()
            }
            for group in (tuning.channels(self.kind, strength) for tuning in self.tunings)
        ]

    def _rescue(self, channel: Channel) -> float:
        request, letters = self.request, self.request.source.layout.smooth
        shares = request.choose_axes and letters[0] not in SPACE and len(letters) > 2
        if not shares or request.preserve_flux or not channel.noise:
            return 0.0
        return channel.spread * loudness(channel.noise, letters[-2:])
