"""From the values of the fields to the settings of a run. Nothing here touches Qt."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from napari_tvdenoise.arrays.layout import CHANNELS, SPACE, read_axes
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.calibration.automatic import AUTO
from napari_tvdenoise.calibration.notes import MOST_CHANNELS
from napari_tvdenoise.io import Image
from napari_tvdenoise.io.blur import own_spacing
from napari_tvdenoise.io.channels import names_of_channels, stack, with_channels
from napari_tvdenoise.io.image import known_spacing
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.widgets.layers import recipes
from napari_tvdenoise.widgets.layers.channels import LayerGroup, channels_by_layer, membership_of
from napari_tvdenoise.widgets.layers.complex_data import is_complex
from napari_tvdenoise.widgets.layers.conversion import channel_name, image_of
from napari_tvdenoise.widgets.layers.parsing import number
from napari_tvdenoise.widgets.layers.regions import array_of, check_placed
from napari_tvdenoise.widgets.layers.state import (
    array_in,
    axes_in,
    described,
    is_destriped,
    keywords_of,
    state_of,
    values_in,
    version_of,
)
from napari_tvdenoise.widgets.layers.voxels import sized
from napari_tvdenoise.widgets.settings.optics import computed_blur, share_of
from napari_tvdenoise.widgets.settings.options import Options
from napari_tvdenoise.widgets.settings.snapshot import Settings
from napari_tvdenoise.widgets.settings.tasks import TASKS

_ROLES = {"guide": "guide", "mask": "region", "psf": "psf"}
_READING = "Reading the file's axes and voxel size…"


def image_in(layer: Any) -> Image:
    """Return a layer as it is read, before any voxel size that was typed."""
    if layer is None:
        raise ValueError("Open an image, or a sample from File > Open Sample.")
    if state_of(layer).file is None:
        raise ValueError(_READING)
    data = array_in(layer)
    axes = read_axes(axes_in(layer)[0].strip(), tuple(data.shape))
    return image_of(data, keywords_of(layer), axes)


def sized_image_in(layer: Any) -> Image:
    """Return a layer with any voxel size that was typed."""
    return sized(image_in(layer), state_of(layer).overrides)


def image_of_group(group: LayerGroup) -> Image:
    """Return a group's layers as one image, before any voxel size that was typed."""
    image = image_in(group.described)
    if (axis := channel_axis(group)) is None:
        return image
    if any(state_of(layer).file is None for layer in group.layers):
        raise ValueError(_READING)
    channels = [_stated_channel(layer) for layer in group.layers]
    return with_channels(image, _stacked(group, axis), axis, channels)


def channel_axis(group: LayerGroup) -> int | None:
    """Return where a group's image has its layers: as in their file, or else first."""
    if len(group.layers) == 1:
        return None
    member = membership_of(group.described)
    return member.axis if member else 0


def _stated_channel(layer: Any) -> ChannelInfo:
    channels = (described(layer).get("metadata") or Metadata()).channels
    return channels[0] if len(channels) == 1 else ChannelInfo()


def _stacked(group: LayerGroup, axis: int) -> ArrayLike:
    state, arrays = state_of(group.layers[0]), [array_in(layer) for layer in group.layers]
    kept, whole = state.stacked or ([], None)
    shape = (*arrays[0].shape[:axis], len(arrays), *arrays[0].shape[axis:])
    if list(map(id, kept)) != list(map(id, arrays)) or whole is None or whole.shape != shape:
        state.stacked = arrays, (whole := stack(arrays, axis))
    return whole


def series_in(image: Image) -> str:
    """Return the axes along which an image has several frames."""
    sides = zip(image.axes, image.data.shape, strict=True)
    return "".join(a for a, side in sides if a not in CHANNELS + SPACE and side > 1)


def are_frames(layer: Any, image: Image) -> bool:
    """Tell whether an image has a series that cannot be channels which nothing names."""
    lengths = [image.data.shape[image.axes.index(a)] for a in series_in(image)]
    return bool(lengths) and (axes_in(layer)[1] != "guess" or min(lengths) > MOST_CHANNELS)


def named_smoothing(overrides: Mapping[str, Any], axes: str) -> str | None:
    """Return the axes to smooth along, if the user has named other ones than the usual."""
    asked = overrides.get("smooth", SPACE)
    named, usual = ("".join(a for a in x if a in axes) for x in (asked, SPACE))
    return None if asked == AUTO or named == usual else named


def smoothed_axes(overrides: Mapping[str, Any], axes: str) -> str:
    """Return the axes to smooth along, unless the calibration is to choose them."""
    named = named_smoothing(overrides, axes)
    return "".join(a for a in SPACE if a in axes) if named is None else named


def companions(task: Task, layer: Any, present: Iterable[Any]) -> dict[str, Any]:
    """Return the layers that stand for any of a layer's ``guide``, ``mask`` and ``psf``."""
    overrides, known = state_of(layer).overrides, {other.unique_id: other for other in present}
    has_use = {"guide": not TASKS[task].removes_stripes, "mask": True, "psf": TASKS[task].needs_psf}
    return {
        role: known[overrides[name]]
        for role, name in _ROLES.items()
        if overrides.get(name) in known and has_use[role]
    }


