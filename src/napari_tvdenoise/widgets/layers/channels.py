"""Find the layers that are channels of one image. Nothing here touches Qt.

Our reader marks the channels that it opens. napari's own splitting (``channel_axis``, Split
Stack and Split RGB) leaves no mark, but its layers are slices of one array, shown as a composite.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Image

from napari_tvdenoise.arrays.layout import CHANNELS
from napari_tvdenoise.io.channels import owner_of
from napari_tvdenoise.io.registry import split_name
from napari_tvdenoise.widgets.layers.conversion import (
    MOST_CHANNELS,
    OURS,
    PREVIEW,
    Membership,
    named_axes,
)
from napari_tvdenoise.widgets.layers.state import array_in, file_of, state_of


class LayerGroup(NamedTuple):
    """The layers that are worked on as one image: a single one, or channels in their order.

    Attributes
    ----------
    described
        The one among them whose description holds for all.
    """

    layers: tuple[Any, ...]
    described: Any

    @classmethod
    def of(cls, layer: Any) -> "LayerGroup":
        """Return a layer on its own."""
        return cls((layer,), layer)

    @property
    def name(self) -> str:
        """The image's name. That of several channels is none of theirs."""
        if len(self.layers) == 1:
            return str(self.layers[0].name)
        if stated := self.described.metadata.get(OURS, {}).get("image"):
            return str(stated)
        places = zip(*(layer.name.split(" ") for layer in self.layers), strict=False)
        shared = " ".join(words[0] for words in takewhile(lambda x: len(set(x)) == 1, places))
        file = file_of(self.described)
        return shared.removesuffix(" layer") or (split_name(Path(file))[0] if file else "image")


def membership_of(layer: Any) -> Membership | None:
    """Return a layer's place in the image that it is a channel of, if that is known."""
    found = (state_of(layer).file or {}).get("channel")
    return found or layer.metadata.get(OURS, {}).get("channel")


def channels_by_layer(present: Iterable[Any]) -> dict[Any, tuple[Any, ...]]:
    """Return for each image layer all the channels of its image, itself included."""
    images = [x for x in present if isinstance(x, Image) and PREVIEW not in x.metadata]
    slices: dict[Hashable, list[Any]] = defaultdict(list)
    for layer in images:
        if (parent := _parent(layer)) is not None:
            slices[parent, tuple(array_in(layer).shape)].append(layer)
    found: dict[Any, tuple[Any, ...]] = {layer: (layer,) for layer in images}
    for layers in slices.values():
        channels = _in_order(layers)
        is_known = all(map(membership_of, channels))
        if len(channels) <= MOST_CHANNELS and (is_known or _is_composite(channels)):
            found |= dict.fromkeys(channels, channels)
    return found


def count_channels(layer: Any, present: Iterable[Any]) -> int:
    """Return how many channels a layer's image has, with any whose layers were removed."""
    member = membership_of(layer)
    return max(len(channels_by_layer(present).get(layer, ())), member.total if member else 1)


def _parent(layer: Any) -> Hashable:
    """Return what is equal for the slices of one image, or None for a layer that is no channel."""
    state, data = state_of(layer), array_in(layer)
    keywords = {"metadata": layer.metadata, "axis_labels": layer.axis_labels, "rgb": layer.rgb}
    file = state.file or {}
    axes = state.overrides.get("axes") or file.get("axes") or named_axes(keywords) or ""
    if layer.rgb or set(axes.upper()) & set(CHANNELS) or (file and "channel" not in file):
        return None
    if marked := layer.metadata.get(OURS, {}).get("channel"):
        return marked.image
    if (owner := owner_of(data)) is not None:
        return (id(owner), data.strides) if owner.size > data.size else None
    if hasattr(data, "dask"):
        inputs = getattr(data.dask, "dependencies", {}).get(data.name)
        return frozenset(inputs) if inputs and data.name.startswith("getitem") else None
    return file_of(layer)


def _in_order(layers: Sequence[Any]) -> tuple[Any, ...]:
    """Sort channels as their image has them, and leave out duplicates of a layer."""
    marks = [layer.metadata.get(OURS, {}).get("channel") for layer in layers]
    if all(marks):
        firsts = {mark.number: x for mark, x in reversed(list(zip(marks, layers, strict=True)))}
        return tuple(firsts[number] for number in sorted(firsts))
    if owner_of(array_in(layers[0])) is not None:
        firsts = {array_in(layer).ctypes.data: layer for layer in reversed(layers)}
        return tuple(firsts[address] for address in sorted(firsts))
    return tuple(sorted(layers, key=lambda x: mark.number if (mark := membership_of(x)) else 0))


def _is_composite(layers: Sequence[Any]) -> bool:
    """Tell whether some layers add up to one picture, or each have a colour of their own."""
    opaque = sum(layer.blending != "additive" for layer in layers)
    return opaque <= 1 or len({layer.colormap.name for layer in layers}) == len(layers)
