"""How each of a result's arrays is shown."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE, OUTLIERS, TEXTURE, describe_map
from napari_tvdenoise.widgets.layers.conversion import limits_of
from napari_tvdenoise.widgets.settings.tasks import TASKS

RESIDUAL = "removed"
_SIGNED = {
    TEXTURE: ("gray", "Mid-grey is zero. Added to the result, it gives the source."),
    RESIDUAL: ("coolwarm", "Red was lowered and blue raised. It should look like noise alone."),
}
"""The colour map and the legend of each array that has both signs."""
_CLASS_COLOURS = {None: "transparent", 1: "#3b528b", 2: "#21918c", 3: "#fde725"}


class LayerSpec(NamedTuple):
    """One of a result's arrays, ready to show: its levels, how they look, and what that means."""

    title: str
    levels: list[ArrayLike]
    keywords: dict[str, Any]
    kind: str = "image"
    legend: str = ""


def prepare(
    arrays: Mapping[str, list[ArrayLike]],
    recipe: Recipe,
    axes: str,
    rgb: bool,
    source: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> list[LayerSpec]:
    """Work out how each array is shown. It reads pixels, so it is not for the GUI thread.

    A map of classes has no label where the `source` was left as it is, as outside the `mask`.
    """
    own: dict[str, Any] = {}
    if not rgb and any(channel.photons for channel in recipe.channels):
        # Light that is gathered again is far brighter than the source's limits.
        own["contrast_limits"] = limits_of(arrays[IMAGE][0], axes)
    traits = TASKS[recipe.task]
    outputs = [LayerSpec(traits.result, arrays[IMAGE], own)]
    for name, levels in arrays.items():
        if name in _SIGNED:
            title = traits.remainder if name == TEXTURE else name
            outputs.append(_signed(name, levels, axes, rgb)._replace(title=title))
        elif described := describe_map(recipe, name):
            if described.classes:
                treated = _treated(source, arrays[IMAGE][0], mask, recipe)
                output = _labels(name, levels, described.classes, treated, rgb)
            else:
                output = _map(name, levels, axes, rgb)
            outputs.append(output._replace(legend=described.legend))
    return outputs


def _signed(name: str, levels: list[ArrayLike], axes: str, rgb: bool) -> LayerSpec:
    colours, legend = _SIGNED[name]
    # A texture stays in colour, so that it still adds up.
    look: dict[str, Any] = {"rgb": rgb and name == TEXTURE}
    if not look["rgb"]:
        levels, look["colormap"] = _grey(levels, rgb), colours
    look["contrast_limits"] = limits_of(levels[0], axes[: levels[0].ndim], symmetric=True)
    return LayerSpec(name, levels, look, legend=legend)


def _map(name: str, levels: list[ArrayLike], axes: str, rgb: bool) -> LayerSpec:
    if name == OUTLIERS:  # Marks over the image, since on their own they show nothing.
        levels = [x.max(axis=-1) for x in levels] if rgb else levels
        look: dict[str, Any] = {
            "contrast_limits": (0, 1),
            "colormap": "red",
            "blending": "additive",
        }
    else:
        levels = _grey(levels, rgb)
        limits = limits_of(levels[0], axes[: levels[0].ndim])
        look = {"contrast_limits": limits, "colormap": "viridis"}
    return LayerSpec(f"{name} map", levels, look | {"rgb": False})


def _labels(
    name: str, levels: list[ArrayLike], classes: tuple[str, ...], treated: ArrayLike, rgb: bool
) -> LayerSpec:
    labels = (levels[0] + 1).astype(np.uint8) * treated
    labels = labels[..., 1] if rgb else labels
    # A mean of classes is no class, so coarser levels take single pixels.
    coarser = []
    for level in levels[1:]:
        along = zip(labels.shape, level.shape, strict=False)
        coarser.append(labels[tuple(slice(None, None, round(n / m)) for n, m in along)])
    keywords = {"features": {"class": ["", *classes]}, "colormap": _CLASS_COLOURS}
    return LayerSpec(f"{name}: {', '.join(classes)}", [labels, *coarser], keywords, "labels")


def _treated(
    source: ArrayLike | None, result: ArrayLike, mask: ArrayLike | None, recipe: Recipe
) -> ArrayLike:
    """Mark the pixels that were solved for. It is lazy if the result is."""
    treated = np.isfinite(result)
    if mask is not None:
        treated = treated & _as(result, mask != 0)
    if isinstance(source, np.ma.MaskedArray):
        treated = treated & ~np.ma.getmaskarray(source)
    for padding in {c.noise.padding for c in recipe.channels if c.noise} - {None}:
        treated = treated & (result != padding)
    return treated


def _as(result: ArrayLike, array: ArrayLike) -> ArrayLike:
    """Return an array in memory if the result is there, and otherwise as it is."""
    return np.asarray(array) if isinstance(result, np.ndarray) else array


def _grey(levels: list[ArrayLike], rgb: bool) -> list[ArrayLike]:
    return [x[..., :3].mean(axis=-1) for x in levels] if rgb else levels
