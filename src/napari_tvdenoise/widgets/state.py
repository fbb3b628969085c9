"""What is known of each layer, from its file and from the user. Nothing here touches Qt.

It is kept beside the layer and not in a widget, so that every widget sees the same, and
none of it reaches another image.
"""

import math
import re
import warnings
import weakref
import zlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_tvdenoise import io
from napari_tvdenoise.arrays.layout import middle_plane
from napari_tvdenoise.arrays.source import ArrayLike, fetch
from napari_tvdenoise.io._image import at_index
from napari_tvdenoise.widgets.geometry import (
    OURS,
    RECIPE,
    axes_of,
    full_resolution,
    named_axes,
    stored_recipe,
    voxel_of,
)

Basis = Literal["user", "file", "layer", "guess"]
_SAME_PIXELS = 0.98
"""The correlation with its file above which a layer still holds the file's planes."""
_LARGEST_PSF = 2**21
_WIDEST_SPOT = 9
"""In pixels, the full width at half height that a bead stays below, and a cell does not."""
_MOST_SUMMED = 2**26
_SAMPLED = 16381
"""About how many of an image's pixels vouch for it."""


@dataclass(eq=False)
class LayerState:
    """One layer's description.

    Attributes
    ----------
    told
        What the user set, by the field's name. Another layer is held by its ``unique_id``.
    file
        What the layer's file adds to its metadata; None until that has been looked up.
    recipe
        The JSON that was stored with the file, if that is one of our results.
    edits
        Counts the changes to the layer's pixels.
    """

    told: dict[str, Any] = field(default_factory=dict)
    file: dict[str, Any] | None = None
    recipe: str | None = None
    edits: int = 0

    def touch(self, *_: object) -> None:
        """Note a change to the pixels."""
        self.edits += 1


_STATES: weakref.WeakKeyDictionary[Any, LayerState] = weakref.WeakKeyDictionary()


def state_of(layer: Any) -> LayerState:
    """Return a layer's description, which lasts as long as the layer."""
    if layer not in _STATES:
        ours = layer.metadata.get(OURS, {})
        told = {"noise": ours["noise"]} if ours.get("noise", "auto") != "auto" else {}
        _STATES[layer] = state = LayerState(told, None if file_of(layer) and not ours else {})
        for name in ("data", "paint"):
            if name in layer.events:
                layer.events[name].connect(state.touch)
    return _STATES[layer]


def file_of(layer: Any) -> str | None:
    """Return the path that napari read a layer from, or the layer that it is a duplicate of."""
    parent = layer.source.parent and layer.source.parent()
    return layer.source.path or (parent and file_of(parent)) or None


def array_in(layer: Any) -> ArrayLike:
    """Return a layer's pixels at full resolution."""
    return full_resolution(layer.data, layer.multiscale)


def keywords_of(layer: Any) -> dict[str, Any]:
    """Return a layer's keywords, with what its file says among the metadata."""
    keywords: dict[str, Any] = layer.as_layer_data_tuple()[1]
    file = dict(state_of(layer).file or {})
    if file.pop("shape", None) != tuple(array_in(layer).shape):
        return keywords
    if named_axes(keywords):  # The user has labelled them since.
        file.pop("axes", None)
    return keywords | {"metadata": layer.metadata | {OURS: layer.metadata.get(OURS, {}) | file}}


def axes_in(layer: Any) -> tuple[str, Basis]:
    """Return the letters of a layer's axes, and who says so."""
    state, keywords = state_of(layer), keywords_of(layer)
    ours = keywords["metadata"].get(OURS, {})
    if "axes" in state.told:
        return state.told["axes"], "user"
    if layer.ndim > 2 and (ours.get("guessed") or not named_axes(keywords)):
        return axes_of(keywords), "guess"
    return axes_of(keywords), "file" if state.file or "path" in ours else "layer"


