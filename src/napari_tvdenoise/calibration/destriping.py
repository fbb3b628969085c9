"""Calibration for the removal of stripes: their angle, their spectrum and whether they multiply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from napari_tvdenoise.arrays.layout import Layout
from napari_tvdenoise.calibration import sampling
from napari_tvdenoise.calibration.notes import gathered
from napari_tvdenoise.calibration.request import Request
from napari_tvdenoise.models import ROF
from napari_tvdenoise.recipe import Channel, Recipe
from napari_tvdenoise.restoration.destriping import (
    FRAMES,
    Frames,
    corrected_lines,
    exposed,
    remove_stripes,
    series_mean,
)
from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.solvers.solver import Backend, Check
from napari_tvdenoise.stripes import Ridge, Shading, Spectrum, Stripes
from napari_tvdenoise.stripes.detection import Finding, find_ridges
from napari_tvdenoise.stripes.fitting import fit_ridge
from napari_tvdenoise.stripes.lines import has_defective_columns
from napari_tvdenoise.stripes.periodogram import Periodogram

SMALLEST = 24
"""A plane with a shorter side has too few frequencies to show a ridge."""
_SIDE = 256
_PIXELS, _PIXELS_TO_NOTICE = 2**20, 2**17
_DEPTHS = 1.0, 0.25
"""How far below the darkest pixels no light may lie, in units of the mean's height above them."""
_KNEE = 0.05
_CLEARLY = 0.999
"""Stripes add, unless taking them to multiply leaves less than this share of total variation."""


class _Planes(NamedTuple):
    """Patches shaped (patches, Y, X), or (patches, frames, Y, X)."""

    pixels: Array
    valid: Array | None

    def each(self, change: Callable[[Array], Array]) -> "_Planes":
        return _Planes(change(self.pixels), None if self.valid is None else change(self.valid))

    def flat(self) -> "_Planes":
        return self.each(lambda x: x.reshape(-1, *x.shape[-2:]))

    def periodogram(self) -> Periodogram | None:
        return Periodogram.of(self.pixels.astype(np.float32), self.valid)


@dataclass(frozen=True)
class _Found:
    """One channel's stripes, and the ridges that were taken for its specimen."""

    stripes: Stripes
    specimen: Sequence[Finding] = ()


class StripeCalibration:
    """An image's stripes. After it, a recipe at any strength is a matter of arithmetic."""

    def __init__(self, request: Request, angle: float | None, check: Check) -> None:
        self.request, self._angle, layout = request, angle, request.source.layout
        self._found: dict[int, _Found] = {}
        if min(_patch(layout)[-2:]) >= SMALLEST:
            sample = sampling.draw(request.source, _patch(layout), _PIXELS, check)
            for k in (k for k in range(layout.channels) if not layout.is_alpha(k)):
                self._found[k] = _examine(_planes(sample, k), angle, request.backend, check)

    def recipe(self, strength: float) -> Recipe:
        """Return the recipe that takes the stripes to be `strength` times as strong."""
        layout = self.request.source.layout
        channels = [Channel()] * layout.channels
        for k, found in self._found.items() if strength else ():
            if found.stripes != Stripes():
                channels[k] = Channel(stripes=found.stripes.scaled(strength**2))
        said = gathered({k: _notes(x, self._angle, layout) for k, x in self._found.items()})
        small = f"Stripes need planes of {SMALLEST} × {SMALLEST} pixels, so the image is unchanged."
        return self.request.recipe(ROF.name, channels, strength, said if self._found else (small,))


def notice_stripes(request: Request, check: Check) -> dict[int, list[Ridge]]:
    """Return the stripes that show clearly in a small sample of each channel's planes."""
    layout = replace(request.source.layout, smooth=request.source.layout.smooth[-2:])
    if len(layout.smooth) < 2 or min(_patch(layout)) < 2 * SMALLEST:
        return {}
    source = replace(request.source, layout=layout)
    sample = sampling.draw(source, _patch(layout), _PIXELS_TO_NOTICE, check)
    found = {}
    for k in (k for k in range(layout.channels) if not layout.is_alpha(k)):
        if periodogram := _planes(sample, k).periodogram():
            found[k] = [x.fit.ridge for x in find_ridges(periodogram, True) if not x.specimen]
    return {k: ridges for k, ridges in found.items() if ridges}


def _patch(layout: Layout) -> tuple[int, ...]:
    most = (FRAMES, _SIDE, _SIDE)[-len(layout.smooth) :]
    return tuple(map(min, most, map(layout.length, layout.smooth)))


def _planes(sample: sampling.Sample, channel: int) -> _Planes:
    """Return a channel's patches in float64, with 0 where they do not count."""
    pixels = sample.image[channel].astype(float)
    valid = exposed(pixels, sample.valid_in(channel))
    return _Planes(pixels if valid is None else np.where(valid, pixels, 0), valid)


def _examine(planes: _Planes, angle: float | None, backend: Backend, check: Check) -> _Found:
    check()
    stripes = Stripes(defective=_defective(planes.flat(), angle))
    planes = planes._replace(pixels=corrected_lines(*planes, stripes))
    found = _find(planes, angle, stripes)
    if not found.stripes.spectra:
        return found
    few = planes.each(lambda x: x[: 4 if x.ndim == 3 else 1])
    options = [found.stripes, *(_refitted(few, found.stripes, x) for x in _shadings(planes))]
    left = [_variation_left(few, option, backend, check) for option in options]
    best = int(np.argmin([_CLEARLY * left[0], *left[1:]]))
    if not best:
        return found
    return replace(found, stripes=_refitted(planes, found.stripes, options[best].shading))


