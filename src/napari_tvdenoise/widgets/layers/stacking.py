"""Put results and previews over their sources: lying on them, and looking like them."""

from collections.abc import Collection
from typing import Any

from napari.layers import Image

from napari_tvdenoise.widgets.layers.conversion import OURS, PREVIEW
from napari_tvdenoise.widgets.layers.state import array_in, origin_of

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


def like(layer: Any, looks: bool = True) -> dict[str, Any]:
    """Return the keywords that put a new layer on this one, and make it look the same."""
    state = layer.as_layer_data_tuple()[1]
    return {key: state[key] for key in _PLACEMENT + _LOOK * looks if key in state}


def lineage(source: Any, stands_in: bool) -> dict[str, Any]:
    """Return the metadata that ties a layer to its source, for which it may stand in."""
    return {"source": str(source.unique_id), "stands_in": stands_in}


def versions_of(viewer: Any, source: Any) -> list[Any]:
    """Return a source, and all that stands in for it or for its results, from the bottom up."""
    later = {x for layer in _stand_ins(viewer, source) for x in versions_of(viewer, layer)}
    return [x for x in viewer.layers if x is source or x in later]


def _stand_ins(viewer: Any, source: Any) -> list[Any]:
    mark = lineage(source, True).items()
    return [x for x in viewer.layers if mark <= x.metadata.get(OURS, {}).items()]


def shines_through(layer: Any) -> bool:
    """Tell whether what lies under a layer shows in it, as in a composite."""
    return bool(layer.blending in ("additive", "minimum") or layer.opacity < 1)


def blending_on_top(viewer: Any, source: Any, together: Collection[Any]) -> str:
    """Return the blending for a source's stand-in, which goes to the top of the list.

    There a composite's opaque first channel would hide the others, unless they come `together`.
    """
    present = viewer.layers
    if not shines_through(source):
        for layer in list(present)[present.index(source) + 1 :]:
            if (
                isinstance(layer, Image)
                and layer.visible
                and origin_of(layer, present) not in together
            ):
                return "additive" if layer.blending == "additive" else str(source.blending)
    return str(source.blending)


def insert(viewer: Any, place: int, kind: str, data: Any, **keywords: Any) -> Any:
    """Add a layer at a place in the list, and leave the selection as it is."""
    present = viewer.layers
    selected, active = list(present.selection), present.selection.active
    layer = getattr(viewer, f"add_{kind}")(data, **keywords)
    if place < len(present) - 1:
        present.move(len(present) - 1, place)
    present.selection = selected
    if active is not None:
        present.selection.active = active
    return layer


def results_of(viewer: Any, source: Any) -> list[Any]:
    """Return a layer's results, from the bottom up."""
    shape = tuple(array_in(source).shape)
    others = _stand_ins(viewer, source)
    return [x for x in others if PREVIEW not in x.metadata and tuple(array_in(x).shape) == shape]


def show_result(viewer: Any, source: Any, result: Any, after: bool) -> None:
    """Show a result or its source, with no other version over it or shining through."""
    for layer in versions_of(viewer, source):
        if layer is source:
            layer.visible = not (after and shines_through(result))
        elif PREVIEW not in layer.metadata:
            layer.visible = after and layer is result


def uncover_source(viewer: Any, removed: Any) -> None:
    """Show the source of a result that has been removed, if nothing else stands in for it."""
    source = origin_of(removed, viewer.layers)
    was_shown = removed.visible and PREVIEW not in removed.metadata and source is not removed
    if was_shown and not any(layer.visible for layer in versions_of(viewer, source)):
        source.visible = True
