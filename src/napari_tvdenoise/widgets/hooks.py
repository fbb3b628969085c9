"""The reader, the writer and the samples that napari.yaml names."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_tvdenoise import io, samples
from napari_tvdenoise.io._formats import split_name
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.result import Result
from napari_tvdenoise.widgets.geometry import (
    OURS,
    RECIPE,
    axes_of,
    full_resolution,
    image_of,
    layer_of,
)

LayerData = tuple[Any, dict[str, Any], str]


def read_layer(path: str | Path, series: int | None = None) -> LayerData:
    """Open any format that `io.read` does, with its voxel size and axis labels."""
    image = io.read(path, series=series)
    data, keywords, kind = layer_of(image, split_name(image._files[0].absolute())[0])
    keywords["metadata"][OURS]["series"] = series
    return data, keywords, kind


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]]:
    """Return the reader. DICOM files opened as a stack are read as their folder's series."""

    def read(paths: str | Sequence[str]) -> list[LayerData]:
        if isinstance(paths, str | Path):
            return [read_layer(paths)]
        if len(paths) > 1 and split_name(Path(paths[0]))[2] == "dicom":
            return [read_layer(Path(paths[0]).parent)]
        return [read_layer(each) for each in paths]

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


def head() -> list[LayerData]:
    """Return an MRI-like phantom with Rician noise."""
    return _sample(samples.head(), "rician")


def photograph() -> list[LayerData]:
    """Return a real picture with texture."""
    return _sample(samples.photograph())


def blurred() -> list[LayerData]:
    """Return a blurred picture and its PSF."""
    return _sample(samples.blurred())
