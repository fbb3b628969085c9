"""From the blur's fields to a PSF, and back. Nothing here touches Qt."""

import re
from collections.abc import Mapping
from typing import Any

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io import Image
from napari_tvdenoise.io._blur import channels_of, microscope_for, stated_optics, voxel_size
from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.io._metadata import PSF_KINDS, Channel, is_transmitted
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
    "pinhole": (
        "pinhole",
        "Airy",
        "1",
        "Its diameter in Airy units: one, or one for each channel.",
    ),
    "sheet": ("sheet", "µm", "3", "The light sheet's thickness, at half height."),
}
"""For each term of a `MicroscopePSF`: its field's title, unit, empty text and help."""
ONLY_FOR = {
    "excitation": ("confocal", "two-photon"),
    "pinhole": ("confocal",),
    "sheet": ("light-sheet",),
}
_LISTS = {"wavelength": r"[,;\s]+", "excitation": r"[,;\s]+", "pinhole": r"[,;]?\s+|;"}
"""What separates the channels' values. In a pinhole, a comma alone is a decimal mark."""


def stated(image: Image) -> dict[str, str]:
    """Return the fields' values as an image's file gives them, for its fluorescence channels."""
    each = _stated_for_each(image)
    kinds = (PSF_KINDS[terms["kind"]] for terms in each if terms.get("kind") in PSF_KINDS)
    fields = {"microscope": kind} if (kind := next(kinds, None)) else {}
    for name, (title, *_) in OPTICS.items():
        if all(name in terms for terms in each):
            values = [f"{terms[name]:g}" for terms in each]
            fields[title] = ", ".join(values if len(set(values)) > 1 else values[:1])
    return fields


def _stated_for_each(image: Image) -> list[dict[str, Any]]:
    channels = [channel for channel in channels_of(image) if not is_transmitted(channel)]
    return [stated_optics(image, channel) for channel in channels or [Channel()]]


def computed_blur(told: Mapping[str, Any], image: Image, smoothed: str) -> dict[str, Any]:
    """Return the keywords of `deblur` for a PSF that is no layer."""
    kind = told.get("microscope") or stated(image).get("microscope", GAUSSIAN)
    if kind == GAUSSIAN:
        return {"psf": _gaussian(told, image, smoothed)}
    # The field can show only one kind, so channels that differ keep theirs until it is set.
    differ = len({terms.get("kind") for terms in _stated_for_each(image)}) > 1
    terms: dict[str, Any] = {"kind": told.get("microscope") if differ else kind}
    for name, (title, *_) in OPTICS.items():
        text = told.get(title, "").strip() * (kind in ONLY_FOR.get(name, [kind]))
        if text and name in _LISTS:
            terms[name] = [number(title, x) for x in re.split(_LISTS[name], text.strip(",;"))]
        elif text:
            terms[name] = index_of(text) if name in ("immersion", "sample") else number(title, text)
    return {"psf": microscope_for(image, terms).argument, "spacing": voxel_size(image)}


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
