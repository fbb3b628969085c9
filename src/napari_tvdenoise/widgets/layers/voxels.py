"""A voxel size that was typed: what it makes of an image, and of its layer. No Qt here."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io import Image
from napari_tvdenoise.io.image import known_spacing, length_unit, resized, space_of
from napari_tvdenoise.io.units import METRES, unit_named
from napari_tvdenoise.widgets.layers.conversion import OURS, provenance_in, voxel_of
from napari_tvdenoise.widgets.layers.parsing import number
from napari_tvdenoise.widgets.layers.state import VOXEL_UNIT, Rescaling, state_of, voxel_field

USUAL_UNIT = "micrometer"


def stated_sizes(image: Image) -> dict[str, float]:
    """Return an image's voxel size, less the ones with no unit that napari gives every layer."""
    sizes = {a: image.spacing[a] for a in space_of(image) if a in image.spacing}
    if length_unit(image) or any(sizes.get(a, 1) != 1 for a in "YX"):
        return sizes
    return {a: size for a, size in sizes.items() if size != 1}


def sized(image: Image, overrides: Mapping[str, Any]) -> Image:
    """Return an image with the voxel size that was typed.

    Pixels are square unless both sides are given. A depth alone is a multiple of the pixel,
    and so has no unit.
    """
    unit = overrides.get(VOXEL_UNIT, length_unit(image) or USUAL_UNIT)
    texts = {a: overrides.get(voxel_field(a), "").strip() for a in space_of(image)}
    typed = {a: _length(voxel_field(a), text, unit) for a, text in texts.items() if text}
    sizes = stated_sizes(image) | typed
    if not sizes or not (typed or VOXEL_UNIT in overrides):
        return image
    side = sizes.get("X", sizes.get("Y"))
    sizes = {a: side or 1.0 for a in "YX" if a in image.axes} | sizes
    return replace(
        resized(image, sizes),
        spacing={a: size for a, size in image.spacing.items() if a not in SPACE} | sizes,
        units={**image.units, **dict.fromkeys(SPACE, unit if side else "")},
    )


def _length(title: str, text: str, unit: str) -> float:
    """Read a length in a unit. It may name another, as in "130 nm"."""
    parts = re.fullmatch(r"(.*?)\s*([^\W\d_]*)", text, re.DOTALL)
    assert parts is not None
    own = unit_named(parts[2])
    if own in METRES and not unit:
        raise ValueError(f"{title} is in {parts[2]}, so choose a unit for the voxel size")
    size = number(title, parts[1] if own in METRES else text)
    if size is None or size <= 0:
        raise ValueError(f"{title} must be a length above 0, not {text!r}")
    return size * (METRES[own] / METRES[unit] if own in METRES else 1)


def rescale(layer: Any, image: Image, companions: Iterable[Any]) -> bool:
    """Draw a layer at an image's voxel size, and tell whether that moved it.

    Those of its `companions` that lay on it pixel for pixel go on doing so. A deconvolution is
    only drawn so, and keeps the voxel size that its PSF was made for.
    """
    state, axes = state_of(layer), image.axes[: layer.ndim]
    first = state.rescaling.before if state.rescaling else _placement(layer)
    sizes, length = {**image.spacing, **known_spacing(image)}, length_unit(image) or "pixel"
    steps = np.array([sizes.get(a, 1.0) for a in axes])
    if np.all(first["scale"] == 1):  # Then any voxel size that it had was in its affine.
        steps /= np.linalg.norm(first["affine"][:-1, :-1], axis=0)
    scale = np.copysign(steps, first["scale"])
    units = [length if a in SPACE else image.units.get(a, "pixel") for a in axes]
    old = np.array(layer.scale)
    is_same = np.array_equal(old, scale) and [str(unit) for unit in layer.units] == units
    state.rescaling = Rescaling(first, tuple(scale))
    for other in (layer, *companions):
        ours, made = other.metadata.get(OURS, {}), provenance_in(other.metadata)
        follows = other is not layer and not (made and made.is_size_fixed)
        if follows and "voxel" in ours and ours["axes"] == image.axes:
            other.metadata = other.metadata | {OURS: ours | {"voxel": voxel_of(image)}}
        lay_on_it = other.ndim <= layer.ndim and np.array_equal(other.scale, old[-other.ndim :])
        if lay_on_it and not is_same:
            other.scale, other.units = scale[-other.ndim :], units[-other.ndim :]
    return not is_same


def _placement(layer: Any) -> dict[str, Any]:
    return {
        "scale": np.array(layer.scale),
        "units": layer.units,
        "affine": np.array(layer.affine.affine_matrix),
    }
