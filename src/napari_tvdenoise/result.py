"""What the public functions return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE, TEXTURE
from napari_tvdenoise.source import ArrayLike
from napari_tvdenoise.tiling.blocks import Tiling


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, with its weight maps and its recipe.

    The arrays are NumPy arrays if the input was one, and lazy dask arrays otherwise.
    Compute lazy ones together, with `dask.compute` or `io.write`, to solve just once.

    Attributes
    ----------
    image
        In the input's shape and units.
    maps
        The model's weight maps, each in the input's shape. They are 0 where pixels were
        left as they were.
    recipe
        Gives the same pixels again through `apply`.
    texture
        From `decompose`, the input less `image`. Otherwise None.
    axes
        One letter for each axis of the arrays.
    """

    image: ArrayLike = field(repr=False)
    maps: dict[str, ArrayLike] = field(repr=False)
    recipe: Recipe
    texture: ArrayLike | None = field(default=None, repr=False)
    axes: str = ""
    _tiling: Tiling | None = field(default=None, repr=False)


def gather_result(
    outputs: Mapping[str, ArrayLike], recipe: Recipe, axes: str, tiling: Tiling | None = None
) -> Result:
    """Sort a job's outputs into a result. A lazy one keeps its tiling, for storing."""
    maps = dict(outputs)
    image, texture = maps.pop(IMAGE), maps.pop(TEXTURE, None)
    return Result(image, maps, recipe, texture, axes, tiling)
