"""What follows a solve: giving back the intensity that it lost."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from napari_tvdenoise.arrays.filters import box_mean, gaussian
from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.solvers.grid import Array

_TRUNCATE = 3.0
_FLUX_WIDTH = 1.5
"""In pixels, the blur under which what was removed is given back."""
_GROUND_WIDTH = 4.0
_EVENT_WIDTH = 1.4
_PATCH = 7
OUTRIGHT_REACH = _PATCH // 2 + 2
_SURE = 4.0, 6.0
"""In sigmas of a patch's mean, where none and where all of a residual is given back."""
_OUTLINE = 0.1
"""In sigmas, the contrast above which what is given back follows an object's outline."""
_OBJECT = 0.07, 0.17
"""In sigmas, how far the result stands above its ground where none, and all, is given back."""


def blur(image: Array, valid: Array | None, sigmas: Sequence[float]) -> Array:
    """Return the Gaussian mean of the valid pixels, along the last axes."""
    if valid is not None:
        total, count = (
            blur(x, None, sigmas) for x in (np.where(valid, image, 0), valid.astype(image.dtype))
        )
        return total / np.maximum(count, 1e-12)
    return gaussian(image, sigmas, truncate=_TRUNCATE)


def blur_reach(sigma: float) -> int:
    """Return how far `blur` looks."""
    return math.floor(_TRUNCATE * sigma + 0.5)


def flux_widths(letters: str, factors: Sequence[float]) -> list[float]:
    """Return the blur of `lost_flux` along each axis. Each frame keeps its own light."""
    return [_FLUX_WIDTH * h * (a in SPACE) for a, h in zip(letters, factors, strict=True)]


def flux_reach(width: float) -> int:
    """Return how far `lost_flux` looks along an axis."""
    return blur_reach(width) + blur_reach(width * _GROUND_WIDTH / _FLUX_WIDTH)


def lost_outright(residual: Array, valid: Array | None, sigma: Array | float) -> Array:
    """Return the part of each plane's residual that is too strong, over a patch, to be noise.

    What happens in one frame alone counts for little in the error of a whole series, so the
    best use of its neighbours may erase it: a spot that jumps, or a frame that was jolted.
    """
    planes = np.where(True if valid is None else valid, residual, 0).reshape(
        -1, *residual.shape[-2:]
    )
    mean = box_mean(planes, (_PATCH, _PATCH), mode="constant")
    size = np.abs(mean, out=mean).reshape(residual.shape) * (_PATCH / sigma)
    for plane, sigmas in zip(planes, size.reshape(planes.shape), strict=True):
        if sigmas.max() <= _SURE[0]:
            plane[...] = 0
            continue
        share = np.clip((sigmas - _SURE[0]) / (_SURE[1] - _SURE[0]), 0, 1)
        plane[...] = blur(plane, None, (1, 1)) * ndimage.uniform_filter(
            ndimage.maximum_filter(share, 3), 3
        )
    return planes.reshape(residual.shape)


def lost_events(
    data: Array, result: Array, valid: Array | None, sigma: Array, widths: Sequence[float]
) -> Array:
    """Return what to add to frames that were denoised together, for events to keep their height.

    An event need not stand out from its ground, so the residual is given back everywhere. A
    blur would spill it over the object's outline. He's guided filter does not: around each
    pixel it fits the residual with a multiple of the result, and a constant.
    """
    widths = [w * _EVENT_WIDTH / _FLUX_WIDTH for w in widths]
    mean = partial(blur, valid=valid, sigmas=widths)
    # A variance from mean squares needs the digits.
    scene = np.where(True if valid is None else valid, result, 0).astype(float)
    with np.errstate(invalid="ignore", over="ignore"):
        residual = data - scene
        level, lost = mean(scene), mean(residual)
        contrast = np.maximum(mean(scene * scene) - level * level, 0) + (_OUTLINE * sigma) ** 2
        slope = (mean(scene * residual) - level * lost) / contrast
        return mean(slope) * scene + mean(lost - slope * level)


def lost_flux(
    data: Array, result: Array, valid: Array | None, sigma: Array | None, widths: Sequence[float]
) -> Array:
    """Return what to add to a result, for objects to have the summed intensity of the data.

    That is the residual, blurred. It brings noise with it, so where the noise's `sigma` is
    known it is given back only around what stands out from its ground.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        lost = blur(data - result, valid, widths)
    if sigma is None:
        return lost
    ground = blur(result, valid, [w * _GROUND_WIDTH / _FLUX_WIDTH for w in widths])
    standing = np.abs(result - ground) / sigma
    # Each further axis under the blur averages more noise away, so fainter objects count.
    quieter = math.prod(max(2 * math.sqrt(math.pi) * w, 1) for w in widths[:-2]) ** 0.5
    around = quieter * blur(standing, valid, widths)
    return lost * np.clip((around - _OBJECT[0]) / (_OBJECT[1] - _OBJECT[0]), 0, 1)
