"""Point spread functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.layout import SPACE, Layout
from napari_tvdenoise.source import ArrayLike, as_array, fetch

MAX_PSF_SIZE = 2**21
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
        _check_size([2 * radius + 1 for radius in radii])
        profiles = [
            np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2)
            for sigma, radius in zip(sigmas, radii, strict=True)
        ]
        kernel = reduce(np.multiply.outer, profiles)
        return np.asarray(kernel / kernel.sum())


def read_psf(psf: GaussianPSF | ArrayLike, layout: Layout) -> NDArray[np.float64]:
    """Check a PSF, and return it normalised, with the smoothed axes in their order."""
    smoothed = [a for a in layout.axes if a in layout.smooth]
    space = [a for a in layout.axes if a in SPACE]
    if isinstance(psf, GaussianPSF):
        kernel = psf.kernel(len(set(smoothed) & set(SPACE)) or len(smoothed))
    else:
        psf = as_array("psf", psf, "biuf")
        _check_size(psf.shape)
        kernel = _normalised(fetch(psf, tuple(slice(0, n) for n in psf.shape)).astype(float))
    for letters in (smoothed, list(layout.axes), space, smoothed[-kernel.ndim :]):
        if len(letters) == kernel.ndim:
            break
    else:
        raise ValueError(
            f"psf has {kernel.ndim} axes, but the image is smoothed along "
            f"{''.join(smoothed)!r}: give a PSF with those axes"
        )
    for axis, letter in enumerate(letters):
        if letter not in smoothed and kernel.shape[axis] > 1:
            if layout.length(letter) > 1:
                raise ValueError(
                    f"psf spreads along {letter}, which is not smoothed: add {letter} to "
                    "smooth, or give a PSF that is flat along it"
                )
            kernel = kernel.sum(axis=axis, keepdims=True)
    sides = dict(zip(letters, kernel.shape, strict=True))
    shape = [sides.get(a, 1) for a in layout.smooth]
    if all(side > layout.length(a) for a, side in zip(layout.smooth, shape, strict=True)):
        raise ValueError(
            f"psf of shape {kernel.shape} is larger than the image of shape {layout.shape} "
            "along every axis: crop the PSF, and check the order of the arguments"
        )
    order = np.argsort([layout.smooth.find(a) for a in letters], kind="stable")
    return kernel.transpose(order).reshape(shape)


def spread(psf: NDArray[Any]) -> list[float]:
    """Return the root mean square distance from a PSF's centre, along each axis."""
    weights = np.abs(psf) / np.abs(psf).sum()
    indices: Any = np.indices(psf.shape, sparse=True)
    return [
        math.sqrt(np.sum(weights * (index - side // 2) ** 2))
        for index, side in zip(indices, psf.shape, strict=True)
    ]


def _check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_PSF_SIZE:
        raise ValueError(
            f"psf of shape {tuple(shape)} has more than {MAX_PSF_SIZE:,} pixels: crop it "
            "about its centre"
        )


def _normalised(kernel: NDArray[np.float64]) -> NDArray[np.float64]:
    if not np.isfinite(kernel).all():
        raise ValueError("psf must be finite, but holds NaN or infinity")
    total = kernel.sum()
    if total <= 0.1 * np.abs(kernel).sum():
        raise ValueError(
            f"psf must be mostly positive and sum to more than 0, but sums to {total:g}: "
            "was too much background subtracted?"
        )
    return np.asarray(kernel / total)
