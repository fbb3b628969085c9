"""A Gaussian point spread function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.psf.kernels import check_size

_WIDEST_SIGMA = 100


@dataclass(frozen=True)
class GaussianPSF:
    """A Gaussian blur, cut off at four standard deviations as SciPy's is.

    Parameters
    ----------
    sigma
        The standard deviation in pixels: one number for all the smoothed axes of space,
        or one for each of them (or for each of the image's axes), in the image's order.

    Examples
    --------
    >>> GaussianPSF((2.0, 0.5)).kernel(2).shape
    (17, 5)
    """

    sigma: float | Sequence[float]

    def __post_init__(self) -> None:
        sigma = np.asarray(self.sigma)
        if sigma.dtype.kind not in "iuf" or sigma.ndim > 1 or not sigma.size:
            raise TypeError(f"sigma must be a number or one for each axis, not {self.sigma!r}")
        if not np.all((sigma >= 0) & (sigma <= _WIDEST_SIGMA)):
            raise ValueError(
                f"the PSF's sigma must be from 0 to {_WIDEST_SIGMA} pixels, not {self.sigma!r}"
            )
        plain = tuple(map(float, sigma)) if sigma.ndim else float(sigma)
        object.__setattr__(self, "sigma", plain)

    def kernel(self, ndim: int) -> NDArray[np.float64]:
        """Return the blur as an array, with `ndim` axes if `sigma` is one number."""
        sigmas = self.sigma if isinstance(self.sigma, Sequence) else [self.sigma] * ndim
        radii = [int(4 * sigma + 0.5) for sigma in sigmas]
        check_size([2 * radius + 1 for radius in radii])
        profiles = [
            np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2)
            for sigma, radius in zip(sigmas, radii, strict=True)
        ]
        kernel = reduce(np.multiply.outer, profiles)
        return np.asarray(kernel / kernel.sum())
