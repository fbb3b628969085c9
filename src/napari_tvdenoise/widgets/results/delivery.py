"""Add a run's arrays to the viewer as layers."""

import uuid
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from napari_tvdenoise.io.channels import as_channel
from napari_tvdenoise.widgets.layers.channels import LayerGroup
from napari_tvdenoise.widgets.layers.complex_data import kept
from napari_tvdenoise.widgets.layers.conversion import (
    LEGEND,
    OURS,
    RECIPE,
    Membership,
    Provenance,
    channel_name,
    memberships,
    provenance_in,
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
from napari_tvdenoise.widgets.layers.state import PLACING, array_in, file_of, keywords_of, state_of
from napari_tvdenoise.widgets.layers.voxels import stated_sizes
from napari_tvdenoise.widgets.results import messages
from napari_tvdenoise.widgets.results.appearance import LayerSpec
from napari_tvdenoise.widgets.results.parts import LayerResult
from napari_tvdenoise.widgets.settings import changes
from napari_tvdenoise.widgets.settings.tasks import TASKS


def add_results(
    viewer: Any,
    group: LayerGroup,
    account: messages.Account,
    parts: Sequence[LayerResult],
    together: Collection[Any],
) -> list["ResultLayers"]:
    """Show a result on top, as a layer for each of its image's. `together` is the whole run's."""
    settings, run = account.settings, uuid.uuid4().hex
    found = (provenance_in(x.metadata) for one in group.layers for x in results_of(viewer, one))
    earlier = [made for made in found if made and made.task == settings.task]
    number = 1 + max((made.number for made in earlier), default=0)
    is_size_fixed = TASKS[settings.task].needs_psf and bool(stated_sizes(settings.image))
    axis = settings.channel_axis
    members = [None] if axis is None else memberships(len(parts), axis)
    families = []
    for k, (source, part, member) in enumerate(zip(group.layers, parts, members, strict=True)):
        asked, before = changes.record(settings, k), provenance_in(source.metadata)
        file = before.file if before else file_of(source)
        made = Provenance(run, settings.task, number, asked, account.warnings, file, is_size_fixed)
        families.append(ResultLayers(viewer, source, account, part, made, member, together))
    return families


def _distinction(viewer: Any, source: Any, made: Provenance) -> str:
    """Return the words that tell a new result from the last of its kind."""
    found = (provenance_in(layer.metadata) for layer in results_of(viewer, source))
    earlier = [other for other in found if other and other.task == made.task]
    last = max(earlier, key=lambda other: other.number, default=None)
    return changes.distinction(last.settings, made.settings) if last else ""


class ResultLayers:
    """One run's layers for one source: the result, and its other arrays hidden below it."""

    def __init__(
        self,
        viewer: Any,
        source: Any,
        account: messages.Account,
        part: LayerResult,
        made: Provenance,
        member: Membership | None,
        together: Collection[Any],
    ) -> None:
        self._viewer, self.source, self.settings = viewer, source, account.settings
        self.recipe, self.axes = part.recipe, account.settings.layer_axes
        self._others: dict[str, Any] = {}
        self._made = made
        self._image = self.settings.image
        if member:
            self._image = as_channel(self._image, array_in(source), member.number)

        image = part.outputs[0]
        name = self._name(image, _distinction(viewer, source, made))
        ours: dict[str, Any] = {"name": name, "metadata": self._image.metadata}
        ours |= {"label": channel_name(keywords_of(source)), **kept(part.values, image.levels[0])}
        if member:
            ours |= {"channel": member, "image": f"{account.name} {image.title}"}
        look = like(source) | {"name": name, "blending": blending_on_top(viewer, source, together)}
        self.result = self._insert(len(viewer.layers), image, ours | lineage(source, True), look)
        state_of(self.result).arrays = part.arrays
        if TASKS[made.task].removes_stripes:  # The other tasks go on from it.
            stated = state_of(source).overrides.items()
            state_of(self.result).overrides |= {k: x for k, x in stated if k not in PLACING}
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
            look = like(self.source, looks=False) | {"name": self._name(output), "visible": False}
            self._others[output.title] = self._insert(place, output, ours, look)

    def _name(self, output: LayerSpec, distinction: str = "") -> str:
        """Return a name that ends in its kind and its run, since a narrow list shows the ends."""
        words = [self.source.name, f"({distinction})" * bool(distinction), output.title]
        return " ".join(filter(None, [*words, f"#{self._made.number}" * (self._made.number > 1)]))

    def _insert(
        self, place: int, output: LayerSpec, ours: dict[str, Any], look: dict[str, Any]
    ) -> Any:
        inherited = self.source.metadata.get(OURS, {})
        geometry = {key: inherited[key] for key in ("affine", "spacing") if key in inherited}
        geometry |= {"axes": self.axes, "guessed": self.settings.guessed}
        ours = geometry | {"voxel": voxel_of(self._image), "provenance": self._made} | ours
        pyramid = len(output.levels) > 1
        legend = {LEGEND: output.legend} if output.legend else {}
        theirs = {key: value for key, value in self.source.metadata.items() if key != LEGEND}
        return insert(
            self._viewer,
            place,
            output.kind,
            output.levels if pyramid else output.levels[0],
            multiscale=pyramid,
            metadata=theirs | legend | {OURS: ours, RECIPE: self.recipe.to_json()},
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
