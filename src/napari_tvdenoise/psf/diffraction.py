"""Scalar diffraction at a round, evenly lit pupil. Lengths are in µm."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_tvdenoise.psf.kernels import Kernel


class Objective(NamedTuple):
    """A lens, and a point at some depth in a sample whose index may not be the immersion's."""

    na: float
    immersion: float
    sample: float
    depth: float

    @property
    def aperture(self) -> float:
        """The part of the NA that light from within the sample can fill."""
        return min(self.na, self.sample)

    def airy_radius(self, wavelength: float) -> float:
        """Return the radius of the first dark ring."""
        return 0.61 * wavelength / self.aperture

    def axial_zero(self, wavelength: float) -> float:
        """Return the distance from the focus to the first dark point on the axis."""
        return wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))

    def intensity(self, wavelength: float, z: Kernel, radii: Kernel) -> Kernel:
        """Return the image of the point, shaped (z, radii). z is 0 where it is brightest."""
        search = np.linspace(-1, 1, 401) * (self.depth * abs(self.immersion - self.sample) * 2)
        search -= self.depth * self.immersion / self.sample
        focus = search[self._intensity(wavelength, search, np.zeros(1))[:, 0].argmax()]
        return self._intensity(wavelength, z + focus, radii)

    def _intensity(self, wavelength: float, z: Kernel, radii: Kernel) -> Kernel:
        """Sum plane waves over rings of the pupil, with the stage z from the coverslip."""
        k = 2 * math.pi / wavelength
        turns = (np.abs(z).max() + self.depth + radii.max()) * self.immersion / wavelength
        nodes, weights = special.roots_legendre(64 + min(math.ceil(3 * turns), 2000))
        # Even in angle, since the phase is steep at the rim of the pupil.
        angle = (nodes + 1) * math.pi / 4
        sine, weights = self.aperture * np.sin(angle), weights * np.sin(2 * angle)
        path = np.outer(z, np.sqrt(self.immersion**2 - sine**2))
        path += self.depth * np.sqrt(self.sample**2 - sine**2)
        field = (weights * np.exp(1j * k * path)) @ special.j0(k * np.outer(sine, radii))
        return np.asarray(np.abs(field) ** 2)


def through_pinhole(profiles: Kernel, radii: Kernel, pinhole: float) -> Kernel:
    """Return the light through a pinhole of some radius, centred at each of evenly spaced radii."""
    step = radii[1] - radii[0]
    rings = radii + step / 2
    centres = np.maximum(radii, step / 1000)
    cosines = np.add.outer(rings**2, centres**2 - pinhole**2) / (2 * np.outer(rings, centres))
    arcs = rings[:, None] * np.arccos(np.clip(cosines, -1, 1))
    between = np.pad((profiles[:, 1:] + profiles[:, :-1]) / 2, [(0, 0), (0, 1)])
    return np.asarray(between @ arcs)
