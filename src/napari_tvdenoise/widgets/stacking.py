"""Put layers on their source: in its place in the list, and looking like it."""

from typing import Any

from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.widgets import wording
from napari_tvdenoise.widgets.fields import PREVIEW
from napari_tvdenoise.widgets.geometry import OURS, RECIPE, voxel_of
from napari_tvdenoise.widgets.outputs import Output
from napari_tvdenoise.widgets.session import Settings
from napari_tvdenoise.widgets.state import origin_of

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
    """Return a source, and the results and previews that stand in for it, from the bottom up."""
    mark = lineage(source, True).items()
    return [x for x in viewer.layers if x is source or mark <= x.metadata.get(OURS, {}).items()]


def shines_through(layer: Any) -> bool:
    """Tell whether what lies under a layer shows in it, as in a composite."""
    return bool(layer.blending in ("additive", "minimum") or layer.opacity < 1)


def put_over(viewer: Any, source: Any, kind: str, data: Any, **keywords: Any) -> Any:
    """Add a layer above its source and all that came of it, but below unrelated layers.

    On top of the list, the result of a composite's opaque first channel would hide the rest.
    """
    present, own = viewer.layers, str(source.unique_id)
    selected, active = list(present.selection), present.selection.active
    place = 1 + max(
        k
        for k, x in enumerate(present)
        if x is source or x.metadata.get(OURS, {}).get("source") == own
    )
    layer = getattr(viewer, f"add_{kind}")(data, **keywords)
    if place < len(present) - 1:
        present.move(len(present) - 1, place)
    present.selection = selected
    if active is not None:
        present.selection.active = active
    return layer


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


class Family:
    """One run's layers for one source: the result, and its other arrays hidden above it."""

    def __init__(
        self, viewer: Any, source: Any, settings: Settings, recipe: Recipe, image: Output
    ) -> None:
        self._viewer, self.source, self.settings, self.recipe = viewer, source, settings, recipe
        self._others: dict[str, Any] = {}
        self._stem, self._suffix = source.name, ""
        if f"{source.name} {image.title}" in viewer.layers:
            self._suffix = f" ({wording.distinction(settings, recipe)})"
        self.result = self._put(image, True)
        if "contrast_limits" not in image.keywords:
            self.result.contrast_limits_range = source.contrast_limits_range
        show_result(viewer, source, self.result, True)
        viewer.layers.selection.active = self.result

    @property
    def is_present(self) -> bool:
        """Whether both the source and the result are still in the viewer."""
        return self.source in self._viewer.layers and self.result in self._viewer.layers

    def has(self, title: str) -> bool:
        """Tell whether one of the other arrays is in the viewer."""
        return title in self._others and self._others[title] in self._viewer.layers

    def add(self, output: Output) -> None:
        """Add another of the run's arrays."""
        if self.is_present and not self.has(output.title):
            self._others[output.title] = self._put(output, False)

    def _put(self, output: Output, is_result: bool) -> Any:
        source, image = self.source, self.settings.image
        ours = {
            k: v for k, v in source.metadata.get(OURS, {}).items() if k in ("affine", "spacing")
        }
        ours |= {"axes": image.axes, "guessed": self.settings.guessed, "voxel": voxel_of(image)}
        ours |= lineage(source, is_result) | {
            "metadata": image.metadata if is_result else image.metadata.for_maps
        }
        pyramid = len(output.levels) > 1
        return put_over(
            self._viewer,
            source,
            output.kind,
            output.levels if pyramid else output.levels[0],
            name=f"{self._stem} {output.title}{self._suffix}",
            multiscale=pyramid,
            visible=is_result,
            metadata=source.metadata | {OURS: ours, RECIPE: self.recipe.to_json()},
            **like(source, looks=is_result) | output.keywords,
        )
