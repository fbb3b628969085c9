"""The fidelity ½‖Au - f‖² of a blur A, in SciPy's transforms."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from napari_tvdenoise.solvers.grid import Array


@dataclass(frozen=True, eq=False)
class Blur:
    """A point spread function, and how to solve with it.

    Attributes
    ----------
    psf
        Sums to 1, and has its centre at index ``side // 2`` of each smoothed axis.
    penalty
        Split Bregman's penalty, which takes the place of the energy's own step sizes.
    """

    psf: Array
    penalty: float
    non_negative: bool = False


class Convolution:
    """The blur on one tile, which is extended by the reach of the PSF.

    Light enters an image from a scene beyond its border. So the unknown covers the
    extension, where nothing is observed and the regulariser alone speaks. That assumes
    nothing about what lies outside: borders do not ring, and nothing wraps round.
    Masked pixels are unobserved in the same way.
    """

    def __init__(
        self, psf: Array, shape: tuple[int, ...], dtype: np.dtype[np.floating]
    ) -> None:
        self._axes = tuple(range(-psf.ndim, 0))
        self._shape = tuple(
            fft.next_fast_len(n + side - 1, real=True)
            for n, side in zip(shape, psf.shape, strict=True)
        )
        self._pads = [
            ((side - 1) // 2, total - n - (side - 1) // 2)
            for n, side, total in zip(shape, psf.shape, self._shape, strict=True)
        ]
        self.observed = (
            ...,
            *(
                slice(before, before + n)
                for (before, _), n in zip(self._pads, shape, strict=True)
            ),
        )
        """Cuts the tile out of the extended array."""
        kernel = np.zeros(self._shape, dtype)
        kernel[tuple(map(slice, psf.shape))] = psf
        centred = np.roll(kernel, [-(side // 2) for side in psf.shape], self._axes)
        self.transfer = self.spectrum(centred)

    def extend(self, image: Array, valid: Array | None = None) -> Array:
        """Return a first guess for the extension, and for pixels that are not valid."""
        if valid is not None:
            image = image.copy()
            for frame in np.flatnonzero(valid.any(axis=self._axes)):
                nearest = ndimage.distance_transform_edt(
                    valid[frame] == 0, return_distances=False, return_indices=True
                )
                image[:, frame] = image[:, frame][:, *nearest]
        return np.pad(image, [(0, 0), (0, 0), *self._pads], mode="symmetric")

    def coverage(self, valid: Array) -> Array:
        """Return 1 where there is an observation, and 0 on the rest of the extension."""
        return np.pad(valid, [(0, 0), *self._pads])

    def laplacian(self, factors: tuple[float, ...]) -> Array:
        """Return the spectrum of the periodic ∇ᵀ∇, which bounds the reflecting one."""
        frequencies = [
            *map(fft.fftfreq, self._shape[:-1]),
            fft.rfftfreq(self._shape[-1]),
        ]
        parts = [
            (2 * h * np.sin(np.pi * f)) ** 2
            for h, f in zip(factors, np.ix_(*frequencies), strict=True)
        ]
        total: Array = reduce(np.add, parts).astype(self.transfer.real.dtype)
        return total

    def spectrum(self, image: Array) -> Array:
        """Return the Fourier transform of an extended image."""
        spectrum: Array = fft.rfftn(image, axes=self._axes)
        return spectrum

    def image(self, spectrum: Array) -> Array:
        """Return the extended image that has this transform, which is used up."""
        image: Array = fft.irfftn(spectrum, self._shape, self._axes, overwrite_x=True)
        return image
