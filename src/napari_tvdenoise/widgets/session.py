"""What the panel asks for, and the survey that is kept between its requests."""

import math
import threading
from collections.abc import Hashable, Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from napari_tvdenoise.api import arguments
from napari_tvdenoise.api.keywords import TEXTURE_SCALE
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.io import Image
from napari_tvdenoise.models import Model
from napari_tvdenoise.psf import MeasuredPSF
from napari_tvdenoise.psf.kernels import Kernel
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.restoration import Restoration
from napari_tvdenoise.solvers.solver import Check
from napari_tvdenoise.survey.as_written import survey_as_written
from napari_tvdenoise.survey.by_name import AUTO, Survey
from napari_tvdenoise.survey.request import Request
from napari_tvdenoise.survey.texture import survey_texture
from napari_tvdenoise.tiling.blocks import Tiling
from napari_tvdenoise.widgets.regions import Outlines

_MOST_KEPT = 8
_PATIENCE = 0.05


@dataclass(frozen=True, eq=False)
class Settings:
    """The panel's fields at one moment, as plain data that any thread may read.

    Attributes
    ----------
    keywords
        Those of the public functions that are plain values and not at their defaults.
    arrays
        Any ``guide``, ``mask`` and measured ``psf``.
    identity
        The role, the id and the version of each layer in use, the image's first.
    guessed
        Whether nothing names the image's axes.
    psf_spacing
        The voxel size of a PSF layer, if it is not the image's.
    """

    task: Task
    image: Image
    identity: tuple[tuple[str, Hashable, Hashable], ...]
    model: str | Model | None
    strength: float = 1.0
    scale: float = TEXTURE_SCALE
    keywords: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, ArrayLike | Outlines] = field(default_factory=dict)
    dtype: str | None = None
    recipe: Recipe | None = None
    guessed: bool = False
    psf_spacing: tuple[float, ...] | None = None

    @property
    def is_open(self) -> bool:
        """Whether the survey is to decide on depth and series."""
        return self.keywords.get("smooth") == AUTO

    @property
    def survey_key(self) -> Hashable:
        """Equal for settings that one survey serves."""
        return self.identity, self.image.axes, self.guessed, self.psf_spacing, repr(self.keywords)

    @property
    def key(self) -> Hashable:
        """Equal for settings that give the same pixels."""
        return self.survey_key, self.model, self.strength, self.scale, self.dtype, id(self.recipe)


@dataclass(eq=False)
class _Kept:
    key: Hashable
    request: Request
    survey: Survey | None = None


class Session:
    """Makes recipes, and keeps layers' last surveys: a new strength or model repeats none."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._kept: dict[Hashable, _Kept] = {}

    def keep_only(self, layers: Set[Hashable]) -> None:
        """Let go of all but the layers with these ids. It does not wait for work."""
        self._kept = {k: kept for k, kept in self._kept.copy().items() if k in layers}

    def recipe(self, settings: Settings, check: Check) -> Recipe:
        """Return the recipe that the public functions would make."""
        if settings.recipe:
            return settings.recipe
        with self._turn(check):
            request = self._read(settings).request
            if settings.model is None:
                return survey_texture(request, settings.scale, check)
            arguments.check_model(settings.model, settings.strength, request)
            if isinstance(settings.model, Model):
                return survey_as_written(request, settings.model, check)
            return self.survey(settings, check).recipe(settings.model, settings.strength, check)

    def survey(self, settings: Settings, check: Check) -> Survey:
        """Return the survey for a model given by name."""
        with self._turn(check):
            kept = self._read(settings)
            kept.survey = kept.survey or Survey(kept.request, check)
            return kept.survey

    def removed(self, settings: Settings, check: Check) -> float | None:
        """Return the share of the noise that a model given by name removes."""
        if settings.recipe or not isinstance(settings.model, str):
            return None
        with self._turn(check):
            share = self.survey(settings, check).removed(settings.model, settings.strength, check)
        return None if share is None or math.isnan(share) else share

    def gain(self, settings: Settings, check: Check) -> float:
        """Return in dB what a model given by name is expected to gain from a series."""
        with self._turn(check):
            return self.survey(settings, check).plan(str(settings.model), check).gain

    def error(self, settings: Settings, name: str, strength: float, check: Check) -> float:
        """Return the estimated RMS error of the first noisy channel, in its units; or NaN."""
        with self._turn(check):
            return next(iter(self.survey(settings, check).errors(name, strength, check)), 0.0)

    def kernels(
        self, settings: Settings, check: Check
    ) -> tuple[list[Kernel], str, tuple[str, ...]]:
        """Return the PSFs that a run would use, their axes, and any notes on them."""
        if (recipe := settings.recipe) and recipe.psf:
            each = dict.fromkeys(channel.psf or recipe.psf for channel in recipe.channels)
            return [psf.array for psf in each], recipe.smooth, ()
        with self._turn(check):
            request = self._read(settings).request
        assert request.blur is not None
        return list(request.blur.kernels), request.source.layout.smooth, request.blur.notes

    def tiling(self, settings: Settings, recipe: Recipe, maps: bool) -> Tiling:
        """Return the job that applies a recipe, tiled as the public functions tile it."""
        image, arrays = settings.image, _rasterised(settings)
        source = arguments.source_for(
            recipe, image.data, image.axes, arrays.get("guide"), arrays.get("mask")
        )
        dtype = arguments.read_dtype(settings.dtype, image.data)
        backend = settings.keywords.get("backend", "numba")
        return Tiling.of(Restoration(source, recipe, dtype, maps, backend))

    @contextmanager
    def _turn(self, check: Check) -> Iterator[None]:
        """Wait for another thread's survey, in a way that can be cancelled."""
        while not self._lock.acquire(timeout=_PATIENCE):
            check()
        try:
            yield
        finally:
            self._lock.release()

    def _read(self, settings: Settings) -> _Kept:
        layer = settings.identity[0][1]
        kept = self._kept.pop(layer, None)
        if kept is None or kept.key != settings.survey_key:
            image = settings.image
            given = settings.keywords | _rasterised(settings)
            if settings.psf_spacing:
                given["psf"] = MeasuredPSF(given["psf"], settings.psf_spacing)
            request = arguments.read_request(settings.task, image.data, axes=image.axes, **given)
            kept = _Kept(settings.survey_key, replace(request, axes_assumed=settings.guessed))
        self._kept = dict([*self._kept.copy().items(), (layer, kept)][-_MOST_KEPT:])
        return kept


def _rasterised(settings: Settings) -> dict[str, ArrayLike]:
    return {k: v.mask() if isinstance(v, Outlines) else v for k, v in settings.arrays.items()}
