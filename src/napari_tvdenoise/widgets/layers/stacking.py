"""Put results and previews over their sources: lying on them, and looking like them."""

from collections.abc import Collection, Sequence
from typing import Any

from napari.layers import Image

from napari_tvdenoise.io._channels import as_channel
from napari_tvdenoise.widgets import wording
from napari_tvdenoise.widgets.fields import PREVIEW
from napari_tvdenoise.widgets.geometry import (
    OURS,
    RECIPE,
    Membership,
    channel_name,
    memberships,
    voxel_of,
)
from napari_tvdenoise.widgets.layers.channels import LayerGroup
from napari_tvdenoise.widgets.outputs import Output
from napari_tvdenoise.widgets.running import LayerResult
from napari_tvdenoise.widgets.state import array_in, keywords_of, origin_of, state_of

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
    others = (x for x in versions_of(viewer, source) if x is not source)
    return [x for x in others if PREVIEW not in x.metadata and tuple(array_in(x).shape) == shape]


def result_for(viewer: Any, layer: Any) -> Any:
    """Return a layer's selected result, or else its topmost; itself if it is one; or None."""
    if results := results_of(viewer, layer):
        return max(reversed(results), key=lambda x: (x in viewer.layers.selection, x.visible))
    return layer if layer.metadata.get(OURS, {}).get("stands_in") else None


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


def add_results(
    viewer: Any,
    group: LayerGroup,
    account: wording.Account,
    parts: Sequence[LayerResult],
    together: Collection[Any],
) -> list["Family"]:
    """Show a result on top, as a layer for each of its image's. `together` is the whole run's."""
    earlier = [x for layer in group.layers for x in results_of(viewer, layer)]
    number = 1 + max((x.metadata[OURS].get("run", 1) for x in earlier), default=0)
    axis = account.settings.channel_axis
    members = [None] if axis is None else memberships(len(parts), axis)
    return [
        Family(viewer, source, account, part, number, member, together)
        for source, part, member in zip(group.layers, parts, members, strict=True)
    ]


class Family:
    """One run's layers for one source: the result, and its other arrays hidden below it."""

    def __init__(
        self,
        viewer: Any,
        source: Any,
        account: wording.Account,
        part: LayerResult,
        number: int,
        member: Membership | None,
        together: Collection[Any],
    ) -> None:
        self._viewer, self.source, self.settings = viewer, source, account.settings
        self.recipe, self.axes = part.recipe, account.settings.layer_axes
        self._others: dict[str, Any] = {}
        self._stem, self._suffix = source.name, ""
        if number > 1:  # A narrow list shows a name's two ends.
            self._suffix = f" ({wording.distinction(self.settings, account.recipe)}) #{number}"
        self._image = self.settings.image
        if member:
            self._image = as_channel(self._image, array_in(source), member.number)

        image = part.outputs[0]
        ours = {"run": number, "label": channel_name(keywords_of(source))}
        ours |= {"name": self._name(image), "metadata": self._image.metadata}
        if member:
            ours["channel"] = member
        look = like(source) | {"blending": blending_on_top(viewer, source, together)}
        self.result = self._insert(len(viewer.layers), image, ours | lineage(source, True), look)
        state_of(self.result).arrays = part.arrays
        if "contrast_limits" not in image.keywords:
            self.result.contrast_limits_range = source.contrast_limits_range
        show_result(viewer, source, self.result, True)

    @property
    def is_present(self) -> bool:
        """Whether both the source and the result are still in the viewer."""
        return self.source in self._viewer.layers and self.result in self._viewer.layers

    def has(self, title: str) -> bool:
        """Tell whether one of the other arrays is in the viewer."""
        return title in self._others and self._others[title] in self._viewer.layers

    def add(self, output: Output, results: Collection[Any]) -> None:
        """Add another of the run's arrays, below all its `results`."""
        if self.is_present and not self.has(output.title):
            place = next(k for k, layer in enumerate(self._viewer.layers) if layer in results)
            ours = {"metadata": self._image.metadata.for_maps} | lineage(self.source, False)
            look = like(self.source, looks=False) | {"visible": False}
            self._others[output.title] = self._insert(place, output, ours, look)

    def _name(self, output: Output) -> str:
        return f"{self._stem} {output.title}{self._suffix}"

    def _insert(
        self, place: int, output: Output, ours: dict[str, Any], look: dict[str, Any]
    ) -> Any:
        inherited = self.source.metadata.get(OURS, {})
        geometry = {key: inherited[key] for key in ("affine", "spacing") if key in inherited}
        geometry |= {"axes": self.axes, "guessed": self.settings.guessed}
        ours = geometry | {"voxel": voxel_of(self._image)} | ours
        pyramid = len(output.levels) > 1
        return insert(
            self._viewer,
            place,
            output.kind,
            output.levels if pyramid else output.levels[0],
            name=self._name(output),
            multiscale=pyramid,
            metadata=self.source.metadata | {OURS: ours, RECIPE: self.recipe.to_json()},
            **look | output.keywords,
        )
