"""Share a result out among the layers of its image. Nothing here touches Qt."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE
from napari_tvdenoise.widgets.layers import recipes
from napari_tvdenoise.widgets.layers.complex_data import showable
from napari_tvdenoise.widgets.results.appearance import RESIDUAL, LayerSpec, prepare
from napari_tvdenoise.widgets.settings.snapshot import Settings
from napari_tvdenoise.widgets.settings.tasks import TASKS

Levels = Mapping[str, list[ArrayLike]]
"""A result's arrays by name, each from full resolution down."""


class LayerResult(NamedTuple):
    """One layer's part of a result.

    Attributes
    ----------
    outputs
        Ready to show, the image first.
    arrays
        Any maps and texture as they were computed, for saving.
    values
        The image as it was computed, which may be complex.
    """

    recipe: Recipe
    outputs: list[LayerSpec]
    arrays: dict[str, ArrayLike]
    values: ArrayLike


def by_layer(
    settings: Settings,
    recipe: Recipe,
    arrays: Levels,
    sources: list[ArrayLike],
    mask: ArrayLike | None,
    rgb: bool,
    residual: bool,
) -> list[LayerResult]:
    """Share a result out among the layers whose pixels are `sources`. `mask` has all its axes."""
    parts, axes = [], settings.layer_axes
    for k, source in enumerate(sources):
        own = {name: [settings.for_layer(x, k) for x in levels] for name, levels in arrays.items()}
        others = {name: levels[0] for name, levels in own.items() if name != IMAGE}
        values, own[IMAGE] = own[IMAGE][0], list(map(showable, own[IMAGE]))
        if residual and not TASKS[recipe.task].remainder:
            own[RESIDUAL] = [_difference(source, own[IMAGE][0])]
        part = recipes.for_channels(recipe, [k], axes) if len(sources) > 1 else recipe
        inside = None if mask is None else settings.for_layer(mask, k)
        parts.append(
            LayerResult(part, prepare(own, part, axes, rgb, source, inside), others, values)
        )
    return parts


def removed(
    source: ArrayLike, result: ArrayLike, recipe: Recipe, axes: str, rgb: bool
) -> LayerSpec:
    """Return what a finished run took out of one layer."""
    arrays = {IMAGE: [result], RESIDUAL: [_difference(source, result)]}
    return prepare(arrays, recipe, axes, rgb)[1]


def _difference(before: ArrayLike, after: ArrayLike) -> ArrayLike:
    """Subtract in memory if the result is there, and otherwise lazily."""
    floats = after.astype(np.result_type(after.dtype, np.float32), copy=False)
    with np.errstate(invalid="ignore"):
        return -(floats - (np.asarray(before) if isinstance(after, np.ndarray) else before))
