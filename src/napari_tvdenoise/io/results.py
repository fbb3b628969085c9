"""Tell the files that an earlier run wrote from raw data."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from napari_tvdenoise.io.formats.zarr import plate_fields
from napari_tvdenoise.io.reading import read_recipe
from napari_tvdenoise.io.registry import every_format, is_store, recipe_beside, split_name
from napari_tvdenoise.models import BY_NAME
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import MAPS, TEXTURE

COMPARISON = "comparison"
"""What follows a result's stem in the name of its picture."""


@cache
def array_names() -> frozenset[str]:
    """Return what may follow a result's stem in the names of the arrays beside it."""
    return frozenset({TEXTURE, *MAPS, *(x for model in BY_NAME.values() for x in model.maps)})


def is_result(path: Path) -> bool:
    """Tell whether there is a recipe for a file, or for the result whose slice or map it is."""
    stem, suffix, _ = split_name(path)
    tails = [*array_names(), COMPARISON, *([r"\d{4,}"] if suffix == ".dcm" else [])]
    candidates = [path]
    if beside := re.fullmatch(rf"(.+)_({'|'.join(tails)})", stem):
        endings = (ending for kind in every_format().values() for ending in kind.written)
        candidates += (path.with_name(beside[1] + ending) for ending in endings)
    return any(map(_has_recipe, candidates))


def recipe_of(path: Path) -> Recipe | None:
    """Return the recipe that a file, a store or a plate was written with, if any."""
    with suppress(Exception):  # Whatever else is there is no result of ours.
        field = plate_fields(path).get(0, "") if is_store(path) else None
        return read_recipe(path if field is None else path / field)
    return None


def _has_recipe(path: Path) -> bool:
    return recipe_of(path) is not None if is_store(path) else recipe_beside(path).is_file()
