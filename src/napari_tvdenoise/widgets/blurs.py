"""From the blur's fields to a PSF, and back. Nothing here touches Qt."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io import Image
from napari_tvdenoise.io._blur import microscope_for, stated_optics, voxel_size
from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.psf import GaussianPSF
from napari_tvdenoise.psf.microscope import index_of
from napari_tvdenoise.widgets.typed import number

BLUR, GAUSSIAN = "1.5", "gaussian"
OPTICS = {
    "na": ("NA", "", "required", "The numerical aperture, as written on the objective."),
    "wavelength": ("emission", "nm", "required", "Its wavelength: one, or one for each channel."),
    "immersion": ("immersion", "", "oil, water, air or 1.4", "A name, or a refractive index."),
    "sample": ("sample index", "", "as the immersion", "The sample's refractive index."),
    "depth": ("depth", "µm", "3", "How far the specimen lies from the coverslip."),
    "excitation": ("excitation", "nm", "from the emission", "The laser's wavelength."),
    "pinhole": ("pinhole", "Airy", "1", "Its diameter in Airy units."),
    "sheet": ("sheet", "µm", "3", "The light sheet's thickness, at half height."),
}
"""For each term of a `MicroscopePSF`: its field's title, unit, empty text and help."""
ONLY_FOR = {
    "excitation": ("confocal", "two-photon"),
    "pinhole": ("confocal",),
    "sheet": ("light-sheet",),
}


def stated(image: Image) -> dict[str, str]:
    """Return the fields' values as an image's file gives them."""
    terms = stated_optics(image)
    kind = {"microscope": terms.pop("kind")} if "kind" in terms else {}
    return kind | {OPTICS[k][0]: ", ".join(f"{x:g}" for x in np.ravel(v)) for k, v in terms.items()}


def computed_blur(told: Mapping[str, Any], image: Image, smoothed: str) -> dict[str, Any]:
    """Return the keywords of `deblur` for a PSF that is no layer."""
    fields = stated(image) | dict(told)
    kind = fields.get("microscope", GAUSSIAN)
    if kind == GAUSSIAN:
        return {"psf": _gaussian(told, image, smoothed)}
    terms: dict[str, Any] = {"kind": kind}
    for name, (title, *_) in OPTICS.items():
        text = fields.get(title, "").strip() * (kind in ONLY_FOR.get(name, [kind]))
        if text and name in ("wavelength", "excitation"):
            terms[name] = [number(title, part) for part in re.split(r"[,;\s]+", text.strip(",;"))]
        elif text:
            terms[name] = index_of(text) if name in ("immersion", "sample") else number(title, text)
    return {"psf": microscope_for(image, terms), "spacing": voxel_size(image)}


def _gaussian(told: Mapping[str, Any], image: Image, smoothed: str) -> GaussianPSF:
    """Return the blur, in pixels along each of the image's axes."""
    sizes = known_spacing(image) if told.get("blur_unit") else {}
    return GaussianPSF(
        [
            (number(f"blur {a}", told.get(f"blur {a}", BLUR)) or 0.0) / sizes.get(a, 1.0)
            if a in smoothed and a in SPACE
            else 0.0
            for a in image.axes
        ]
    )
