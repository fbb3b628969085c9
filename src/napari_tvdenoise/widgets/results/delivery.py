"""Add a run's arrays to the viewer as layers."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from napari_tvdenoise.io._channels import as_channel
from napari_tvdenoise.widgets.layers.channels import LayerGroup
from napari_tvdenoise.widgets.layers.conversion import (
    LEGEND,
    OURS,
    RECIPE,
    Membership,
    channel_name,
    memberships,
    voxel_of,
)
from napari_tvdenoise.widgets.layers.stacking import (
    blending_on_top,
    insert,
    like,
    lineage,
    results_of,
    show_result,
)
from napari_tvdenoise.widgets.layers.state import array_in, keywords_of, state_of
from napari_tvdenoise.widgets.results import messages
from napari_tvdenoise.widgets.results.appearance import LayerSpec
from napari_tvdenoise.widgets.results.parts import LayerResult


def add_results(
    viewer: Any,
    group: LayerGroup,
    account: messages.Account,
    parts: Sequence[LayerResult],
    together: Collection[Any],
) -> list["ResultLayers"]:
    """Show a result on top, as a layer for each of its image's. `together` is the whole run's."""
    earlier = [x for layer in group.layers for x in results_of(viewer, layer)]
    number = 1 + max((x.metadata[OURS].get("run", 1) for x in earlier), default=0)
    axis = account.settings.channel_axis
    members = [None] if axis is None else memberships(len(parts), axis)
    return [
        ResultLayers(viewer, source, account, part, number, member, together)
        for source, part, member in zip(group.layers, parts, members, strict=True)
    ]


class ResultLayers:
    """One run's layers for one source: the result, and its other arrays hidden below it."""

    def __init__(
        self,
        viewer: Any,
        source: Any,
        account: messages.Account,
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
            self._suffix = f" ({messages.distinction(self.settings, account.recipe)}) #{number}"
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

    def add(self, output: LayerSpec, results: Collection[Any]) -> None:
        """Add another of the run's arrays, below all its `results`."""
        if self.is_present and not self.has(output.title):
            place = next(k for k, layer in enumerate(self._viewer.layers) if layer in results)
            ours = {"metadata": self._image.metadata.for_maps} | lineage(self.source, False)
            look = like(self.source, looks=False) | {"visible": False}
            self._others[output.title] = self._insert(place, output, ours, look)

    def _name(self, output: LayerSpec) -> str:
        return f"{self._stem} {output.title}{self._suffix}"

    def _insert(
        self, place: int, output: LayerSpec, ours: dict[str, Any], look: dict[str, Any]
    ) -> Any:
        inherited = self.source.metadata.get(OURS, {})
        geometry = {key: inherited[key] for key in ("affine", "spacing") if key in inherited}
        geometry |= {"axes": self.axes, "guessed": self.settings.guessed}
        ours = geometry | {"voxel": voxel_of(self._image)} | ours
        pyramid = len(output.levels) > 1
        legend = {LEGEND: output.legend} if output.legend else {}
        kept = {key: value for key, value in self.source.metadata.items() if key != LEGEND}
        return insert(
            self._viewer,
            place,
            output.kind,
            output.levels if pyramid else output.levels[0],
            name=self._name(output),
            multiscale=pyramid,
            metadata=kept | legend | {OURS: ours, RECIPE: self.recipe.to_json()},
            **look | output.keywords,
        )


class Finished(NamedTuple):
    """A run that has ended in a layer."""

    source: Any
    result: Any


class Delivery(NamedTuple):
    """What a run did to one image, and the layers that it made for each of that image's."""

    account: messages.Account
    families: list[ResultLayers]
