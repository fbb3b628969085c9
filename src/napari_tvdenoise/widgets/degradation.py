"""The fields for what the user knows of the noise and of the blur."""

from typing import Any

from napari import layers

from napari_tvdenoise.io import Image
from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.layout import SPACE
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.psf import GaussianPSF
from napari_tvdenoise.widgets.fields import Number, choice, layer_choice, tick

_NOISES = {
    "Find out": "auto",
    "Gaussian": "gaussian",
    "Photon (Poisson-Gaussian)": "poisson-gaussian",
    "Rician (magnitude MRI)": "rician",
}


class NoiseFields:
    """What the user knows of the noise. Whatever is left empty is measured."""

    def __init__(self) -> None:
        self.kind = choice(
            "noise",
            "The kind of noise. Magnitude MRI is Rician, which is not detected by itself.",
            list(_NOISES.items()),
            "noise",
        )
        self.sigma = Number(
            "sigma", "The noise's standard deviation.", "intensity", empty="measured"
        )
        self.gain = Number(
            "gain", "The rise in intensity for one photon.", "intensity", empty="measured"
        )
        self.offset = Number(
            "offset", "The intensity with no light. Used with a gain.", "intensity", empty="0"
        )
        self.read = Number(
            "read noise", "The noise with no light. Used with a gain.", "intensity", empty="0"
        )
        self.fields = [self.kind, self.sigma, self.gain, self.offset, self.read]
        self.kind.changed.connect(self.refresh)

    def refresh(self) -> None:
        """Show the numbers that the kind of noise has."""
        self.sigma.visible = self.kind.value in ("gaussian", "rician")
        for field in (self.gain, self.offset, self.read):
            field.visible = self.kind.value == "poisson-gaussian"

    def value(self) -> str | Noise:
        """Return the ``noise`` keyword."""
        kind = self.kind.value
        if kind == "poisson-gaussian" and (gain := self.gain.number()) is not None:
            return Noise(kind, 0.0, gain, self.offset.number() or 0.0, self.read.number() or 0.0)
        if kind in ("gaussian", "rician") and (sigma := self.sigma.number()) is not None:
            return Noise(kind, sigma)
        return str(kind)


class BlurFields:
    """The point spread function: a layer, or a Gaussian's widths."""

    def __init__(self, viewer: Any) -> None:
        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "PSF layer",
            "A measured point spread function, centred, with the image's voxel size. "
            "With none, the blur is a Gaussian.",
            "psf",
        )
        self.sigmas = {
            a: Number(f"blur {a}", f"The Gaussian's standard deviation along {a}.", value=1.5)
            for a in SPACE
        }
        self.physical = choice(
            "blur unit",
            "Whether the widths are in pixels, or in the unit of the voxel size.",
            [("pixels", False), ("as the voxel size", True)],
            "blur_unit",
        )
        self.non_negative = tick(
            "Never below zero", "Keep the result at or above zero.", name="non_negative"
        )
        self.fields = [self.layer, *self.sigmas.values(), self.physical, self.non_negative]

    def refresh(self, smoothed: str, unit: str) -> None:
        """Show the widths that apply."""
        self.physical.visible = gaussian = self.layer.value is None
        for axis, field in self.sigmas.items():
            field.visible = gaussian and axis in smoothed
            field.show_unit(unit if self.physical.value else "pixels")

    def gaussian(self, image: Image, smoothed: str) -> GaussianPSF:
        """Return the Gaussian, in pixels along each of the image's axes."""
        sizes = known_spacing(image) if self.physical.value else {}
        return GaussianPSF(
            [
                (self.sigmas[a].number() or 0.0) / sizes.get(a, 1.0)
                if a in smoothed and a in SPACE
                else 0.0
                for a in image.axes
            ]
        )
