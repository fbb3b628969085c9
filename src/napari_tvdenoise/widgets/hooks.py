"""The reader, the writer and the samples that napari.yaml names."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_tvdenoise import io, samples
from napari_tvdenoise.api.result import Result
from napari_tvdenoise.io._reading import Location, list_series, locate
from napari_tvdenoise.io._registry import ZARR_MARKERS, every_format, format_at, split_name
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.widgets.geometry import (
    OURS,
    RECIPE,
    axes_of,
    channel_layers,
    full_resolution,
    image_of,
    layer_of,
    stored_recipe,
)

LayerData = tuple[Any, dict[str, Any], str]
_MOST_SERIES = 48
_AS_ONE_LAYER = "zarr", "nifti", "mrc", "dicom"
"""Programs count on one layer from these, whatever their channels."""


def read_layers(
    path: str | Path, series: int | None = None, apart: bool = False
) -> list[LayerData]:
    """Open any format that `io.read` does, with its geometry and any recipe.

    Channels come `apart` as layers, or stay along an axis of one. Of several series, all
    are opened unless one is named, and only the first is visible.
    """
    location = locate(path)
    found = list_series(location) if series is None else []
    major = [k for k, each in enumerate(found) if not each.is_minor]
    if len(major) <= 1:
        return _layers(location, series, "", apart)
    if len(major) > _MOST_SERIES:
        raise ValueError(
            f"{path} holds {len(major)} series: choose one under File > IO Utilities > Open with "
            "voxel size, or treat them all with the command"
        )
    return [
        (data, keywords | {"visible": k == major[0]}, kind)
        for k in major
        for data, keywords, kind in _layers(location, k, found[k].label or f"series {k}", apart)
    ]


def _layers(location: Location, series: int | None, label: str, apart: bool) -> list[LayerData]:
    image, file = io.read(location, series=series), Path(location).absolute()
    name, recipe = f"{split_name(file)[0]} {label}".strip(), stored_recipe(file)
    found = channel_layers(image, name) if apart else [layer_of(image, name)]
    for _, keywords, _ in found:
        keywords["metadata"][OURS]["series"] = series
        keywords["metadata"] |= {RECIPE: recipe} if recipe else {}
    return found


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    """Return the reader, unless a file only has one of our suffixes.

    DICOM files opened as a stack are read as their folder's series.
    """
    first = Path(path if isinstance(path, str | Path) else path[0])
    kind = (
        format_at(first.parent if first.name in ZARR_MARKERS else first) if first.exists() else None
    )
    if first.is_file() and kind is None:
        return None
    is_composite = kind is not None and kind.name not in _AS_ONE_LAYER

    def read(paths: str | Sequence[str]) -> list[LayerData]:
        paths = [paths] if isinstance(paths, str | Path) else paths
        if len(paths) > 1 and kind is every_format()["dicom"]:
            return read_layers(first.parent)
        return [layer for each in paths for layer in read_layers(each, apart=is_composite)]

    return read


def write_layer(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """Save a layer with its geometry, and with its recipe if it is a result."""
    image = image_of(full_resolution(data, state["multiscale"]), state, axes_of(state))
    what: io.Image | Result = image
    if OURS in state["metadata"] and RECIPE in state["metadata"]:
        what = Result(image.data, {}, Recipe.from_json(state["metadata"][RECIPE]), axes=image.axes)
    # napari's dialog has already asked about replacing a file.
    return [str(file) for file in io.write(path, what, like=image, overwrite=True)]


def _sample(sample: samples.Sample, noise: str = "auto") -> list[LayerData]:
    layers = [layer_of(sample.image, sample.name)]
    layers[0][1]["metadata"][OURS]["noise"] = noise
    if sample.psf is not None:
        data, keywords, kind = layer_of(io.Image(sample.psf, "YX"), "PSF")
        keywords["metadata"][OURS]["is_psf"] = True
        layers.append((data, keywords | {"visible": False}, kind))
    return layers


def cells() -> list[LayerData]:
    """Return a fluorescence-like stack with photon noise."""
    return _sample(samples.cells())


def movie() -> list[LayerData]:
    """Return a dim time-lapse."""
    return _sample(samples.movie())


def widefield() -> list[LayerData]:
    """Return a hazy stack to deconvolve."""
    return _sample(samples.widefield())


def head() -> list[LayerData]:
    """Return an MRI-like phantom with Rician noise."""
    return _sample(samples.head(), "rician")


def photograph() -> list[LayerData]:
    """Return a real picture with texture."""
    return _sample(samples.photograph())


def blurred() -> list[LayerData]:
    """Return a blurred picture and its PSF."""
    return _sample(samples.blurred())
