"""Layers for a result, which lie exactly on their source and look like it."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE, OUTLIERS, TEXTURE, describe_map
from napari_tvdenoise.source import ArrayLike
from napari_tvdenoise.widgets.geometry import OURS, RECIPE, limits_of

RESIDUAL = "removed"
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_LOOK = (
    "rgb",
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "interpolation3d",
    "rendering",
    "depiction",
    "plane",
    "iso_threshold",
    "attenuation",
    "projection_mode",
    "experimental_clipping_planes",
)
_TITLES = {"denoise": "denoised", "deblur": "deblurred", "decompose": "cartoon"}
_CLASS_COLOURS = {None: "transparent", 1: "#3b528b", 2: "#21918c", 3: "#fde725"}


class Output(NamedTuple):
    """One of a result's arrays, ready to show: its levels, and how they look."""

    title: str
    levels: list[ArrayLike]
    keywords: dict[str, Any]
    kind: str = "image"


def like(layer: Any, looks: bool = True) -> dict[str, Any]:
    """Return the keywords that put a new layer on this one, and make it look the same."""
    state = layer.as_layer_data_tuple()[1]
    return {key: state[key] for key in _PLACEMENT + _LOOK * looks if key in state}


def prepare(
    arrays: Mapping[str, list[ArrayLike]], recipe: Recipe, axes: str, rgb: bool
) -> list[Output]:
    """Work out how each array is shown. It reads pixels, so it is not for the GUI thread."""
    outputs = [Output(_TITLES[recipe.task], arrays[IMAGE], {})]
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


def add_layers(viewer: Any, source: Any, outputs: list[Output], recipe: Recipe, axes: str) -> Any:
    """Add the result and, hidden above it, its other arrays. Return the result's layer."""
    made: list[Any] = []
    for output in outputs:
        ours = {
            k: v for k, v in source.metadata.get(OURS, {}).items() if k in ("affine", "spacing")
        }
        metadata = {OURS: copy.deepcopy(ours) | {"axes": axes}, RECIPE: recipe.to_json()}
        pyramid = len(output.levels) > 1
        made.append(
            getattr(viewer, f"add_{output.kind}")(
                output.levels if pyramid else output.levels[0],
                name=f"{source.name} {output.title}",
                multiscale=pyramid,
                visible=not made,
                metadata=source.metadata | metadata,
                **like(source, looks=not made) | output.keywords,
            )
        )
    result = made[0]
    result.contrast_limits_range = source.contrast_limits_range
    show_result(source, result, True)
    viewer.layers.selection.active = result
    return result


def show_result(source: Any, result: Any, after: bool) -> None:
    """Show a result or its source. The source stays on unless it would shine through."""
    result.visible = after
    shines_through = result.blending in ("additive", "minimum") or result.opacity < 1
    source.visible = not (after and shines_through)
