"""The uneven light that lies under beads.

A PSF's wings are so large that a background of a thousandth of its peak would outweigh it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_tvdenoise.psf.kernels import Kernel

_OUTSIDE = 3.5
"""In widths at half height, where a bead in focus leaves only the tail of its rings."""
_DEGREES = 0, 1, 2, 4, 6
_STRAY = 5.0


class BackgroundPlane(NamedTuple):
    """A plane of light, and its standard error."""

    plane: Kernel
    doubt: float


def block_levels(image: NDArray[np.float32], block: float, share: float = 0.5) -> Kernel:
    """Return a plane of some quantile of blocks about so wide, joined smoothly."""
    counts = [max(int(side / block), 1) for side in image.shape[-2:]]
    rows = np.array_split(image[:: len(image) // 8 | 1] if image.ndim > 2 else image, counts[0], -2)
    levels = [[np.quantile(x, share) for x in np.array_split(row, counts[1], -1)] for row in rows]
    # Slopes go on beyond the outermost blocks' centres.
    padded = np.pad(np.array(levels, float), 1, "reflect", reflect_type="odd")
    along = zip(counts, image.shape[-2:], strict=True)
    places = np.meshgrid(*((np.arange(n) + 0.5) * k / n + 0.5 for k, n in along), indexing="ij")
    return np.asarray(ndimage.map_coordinates(padded, places, order=1))


def fitted_background(focus: Kernel, distances: Kernel, heights: Kernel) -> BackgroundPlane:
    """Return the simplest surface that explains what lies between the beads in a plane.

    Parameters
    ----------
    focus
        The plane in which the first bead is in focus, where its own light is least spread.
    distances
        From each bead, in its widths, shaped (beads, Y, X).
    """
    nearest = distances.min(axis=0)
    far = nearest >= min(_OUTSIDE, np.quantile(nearest, 0.5))
    # A small crop cannot tell a curved background from the bead's own wings.
    is_wide = np.quantile(distances[0], 0.25) > _OUTSIDE
    # An aperture's rings fade with the cube of the distance.
    rings = np.tensordot(heights / heights[0], np.maximum(distances, 1) ** -3.0, 1)
    fits = [
        _fit(_polynomials(focus.shape, degree), wings, focus, far)
        for degree in (_DEGREES if is_wide else _DEGREES[:2])
        for wings in ([], [rings])[: 1 + is_wide]
    ]
    return min(fits, key=lambda fit: fit[0])[1]


def _polynomials(shape: tuple[int, ...], degree: int) -> list[Kernel]:
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    return [y**i * x**j for i in range(degree + 1) for j in range(degree + 1 - i)]


def _fit(
    surfaces: list[Kernel], wings: list[Kernel], focus: Kernel, far: NDArray[np.bool_]
) -> tuple[float, BackgroundPlane]:
    """Return Schwarz's criterion for a fit that passes over stray pixels, and its surface."""
    terms, values = np.dstack(surfaces + wings)[far], focus[far]
    kept = np.ones(len(values), bool)
    for _ in range(3):
        inverse = np.linalg.pinv(terms[kept])
        misses = np.abs(values - terms @ (weights := inverse @ values[kept]))
        noise = math.sqrt(np.mean(misses[kept] ** 2))
        fitted, kept = kept, misses <= _STRAY * noise
    basis, count = np.dstack(surfaces), len(surfaces)
    covariance = noise**2 * inverse[:count] @ inverse[:count].T
    doubt = math.sqrt(np.mean(np.sum(basis @ covariance * basis, axis=-1)))
    variance = np.mean(np.where(fitted, misses, _STRAY * noise) ** 2) + 1e-30
    criterion = len(values) * math.log(variance) + len(weights) * math.log(len(values))
    return criterion, BackgroundPlane(basis @ weights[:count], doubt)
