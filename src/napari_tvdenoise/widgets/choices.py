"""From the values of the fields to the settings of a run. Nothing here touches Qt."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_tvdenoise.api.keywords import TEXTURE_SCALE
from napari_tvdenoise.arrays.layout import CHANNELS, SPACE, read_axes, read_spacing
from napari_tvdenoise.calibration.automatic import AUTO
from napari_tvdenoise.calibration.notes import MOST_CHANNELS
from napari_tvdenoise.io import Image
from napari_tvdenoise.io._blur import own_spacing
from napari_tvdenoise.io._image import known_spacing, resized
from napari_tvdenoise.models import Model
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.widgets.blurs import computed_blur
from napari_tvdenoise.widgets.geometry import image_of
from napari_tvdenoise.widgets.regions import array_of, check_placed
from napari_tvdenoise.widgets.session import Settings
from napari_tvdenoise.widgets.state import array_in, axes_in, keywords_of, state_of, version_of
from napari_tvdenoise.widgets.typed import number

_ROLES = {"guide": "guide", "mask": "region", "psf": "psf"}


class Method(NamedTuple):
    """What a widget does to any layer. What describes a layer is in its `LayerState`."""

    task: Task = "denoise"
    model: str | Model | None = "auto"
    strength: float = 1.0
    scale: float = TEXTURE_SCALE
    preserve_flux: bool = False
    non_negative: bool = False
    backend: str = "numba"
    same_type: bool | None = None
    """Whether the result has the source's type. If None, only one in colour does."""
    recipe: Recipe | None = None


def image_in(layer: Any) -> Image:
    """Return a layer as it is read, before any voxel size that was typed."""
    if layer is None:
        raise ValueError("Open an image, or a sample from File > Open Sample.")
    if state_of(layer).file is None:
        raise ValueError("Reading the file's axes and voxel size…")
    data = array_in(layer)
    axes = read_axes(axes_in(layer)[0].strip(), tuple(data.shape))
    return image_of(data, keywords_of(layer), axes)


def series_in(image: Image) -> str:
    """Return the axes along which an image has several frames."""
    sides = zip(image.axes, image.data.shape, strict=True)
    return "".join(a for a, side in sides if a not in CHANNELS + SPACE and side > 1)


def are_frames(layer: Any, image: Image) -> bool:
    """Tell whether an image has a series that cannot be channels which nothing names."""
    lengths = [image.data.shape[image.axes.index(a)] for a in series_in(image)]
    return bool(lengths) and (axes_in(layer)[1] != "guess" or min(lengths) > MOST_CHANNELS)


def named_smoothing(told: Mapping[str, Any], axes: str) -> str | None:
    """Return the axes to smooth along, if the user has named other ones than the usual."""
    asked = told.get("smooth", SPACE)
    named, usual = ("".join(a for a in x if a in axes) for x in (asked, SPACE))
    return None if asked == AUTO or named == usual else named


def companions(task: Task, layer: Any, present: Iterable[Any]) -> dict[str, Any]:
    """Return the layers that stand for any of a layer's ``guide``, ``mask`` and ``psf``."""
    told, known = state_of(layer).told, {other.unique_id: other for other in present}
    return {
        role: known[told[name]]
        for role, name in _ROLES.items()
        if told.get(name) in known and (role != "psf" or task == "deblur")
    }


def settings_for(method: Method, layer: Any, present: Iterable[Any]) -> Settings:
    """Return what is asked for a layer, or raise a `ValueError` to show."""
    image = _sized(image_in(layer), told := state_of(layer).told)
    named = named_smoothing(told, image.axes)
    smoothed = "".join(a for a in SPACE if a in image.axes) if named is None else named
    by_name = isinstance(method.model, str)
    keywords: dict[str, Any] = {"smooth": smoothed or None, "spacing": known_spacing(image)}
    is_open = told.get("smooth") == AUTO
    if series_in(image):
        is_open = told.get("neighbours", are_frames(layer, image))
    if is_open and named is None and by_name and method.task == "denoise":
        keywords["smooth"] = AUTO
    optional = {
        "noise": _noise(told) if by_name else "auto",
        "backend": method.backend,
        "non_negative": method.non_negative,
        "preserve_flux": method.preserve_flux,
    }
    keywords |= {k: v for k, v in optional.items() if v not in ("auto", "numba", False)}
    if "couple_channels" in told:
        keywords["couple_channels"] = told["couple_channels"]
    if "outliers" in told and method.task != "decompose":
        keywords["outliers"] = told["outliers"]
    used = companions(method.task, layer, present)
    for role in used.keys() - {"psf"}:
        check_placed(used[role], layer)
    arrays = {role: array_of(other, layer, image) for role, other in used.items()}
    if method.task == "deblur" and "psf" not in arrays:
        keywords |= computed_blur(told, image, smoothed)
    beads = _sized(image_in(used["psf"]), state_of(used["psf"]).told) if "psf" in used else None
    # napari shows colour, and its thumbnail, rightly only in the source's own type.
    same_type = layer.rgb if method.same_type is None else method.same_type
    return Settings(
        method.task,
        image,
        tuple((k, x.unique_id, version_of(x)) for k, x in ({"": layer} | used).items()),
        method.model,
        round(method.strength, 4) if by_name else 1.0,
        round(method.scale, 4),
        keywords,
        arrays,
        "same" if same_type and image.data.dtype.kind in "iu" else None,
        method.recipe,
        axes_in(layer)[1] == "guess",
        own_spacing(beads, image) if beads else None,
    )


def _sized(image: Image, told: Mapping[str, Any]) -> Image:
    fields = (a for a in SPACE if a in image.axes)
    typed = {a: number(f"voxel {a}", told.get(f"voxel {a}", "")) for a in fields}
    sizes = read_spacing({a: size for a, size in typed.items() if size is not None}, image.axes)
    known = image.spacing
    return resized(
        image, {a: s for a, s in sizes.items() if not np.isclose(s, known.get(a, 1), 1e-8, 0)}
    )


def _noise(told: Mapping[str, Any]) -> str | Noise:
    def typed(name: str) -> float | None:
        return number(name, told.get(name, ""))

    kind = told.get("noise", "auto")
    if kind == "poisson-gaussian" and (gain := typed("gain")) is not None:
        return Noise(kind, 0.0, gain, typed("offset") or 0.0, typed("read noise") or 0.0)
    if kind in ("gaussian", "rician") and (sigma := typed("sigma")) is not None:
        return Noise(kind, sigma)
    return str(kind)
