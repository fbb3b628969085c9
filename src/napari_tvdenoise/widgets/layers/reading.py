"""Read a file as the data of layers. Nothing here touches Qt."""

from pathlib import Path

from napari_tvdenoise import io
from napari_tvdenoise.io.reading import Location, list_series, locate
from napari_tvdenoise.io.registry import is_url, split_name
from napari_tvdenoise.widgets.layers.conversion import (
    OURS,
    RECIPE,
    LayerData,
    channel_layers,
    layer_of,
    recipe_for_layer,
    stored_recipe,
)

_MOST_SERIES = 48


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
    image, is_remote = io.read(location, series=series), is_url(location)
    name = f"{split_name(Path(location).absolute())[0]} {label}".strip()
    recipe = None if is_remote else stored_recipe(Path(location))
    path = location if is_remote else str(Path(location).absolute())
    found = channel_layers(image, name) if apart else [layer_of(image, name)]
    for _, keywords, _ in found:
        keywords["metadata"][OURS] |= {"series": series, "path": path}
        if recipe:
            keywords["metadata"][RECIPE] = recipe_for_layer(recipe, keywords["metadata"][OURS])
    return found
