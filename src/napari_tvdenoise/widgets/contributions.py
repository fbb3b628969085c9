"""The reader, the writer and the samples that napari.yaml names."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_tvdenoise import io, samples
from napari_tvdenoise.io.registry import ZARR_MARKERS, every_format, format_at
from napari_tvdenoise.widgets.layers.conversion import OURS, LayerData, layer_of
from napari_tvdenoise.widgets.layers.reading import read_layers
from napari_tvdenoise.widgets.saving import files

_AS_ONE_LAYER = "zarr", "nifti", "mrc", "dicom"
"""Programs count on one layer from these, whatever their channels."""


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
    return write_channels(path, [(data, state, "image")])


def write_channels(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save some layers as the channels of one image, each with its name and its colour."""
    members = [state["metadata"].get(OURS, {}).get("channel") for _, state, _ in layers]
    if all(members) and len({member.image for member in members}) == 1:
        layers = sorted(layers, key=lambda layer: layer[1]["metadata"][OURS]["channel"].number)
    content, like, lost_recipe = files.saveable([(data, state) for data, state, _ in layers])
    # napari's dialog has already asked about replacing a file.
    written = io.write(path, content, like=like, overwrite=True)
    if lost_recipe:
        warnings.warn(files.NO_RECIPE, stacklevel=2)
    return [str(file) for file in written]


def _sample(sample: samples.Example, noise: str = "auto") -> list[LayerData]:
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


def light_sheet() -> list[LayerData]:
    """Return a plane with shadows to remove."""
    return _sample(samples.light_sheet())


def head() -> list[LayerData]:
    """Return an MRI-like phantom with Rician noise."""
    return _sample(samples.head(), "rician")


def photograph() -> list[LayerData]:
    """Return a real picture with texture."""
    return _sample(samples.photograph())


def blurred() -> list[LayerData]:
    """Return a blurred picture and its PSF."""
    return _sample(samples.blurred())
