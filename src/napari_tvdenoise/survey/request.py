"""What a survey is asked for."""

import hashlib
import json
import math
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from napari_tvdenoise.models import Model
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.psf import spread
from napari_tvdenoise.recipe import PSF, Channel, Recipe, Task
from napari_tvdenoise.restoration.finishing import blend_reach, blur_reach, flux_reach, flux_widths
from napari_tvdenoise.restoration.solving import solver_for
from napari_tvdenoise.restoration.steps import lead
from napari_tvdenoise.restoration.units import PADDING_SIDE
from napari_tvdenoise.solvers.blur import Deblurring
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.solvers.solver import Backend, Solver
from napari_tvdenoise.source import Source

_IN_BANDS = 0.75
"""The share of its reach that a model needs in a band, whose seam is a part of the result's."""


@dataclass(frozen=True, eq=False)
class Request:
    """An image and the checked keywords that its recipe depends on."""

    source: Source
    task: Task
    factors: tuple[float, ...]
    noise: Noise | str | None = None
    couple_channels: bool = False
    psf: Array | None = None
    non_negative: bool = False
    backend: Backend = "numba"
    workers: int = 1
    outliers: bool | None = None
    preserve_flux: bool = False
    axes_assumed: bool = False
    mix_colours: bool = True
    """Whether the samples of a colour may share a basis, though channels are not coupled."""
    choose_axes: bool = False
    """Whether the survey is to decide on depth and series: ``smooth="auto"``."""

    @property
    def guided(self) -> bool:
        """Whether the weights come from a guide."""
        return self.source.guide is not None

    def digest(self, model: str | Model, strength: float) -> str:
        """Return text that is the same for the same arguments, whatever a survey makes of them."""
        layout = self.source.layout
        noise = self.noise
        if isinstance(noise, Noise):
            noise = TypeAdapter(Noise).dump_json(noise, exclude_defaults=True).decode()
        given = {
            "task": self.task,
            "model": model if isinstance(model, str) else repr(model),
            "strength": float(strength),
            "axes": (layout.axes, layout.smooth, self.factors),
            "noise": noise,
            "couple_channels": self.couple_channels,
            "psf": None if self.psf is None else self.psf.tolist(),
            "non_negative": self.non_negative,
            "companions": (self.guided, self.source.mask is not None),
            "outliers": {True: "on", False: "off", None: None}[self.outliers],
            "preserve_flux": self.preserve_flux,
            "colours_apart": layout.length("S") > 1
            and not (self.mix_colours or self.couple_channels),
            "choose_axes": self.choose_axes,
        }
        # Defaults are left out, so that a keyword that is added later changes no digest.
        text = json.dumps({name: value for name, value in given.items() if value}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def along(self, axis: str, factor: float | None) -> "Request":
        """Return the request with a factor for its first axis, which may be new; or without it."""
        layout = self.source.layout
        factors = dict(zip(layout.smooth, self.factors, strict=True))
        factors.pop(axis, None)
        factors = factors if factor is None else {axis: factor} | factors
        source = replace(self.source, layout=replace(layout, smooth="".join(factors)))
        return replace(self, source=source, factors=tuple(factors.values()))

    def groups(self, channels: list[int]) -> list[list[int]]:
        """Sort channels into those that are solved together."""
        if self.couple_channels:
            return [channels] if channels else []
        return [[channel] for channel in channels]

    def solver(self, model: Model, penalty: float) -> Solver:
        """Return the solver that the recipe will use."""
        deblurring = None if self.psf is None else Deblurring(penalty, self.non_negative)
        return solver_for(model, self.factors, deblurring, self.guided, self.backend)

    def recipe(
        self, name: str, channels: list[Channel], strength: float = 1.0, notes: tuple[str, ...] = ()
    ) -> Recipe:
        """Put the decisions on record."""
        layout = self.source.layout
        psf: Any = None
        if self.psf is not None:
            psf = PSF(shape=self.psf.shape, values=tuple(self.psf.ravel().tolist()))
        return Recipe(
            task=self.task,
            model=name,
            strength=strength,
            axes=layout.axes,
            smooth=layout.smooth,
            factors=self.factors,
            overlap=self._overlap(channels),
            couple_channels=self.couple_channels,
            guided=self.guided,
            masked=self.source.mask is not None,
            non_negative=self.non_negative,
            channels=tuple(channels),
            psf=psf,
            preserve_flux=self.preserve_flux,
            notes=notes,
        )

    def _overlap(self, channels: list[Channel]) -> tuple[int, ...]:
        """Add up the reaches of the steps. A blend works beside the solve, not after it."""
        widest = max((c.blend.width for c in channels if c.blend), default=0)
        after = flux_widths(self.source.layout.smooth, self.factors)
        before = lead(channels, len(self.factors))
        along = zip(before, self._solve_reach(channels), self.factors, after, strict=True)
        return tuple(
            first
            + max(solve, blur_reach(widest * h) + PADDING_SIDE * bool(widest * h))
            + blend_reach(h) * bool(widest)
            + flux_reach(width) * self.preserve_flux
            for first, solve, h, width in along
        )

    def _solve_reach(self, channels: list[Channel]) -> tuple[int, ...]:
        reaches = [
            model.overlap(model.iterations or 0) * (_IN_BANDS if c.split else 1.0)
            for c in channels
            for model in c.models
        ]
        if not reaches:
            return (0,) * len(self.factors)
        reach = max(reaches)
        # Steps are shorter, and influence thins out sooner, with more neighbours.
        reach *= (2 / sum(h * h for h in self.factors)) ** 0.75
        padded = any(c.noise and c.noise.padding is not None for c in channels)
        widths = [0.0] * len(self.factors) if self.psf is None else spread(self.psf)
        # Along a coarse axis influence fades faster, though not in proportion.
        bases = (c.split.series.reach for c in channels if c.split and c.split.series)
        in_basis = max(bases, default=0)
        return tuple(
            math.ceil(reach * h**0.7 + 10 * width) + PADDING_SIDE // 2 * padded if h else in_basis
            for h, width in zip(self.factors, widths, strict=True)
        )
