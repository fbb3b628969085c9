"""The fields for what the user knows of the noise and of the blur."""

from typing import Any

from napari import layers

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.psf.microscope import KINDS
from napari_tvdenoise.widgets.blurs import BLUR, GAUSSIAN, ONLY_FOR, OPTICS
from napari_tvdenoise.widgets.fields import Number, choice, layer_choice

_NOISES = {
    "Find out": "auto",
    "White: keep any grain": "white",
    "Correlated: remove the grain": "correlated",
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
    """The point spread function: a layer, a microscope's terms, or a Gaussian's widths."""

    def __init__(self, viewer: Any) -> None:
        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "PSF layer",
            "An image of a bead, of a field of beads, or of a point spread function. It may have "
            "its own voxel size.",
            "psf",
        )
        self.kind = choice(
            "microscope",
            "With no PSF layer, the blur is computed from the microscope and the voxel size.",
            [("Unknown: a Gaussian", GAUSSIAN), *((kind.capitalize(), kind) for kind in KINDS)],
            "microscope",
        )
        self.optics = {
            name: Number(title, help_text, unit, empty=empty)
            for name, (title, unit, empty, help_text) in OPTICS.items()
        }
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
        self.fields = [
            self.layer,
            self.kind,
            *self.optics.values(),
            *self.sigmas.values(),
            self.physical,
        ]

    def refresh(self, smoothed: str, unit: str) -> None:
        """Show the fields that apply."""
        self.kind.visible = is_computed = self.layer.value is None
        kind = self.kind.value
        self.physical.visible = gaussian = is_computed and kind == GAUSSIAN
        for name, field in self.optics.items():
            applies = kind in ONLY_FOR.get(name, KINDS)
            field.visible = (
                is_computed and applies and (name != "depth" or bool(self.optics["sample"].value))
            )
        for axis, field in self.sigmas.items():
            field.visible = gaussian and axis in smoothed
            field.show_unit(unit if self.physical.value else "pixels")
