"""Steps that only stored recipes of format 2 ask for: the blend with a Gaussian blur."""

from collections.abc import Sequence

import numpy as np

from napari_tvdenoise.recipe import Blend
from napari_tvdenoise.restoration.finishing import blur
from napari_tvdenoise.solvers.grid import Array

_AROUND = 2.0


def towards_blur(
    data: Array, result: Array, valid: Array | None, blend: Blend, factors: Sequence[float]
) -> Array:
    """Return the step from a result towards a blur of the data, shortened where it is long.

    Where the two differ by more than the limit all around, the blur has smeared an object.
    """
    step = blur(data, valid, [blend.width * h for h in factors]) - result
    with np.errstate(over="ignore"):
        excess = blur(np.square(step / blend.limit), valid, [_AROUND * h for h in factors])
    return blend.share * (step / np.maximum(excess, 1))
