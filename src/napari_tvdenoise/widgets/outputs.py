"""How each of a result's arrays is shown."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE, OUTLIERS, TEXTURE, describe_map
from napari_tvdenoise.widgets.geometry import limits_of

RESIDUAL = "removed"
_TITLES = {"denoise": "denoised", "deblur": "deblurred", "decompose": "cartoon"}
_CLASS_COLOURS = {None: "transparent", 1: "#3b528b", 2: "#21918c", 3: "#fde725"}


class Output(NamedTuple):
    """One of a result's arrays, ready to show: its levels, and how they look."""

    title: str
    levels: list[ArrayLike]
    keywords: dict[str, Any]
    kind: str = "image"


def prepare(
    arrays: Mapping[str, list[ArrayLike]], recipe: Recipe, axes: str, rgb: bool
) -> list[Output]:
    """Work out how each array is shown. It reads pixels, so it is not for the GUI thread."""
    own: dict[str, Any] = {}
    if not rgb and any(channel.photons for channel in recipe.channels):
        # Light that is gathered again is far brighter than the source's limits.
        own["contrast_limits"] = limits_of(arrays[IMAGE][0], axes)
    outputs = [Output(_TITLES[recipe.task], arrays[IMAGE], own)]
    for name, levels in arrays.items():
        if name == IMAGE:
            continue
        signed = name in (TEXTURE, RESIDUAL)
        described = describe_map(recipe, name)
        classes = described.classes if described else ()
        if rgb and name == TEXTURE:  # In colour, so that it still adds up.
            limits = limits_of(levels[0], axes, symmetric=True)
            outputs.append(Output(name, levels, {"rgb": True, "contrast_limits": limits}))
            continue
        if name == OUTLIERS:  # Marks over the image, since on their own they show nothing.
            levels = [x.max(axis=-1) for x in levels] if rgb else levels
            look = {
                "rgb": False,
                "contrast_limits": (0, 1),
                "colormap": "red",
                "blending": "additive",
            }
            outputs.append(Output(f"{name} map", levels, look))
            continue
        if rgb:
            levels = [x[..., 1] if classes else x[..., :3].mean(axis=-1) for x in levels]
        if classes:
            keywords = {"features": {"class": ["", *classes]}, "colormap": _CLASS_COLOURS}
            labels = [(level + 1).astype(np.uint8) for level in levels]
            outputs.append(Output(f"{name}: {', '.join(classes)}", labels, keywords, "labels"))
            continue
        limits = limits_of(levels[0], axes[: levels[0].ndim], symmetric=signed)
        colours = {TEXTURE: "gray", RESIDUAL: "coolwarm"}.get(name, "viridis")
        keywords = {"rgb": False, "contrast_limits": limits, "colormap": colours}
        outputs.append(Output(name if signed else f"{name} map", levels, keywords))
    return outputs
