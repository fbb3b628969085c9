"""The fields for what the user knows of the noise and of the blur."""

from typing import Any

from napari import layers

from napari_tvdenoise.layout import SPACE
from napari_tvdenoise.widgets.choices import BLUR
from napari_tvdenoise.widgets.fields import Number, choice, layer_choice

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
        self.outliers = choice(
            "hot pixels",
            "Hot and dead pixels and cosmic rays. Automatic mends those that the noise cannot "
            "explain. Mending all of them would remove single photons too.",
            [("Automatic", "auto"), ("Mend all", True), ("Leave as they are", False)],
            "outliers",
        )
        self.fields = [self.kind, self.sigma, self.gain, self.offset, self.read, self.outliers]

    def refresh(self) -> None:
        """Show the numbers that the kind of noise has."""
        self.sigma.visible = self.kind.value in ("gaussian", "rician")
        for field in (self.gain, self.offset, self.read):
            field.visible = self.kind.value == "poisson-gaussian"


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
            a: Number(f"blur {a}", f"The Gaussian's standard deviation along {a}.", value=BLUR)
            for a in SPACE
        }
        self.physical = choice(
            "blur unit",
            "Whether the widths are in pixels, or in the unit of the voxel size.",
            [("pixels", False), ("as the voxel size", True)],
            "blur_unit",
        )
        self.fields = [self.layer, *self.sigmas.values(), self.physical]

    def refresh(self, smoothed: str, unit: str) -> None:
        """Show the widths that apply."""
        self.physical.visible = gaussian = self.layer.value is None
        for axis, field in self.sigmas.items():
            field.visible = gaussian and axis in smoothed
            field.show_unit(unit if self.physical.value else "pixels")
