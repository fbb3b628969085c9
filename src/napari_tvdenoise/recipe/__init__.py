"""The record of every decision that a result depends on."""

from napari_tvdenoise.recipe.blur import PSF, Photons
from napari_tvdenoise.recipe.channel import Band, Blend, Channel, Split, model_named
from napari_tvdenoise.recipe.whole import (
    MAX_BYTES,
    MAX_CHANNELS,
    Recipe,
    Task,
    decides_alike,
    in_format,
    is_uneven,
)

__all__ = [
    "MAX_BYTES",
    "MAX_CHANNELS",
    "PSF",
    "Band",
    "Blend",
    "Channel",
    "Photons",
    "Recipe",
    "Split",
    "Task",
    "decides_alike",
    "in_format",
    "is_uneven",
    "model_named",
]