def settings_for(options: Options, group: LayerGroup, present: Collection[Any]) -> Settings:
    """Return what is asked for a group of layers, or raise a `ValueError` to show."""
    layer = group.described
    unsized = image_of_group(group)
    overrides = state_of(layer).overrides
    image = sized(unsized, overrides)
    values = [values_in(x) for x in group.layers]
    if options.task == "denoise" and all(map(is_complex, values)):  # Others take the magnitude.
        axis = channel_axis(group)
        image = replace(image, data=values[0] if axis is None else stack(values, axis))
    used = companions(options.task, layer, present)
    for role in used.keys() - {"psf"}:
        check_placed(used[role], layer)
    keywords = _keywords(options, layer, image)
    if TASKS[options.task].needs_psf and "psf" not in used and not options.recipe:
        blur = _own_share(overrides, group, present)
        keywords |= computed_blur(blur, image, smoothed_axes(overrides, image.axes))
    alone = replace(image, data=array_in(layer), axes=axes_in(layer)[0].strip(), affine=None)
    roles = [*(("", x) for x in group.layers), *used.items()]
    # napari shows colour, and its thumbnail, rightly only in the source's own type.
    same_type = layer.rgb if options.dtype == AUTO else options.dtype
    return Settings(
        options.task,
        image,
        tuple((role, x.unique_id, version_of(x)) for role, x in roles),
        options.model,
        round(options.strength, 4) if isinstance(options.model, str) else 1.0,
        options.parameters,
        keywords,
        {role: array_of(other, layer, alone) for role, other in used.items()},
        "same" if same_type and image.data.dtype.kind in "iu" else None,
        options.recipe and _recipe_for(options.recipe, group, image.axes, present),
        axes_in(layer)[1] == "guess",
        own_spacing(sized_image_in(used["psf"]), image) if "psf" in used else None,
        channel_axis(group),
        _channel_names(group, image),
        is_destriped(layer),
    )


def _channel_names(group: LayerGroup, image: Image) -> tuple[str, ...]:
    if len(group.layers) == 1 or is_complex(image.data):
        return names_of_channels(image)
    return tuple(channel_name({"name": x.name, "metadata": x.metadata}) for x in group.layers)


def _keywords(options: Options, layer: Any, image: Image) -> dict[str, Any]:
    overrides, by_name = state_of(layer).overrides, isinstance(options.model, str)
    if TASKS[options.task].removes_stripes:  # By default it uses any series or depth.
        return {"smooth": "YX" if overrides.get("smooth") == "YX" else None} | options.keywords
    keywords: dict[str, Any] = {
        "smooth": smoothed_axes(overrides, image.axes) or None,
        "spacing": known_spacing(image),
    }
    is_open = overrides.get("smooth") == AUTO
    if series_in(image):
        is_open = overrides.get("neighbours", are_frames(layer, image))
    is_usual = named_smoothing(overrides, image.axes) is None
    if is_open and is_usual and by_name and TASKS[options.task].only_denoises:
        keywords["smooth"] = AUTO
    if by_name and (noise := _noise(overrides)) != AUTO:
        keywords["noise"] = noise
    if "couple_channels" in overrides:
        keywords["couple_channels"] = overrides["couple_channels"]
    if "outliers" in overrides and TASKS[options.task].has_model:
        keywords["outliers"] = overrides["outliers"]
    return keywords | options.keywords


def _own_share(
    overrides: Mapping[str, Any], group: LayerGroup, present: Iterable[Any]
) -> Mapping[str, Any]:
    """Return what was set, with any list for all of an image's channels cut to a group's."""
    siblings = channels_by_layer(present).get(group.described, group.layers)
    wanted = [siblings.index(layer) for layer in group.layers]
    return share_of(overrides, [_stated_channel(layer) for layer in siblings], wanted)


def _recipe_for(recipe: Recipe, group: LayerGroup, axes: str, present: Iterable[Any]) -> Recipe:
    """Return a recipe, cut to a group's channels if it is for all of their image's."""
    siblings = channels_by_layer(present).get(group.described, group.layers)
    if len(group.layers) < len(siblings) == recipes.channels_in(recipe):
        return recipes.for_channels(recipe, [siblings.index(x) for x in group.layers], axes)
    return recipe


def _noise(overrides: Mapping[str, Any]) -> str | Noise:
    def typed(name: str) -> float | None:
        return number(name, overrides.get(name, ""))

    kind = overrides.get("noise", AUTO)
    if kind == "poisson-gaussian" and (gain := typed("gain")) is not None:
        return Noise(kind, 0.0, gain, typed("offset") or 0.0, typed("read noise") or 0.0)
    if kind in ("gaussian", "rician") and (sigma := typed("sigma")) is not None:
        return Noise(kind, sigma)
    return str(kind)
