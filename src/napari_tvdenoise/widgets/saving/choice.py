"""Which layers are an image's result, and what to say on saving them. Nothing here touches Qt."""

from typing import Any, NamedTuple

from napari_tvdenoise.io import Image
from napari_tvdenoise.io.image import known_spacing, length_unit
from napari_tvdenoise.recipe import Task
from napari_tvdenoise.widgets.layers.channels import (
    LayerGroup,
    channels_by_layer,
    count_channels,
    membership_of,
)
from napari_tvdenoise.widgets.layers.conversion import OURS, Provenance, channel_name, provenance_in
from napari_tvdenoise.widgets.layers.stacking import results_of
from napari_tvdenoise.widgets.layers.state import keywords_of, origin_of
from napari_tvdenoise.widgets.settings import changes
from napari_tvdenoise.widgets.settings.snapshot import Settings

MIXED_RUNS = "The channels that you selected come from different runs."


class Chosen(NamedTuple):
    """A result's layer, the layer that it is the result for, and how it was made."""

    layer: Any
    source: Any
    made: Provenance


def result_for(viewer: Any, group: LayerGroup, task: Task) -> list[Chosen]:
    """Return the channels of one run: that which is selected, or else the task's on show.

    A channel from another run takes part only if it is selected itself.
    """
    present, selection = viewer.layers, viewer.layers.selection
    found = [x for source in group.layers for x in _chosen(results_of(viewer, source), source)]
    found = found or [x for layer in group.layers for x in _chosen([layer], layer)]
    if not found:
        return []
    selected_runs = {made.run for x in selection if (made := provenance_in(x.metadata))}
    run = max(
        found,
        key=lambda x: (
            x.made.run in selected_runs,
            x.made.task == task,
            x.layer.visible,
            present.index(x.layer),
        ),
    ).made.run
    taken = [x for x in found if x.made.run == run or x.layer in selection]
    taken.sort(key=lambda x: (x.layer in selection, x.made.run == run))
    best = {x.source: x for x in taken}
    chosen = [best[source] for source in group.layers if source in best]
    known = {x.layer for x in found}
    lone = (layer for layer in present if origin_of(layer, present) is layer and layer not in known)
    # A channel's result still belongs to its run after its source has been removed.
    orphans = [x for layer in lone for x in _chosen([layer], layer) if x.made.run == run]
    return sorted([*chosen, *orphans], key=_place) if orphans else chosen


def _chosen(layers: list[Any], source: Any) -> list[Chosen]:
    images = (x for x in layers if x.metadata.get(OURS, {}).get("stands_in"))
    return [Chosen(x, source, made) for x in images if (made := provenance_in(x.metadata))]


def _place(chosen: Chosen) -> int:
    member = membership_of(chosen.layer)
    return member.number if member else 0


def on_channels(viewer: Any, group: LayerGroup, result: list[Chosen]) -> list[str]:
    """Warn if a result is not all the channels of one run on the whole image."""
    said = [MIXED_RUNS] if len({x.made.run for x in result}) > 1 else []
    layers = group.described, *(x.layer for x in result)
    if len(result) < (total := max(count_channels(x, viewer.layers) for x in layers)):
        sources = {x.source for x in result}
        channels = channels_by_layer(viewer.layers)[group.described]
        names = ", ".join(channel_name(keywords_of(x)) for x in channels if x not in sources)
        lacking = f": it lacks {names}" if names else ""
        said.append(f"It has only {len(result)} of the image's {total} channels{lacking}.")
    return said


def changed_since(result: list[Chosen], like: Image, group: LayerGroup, now: Settings) -> list[str]:
    """Return the labels of the settings that are not as in a result, which is `like` an image."""
    names = []
    for layer, source, made in result:
        if layer is not source and made.task == now.task:
            names += changes.changed(made.settings, changes.record(now, group.layers.index(source)))
    if _voxel(like) != _voxel(now.image):
        names.append("spacing")
    return list(map(changes.label, dict.fromkeys(names)))


def _voxel(image: Image) -> tuple[object, dict[str, str]]:
    return length_unit(image), {axis: f"{size:.5g}" for axis, size in known_spacing(image).items()}