def _defective(planes: _Planes, angle: float | None) -> tuple[Literal["rows", "columns"], ...]:
    found: list[Literal["rows", "columns"]] = []
    across = planes.each(lambda x: x.swapaxes(-1, -2))
    if (angle is None or angle % 180 == 0) and has_defective_columns(*across):
        found.append("rows")
    if (angle is None or angle % 180 == 90) and has_defective_columns(*planes):
        found.append("columns")
    return tuple(found)


def _periodograms(planes: _Planes, shading: Shading | None) -> dict[str, Periodogram]:
    """Return those of a series' mean and of the differences from it; or that of single planes."""
    pixels = shading.forward(planes.pixels) if shading else planes.pixels
    planes = planes._replace(pixels=pixels - pixels.max())
    parts = {"own": planes}
    if pixels.ndim == 4:
        mean = _Planes(*series_mean(*planes))
        own = planes._replace(pixels=planes.pixels - mean.pixels[:, None]).flat()
        parts = {"shared": mean, "own": own.each(lambda x: x[::2])}
    return {name: found for name, part in parts.items() if (found := part.periodogram())}


def _find(planes: _Planes, angle: float | None, stripes: Stripes) -> _Found:
    """Find the stripes as if they added. Those at a given angle are never taken for specimen."""
    specimen: list[Finding] = []
    for name, periodogram in _periodograms(planes, None).items():
        if angle is None:
            findings = find_ridges(periodogram, known=specimen)
        else:
            findings = [Finding(fit_ridge(periodogram, angle))]
        specimen += [finding for finding in findings if finding.specimen]
        ridges = [finding.fit.ridge for finding in findings if not finding.specimen]
        stripes = stripes.model_copy(update={name: _spectrum(periodogram, ridges)})
    return _Found(stripes, specimen)


def _refitted(planes: _Planes, stripes: Stripes, shading: Shading | None) -> Stripes:
    """Return stripes at the same angles, with their spectra under some shading."""
    spectra = {}
    for name, periodogram in _periodograms(planes, shading).items():
        angles = [ridge.angle for ridge in getattr(getattr(stripes, name), "ridges", ())]
        spectra[name] = _spectrum(periodogram, [fit_ridge(periodogram, a).ridge for a in angles])
    return Stripes(shading=shading, defective=stripes.defective, **spectra)


def _spectrum(periodogram: Periodogram, ridges: Sequence[Ridge]) -> Spectrum | None:
    ridges = tuple(ridge for ridge in ridges if any(ridge.ratios))
    return Spectrum(ridges=ridges, threshold=periodogram.threshold) if ridges else None


def _levels(planes: _Planes) -> tuple[float, float]:
    """Return the level of the darkest pixels, and how far the mean lies above it."""
    values = planes.pixels.ravel() if planes.valid is None else planes.pixels[planes.valid]
    values = values[:: values.size // 2**14 | 1]
    darkest = float(np.quantile(values, 0.005))
    return darkest, float(np.abs(values - darkest).mean())


def _shadings(planes: _Planes) -> list[Shading]:
    """Return some to try, since one image does not show a detector's offset."""
    darkest, height = _levels(planes)
    return [Shading(dark=darkest - x * height, knee=_KNEE * height) for x in _DEPTHS if height]


def _variation_left(planes: _Planes, stripes: Stripes, backend: Backend, check: Check) -> float:
    """Return the total variation of the square root of a result.

    The intensity itself would favour stripes that add, and its logarithm those that multiply.
    """
    frames = None
    if planes.pixels.ndim == 4:
        frames = Frames(0, range(1), planes.pixels.shape[1])
    result = remove_stripes(
        *planes, stripes.model_copy(update={"defective": ()}), frames, backend, check
    )
    darkest, height = _levels(planes)
    root = np.sqrt(np.maximum(result - darkest, 0) + _DEPTHS[-1] * height)
    steps = np.hypot(np.diff(root, axis=-2)[..., 1:], np.diff(root, axis=-1)[..., 1:, :])
    return float(steps.sum())


def _notes(found: _Found, angle: float | None, layout: Layout) -> list[str]:
    stripes, said = found.stripes, []
    along = "frame" if layout.smooth[0] != "Z" else "slice"
    kinds = {"own": "", "shared": ""}
    if len(layout.smooth) > 2:
        kinds = {
            "own": f" that change from {along} to {along}",
            "shared": f" that the {along}s share",
        }
    for name, kind in kinds.items():
        if spectrum := getattr(stripes, name):
            how = "multiply the light, as shadows do" if stripes.shading else "add to the image"
            said.append(f"Stripes{kind} were removed at {angles_of(spectrum.ridges)}. They {how}.")
    if stripes.defective:
        said.append(f"Defective {' and '.join(stripes.defective)} were interpolated.")
    if not said:
        where = "" if angle is None else f" at {angle:g}°"
        said.append(f"No stripes were found{where}, so the image is unchanged.")
    for kind in dict.fromkeys(finding.specimen for finding in found.specimen):
        ridges = [finding.fit.ridge for finding in found.specimen if finding.specimen == kind]
        said.append(
            f"Lines at {angles_of(ridges)} were taken for {kind}, and kept. To remove them, give "
            "their angle."
        )
    return said


def on_stripes_left(ridges: Sequence[Ridge]) -> list[str]:
    """Say what to do about stripes that denoising keeps."""
    return [
        f"The image has stripes at {angles_of(ridges)}, which denoising keeps and may sharpen. "
        'Remove them first, with destripe or the widget "Remove stripes".'
    ]


def angles_of(ridges: Sequence[Ridge]) -> str:
    """Name the angles of some ridges."""
    return " and ".join(dict.fromkeys(f"{round(ridge.angle, 1):zg}°" for ridge in ridges))