def look_up(state: LayerState, path: str | None, data: ArrayLike, rgb: bool) -> None:
    """Read what a layer's file says of it, if it still holds the same pixels. This may be slow."""
    found: dict[str, Any] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = io.read(str(path), series=0)
            image = next((x for x in _parts(whole) if _holds(data, x)), None)
            if image and (image.axes.endswith("S") or not rgb):
                found = {
                    "shape": tuple(data.shape),
                    "guessed": image._guessed,
                    "metadata": image.metadata,
                }
                if not (image._guessed and image.axes.endswith("S") and not rgb):
                    found |= {"axes": image.axes, "voxel": voxel_of(image)}
                state.recipe = stored_recipe(Path(str(path)))
    except Exception:  # Another reader could open it and ours cannot, so its axes are a guess.
        found = {}
    state.file = found


def _parts(image: io.Image) -> Iterable[io.Image]:
    """Yield an image, and then its channels, into which napari may have split it."""
    yield image
    for k in range(image.data.shape[image.axes.index("C")] if "C" in image.axes else 0):
        yield at_index(image, "C", k)


def _holds(data: ArrayLike, image: io.Image) -> bool:
    """Compare one plane, since another reader may have ordered or turned them otherwise."""
    if tuple(data.shape) != tuple(image.data.shape):
        return False
    window = middle_plane(tuple(data.shape), image.axes)
    ours, theirs = (np.nan_to_num(fetch(x, window).astype(float)) for x in (image.data, data))
    if not (ours.std() and theirs.std()):
        return bool(ours.std() == theirs.std())
    return bool(np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > _SAME_PIXELS)


def adopt(layer: Any) -> None:
    """Give one of our results, which another reader has opened, its recipe and its scale."""
    state = state_of(layer)
    if state.file and state.recipe and RECIPE not in layer.metadata:
        layer.metadata = layer.metadata | {RECIPE: state.recipe}
        if "voxel" in state.file and np.all(np.asarray(layer.scale) == 1):
            sizes = state.file["voxel"]["spacing"]
            layer.scale = [sizes.get(a, 1.0) for a in state.file["axes"][: layer.ndim]]


def is_psf(layer: Any, image: Any) -> bool:
    """Tell an image's point spread function: by its name, or as a small crop of one tiny spot."""
    named = re.search("(?<![a-z])psf(?![a-z])", layer.name.lower())
    if named or layer.metadata.get(OURS, {}).get("is_psf"):
        return True
    data, most = array_in(layer), min(_LARGEST_PSF, math.prod(array_in(image).shape) / 2)
    if not isinstance(data, np.ndarray) or data.size > most or layer.rgb:
        return False
    pixels = np.nan_to_num(np.asarray(data, float))
    bright = np.argwhere(pixels > (pixels.max() + np.median(pixels)) / 2)
    sides = np.array(pixels.shape)
    return bool(
        len(bright)
        and np.max(np.abs(bright - (sides - 1) / 2) / sides) < 0.3
        and np.ptp(bright[:, -2:], axis=0).max() < _WIDEST_SPOT
    )


def origin_of(layer: Any, present: Iterable[Any]) -> Any:
    """Return the layer that a result, a map or a preview was made from, or else the layer."""
    source = layer.metadata.get(OURS, {}).get("source")
    return next((other for other in present if str(other.unique_id) == source), layer)


def version_of(layer: Any) -> Hashable:
    """Return what changes with a layer's pixels.

    Undoing a brush stroke sends no event, nor does an edit of an array in place. So labels in
    memory count by their contents, and other arrays by a sample of theirs as well.
    """
    data = layer.data
    if "paint" in layer.events and isinstance(data, np.ndarray) and data.nbytes <= _MOST_SUMMED:
        return zlib.crc32(np.ascontiguousarray(data).data), data.shape
    if type(data) is np.ndarray:
        sample = data.flat[:: data.size // _SAMPLED | 1]
        return state_of(layer).edits, zlib.crc32(sample.tobytes())
    return state_of(layer).edits
