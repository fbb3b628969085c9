"""The fields for the point spread function: a layer, a microscope, or a Gaussian."""

from collections.abc import Sequence
from typing import Any

from napari import layers

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.widgets.controls.fields import MISSING, Number, choice, layer_choice, message
from napari_tvdenoise.widgets.settings.optics import (
    GAUSSIAN,
    MICROSCOPES,
    OBJECTIVES,
    ONLY_FOR,
    OPTICS,
    in_words,
    width_field,
)

_USUAL = "na", "immersion", "wavelength"


class BlurFields:
    """All that a PSF needs, in `usual`, and the terms that have defaults, in `rare`."""

    def __init__(self, viewer: Any) -> None:
        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "PSF layer",
            "An image of a bead, of a field of beads, or of a point spread function. It may have "
            "its own voxel size.",
            "psf",
        )
        kinds = [(kind.capitalize(), kind) for kind in MICROSCOPES]
        self.kind = choice(
            "microscope",
            "With no PSF layer, the blur is computed from the microscope and the voxel size.",
            [("Choose…", ""), *kinds, ("Unknown: a Gaussian", GAUSSIAN)],
            "microscope",
        )
        self.objective = choice(
            "objective",
            "Fills in the NA and the immersion. For any other objective, type those.",
            [("Choose, or type below", ""), *((name, name) for name in OBJECTIVES)],
            "objective",
        )
        self.optics = {
            name: Number(title, help_text, unit, empty=empty)
            for name, (title, unit, empty, help_text) in OPTICS.items()
        }
        self.sigmas = {
            a: Number(width_field(a), f"The Gaussian's standard deviation along {a}.")
            for a in SPACE
        }
        self.physical = choice(
            "blur unit",
            "Whether the widths are in pixels, or in the unit of the voxel size.",
            [("pixels", False), ("as the voxel size", True)],
            "blur_unit",
        )
        self.hint = message("needed")
        self.usual = [
            self.layer,
            self.kind,
            self.objective,
            *(self.optics[name] for name in _USUAL),
            *self.sigmas.values(),
            self.physical,
        ]
        self.rare = [field for name, field in self.optics.items() if name not in _USUAL]
        self.fields = [*self.usual, *self.rare]

    def refresh(self, smoothed: str, unit: str) -> None:
        """Show the fields that apply."""
        self.kind.visible = is_computed = self.layer.value is None
        kind = self.kind.value
        self.physical.visible = is_gaussian = is_computed and kind == GAUSSIAN
        self.objective.visible = is_optical = is_computed and not is_gaussian
        for name, field in self.optics.items():
            applies = kind in ONLY_FOR.get(name, [kind])
            has_use = name != "depth" or bool(self.optics["sample"].value)
            field.visible = is_optical and applies and has_use
        for axis, field in self.sigmas.items():
            field.visible = is_gaussian and axis in smoothed
            field.show_unit(unit if self.physical.value else "pixels")

    def show_hint(self, missing: Sequence[str], is_recalled: bool) -> None:
        """Say which fields are still empty, and if the others were filled from memory."""
        parts = ["As for the last image: check the emission."] if is_recalled else []
        if missing:
            parts.append(in_words(missing))
        self.hint.value, self.hint.visible = " ".join(parts), bool(parts)
        self.hint.native.setStyleSheet(f"border-left: 3px solid {MISSING}; padding-left: 2px")
