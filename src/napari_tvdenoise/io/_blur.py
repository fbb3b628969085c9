"""The PSF for an image that came from a file or a layer: from another image, or from its optics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.arrays.source import fetch
from napari_tvdenoise.io._companions import in_order
from napari_tvdenoise.io._image import Image, length_unit, space_of
from napari_tvdenoise.io._units import METRES
from napari_tvdenoise.psf import MeasuredPSF, MicroscopePSF
from napari_tvdenoise.psf.microscope import KINDS
from napari_tvdenoise.psf.spots import is_photograph

_NEEDED = {
    "kind": f"the kind of microscope ({', '.join(KINDS)})",
    "na": "the NA",
    "wavelength": "the wavelength",
    "immersion": "the immersion",
}
_SAME_SIZE = 0.01


def voxel_size(image: Image) -> dict[str, float]:
    """Return the sizes that are known, in µm unless they have no unit. A plain 1 is not known."""
    unit = length_unit(image)
    factor = METRES[unit] / METRES["micrometer"] if unit else 1.0
    sizes = {a: image.spacing[a] for a in space_of(image) if a in image.spacing}
    return {a: size * factor for a, size in sizes.items() if unit or set(sizes.values()) != {1}}


def microscope_for(image: Image, given: Mapping[str, Any]) -> MicroscopePSF:
    """Return the PSF for some terms. The image's metadata fills in those that are None."""
    terms = stated_optics(image) | {k: value for k, value in given.items() if value is not None}
    if missing := [words for name, words in _NEEDED.items() if name not in terms]:
        raise ValueError(f"the file does not tell {', or '.join(missing)}: give that for the PSF")
    return MicroscopePSF(**terms)


def stated_optics(image: Image) -> dict[str, Any]:
    """Return the terms of a `MicroscopePSF` that an image's file gives."""
    terms = vars(image.metadata.optics) | {"magnification": None}
    for name in ("wavelength", "excitation"):
        each = tuple(getattr(channel, name) for channel in image.channels)
        terms[name] = each if all(each) else None
    return {name: value for name, value in terms.items() if value}


def own_spacing(psf: Image, image: Image) -> tuple[float, ...] | None:
    """Return a PSF's voxel size in the unit of the image's, if it is known to be another."""
    theirs, ours = voxel_size(psf), voxel_size(image)
    letters = [a for a in SPACE if a in psf.axes]
    shared = theirs.keys() & ours.keys()
    if len(letters) < 2 or all(abs(theirs[a] / ours[a] - 1) < _SAME_SIZE for a in shared):
        return None
    return tuple(
        image.spacing.get(a, 1.0) * (theirs[a] / ours[a] if a in shared else 1) for a in letters
    )


def psf_from(psf: Image, image: Image) -> Any:
    """Return what `deblur` takes for a PSF that is an image, with ``known_spacing(image)``."""
    if psf.axes.replace("C", "") not in ("YX", "ZYX", "XY", "XYZ"):
        return in_order(psf, image)
    spacing = own_spacing(psf, image)
    pixels = fetch(psf.data, tuple(slice(0, side) for side in psf.data.shape))
    channels = pixels.transpose([psf.axes.index(a) for a in "CZYX" if a in psf.axes])
    channels = channels if "C" in psf.axes else channels[None]
    if len(channels) > 1:
        return [MeasuredPSF(channel, spacing) for channel in channels]
    if spacing or is_photograph(np.asarray(channels[0])):
        return MeasuredPSF(channels[0], spacing)
    return in_order(psf, image)


def on_unknown_size(psf: Image, image: Image) -> tuple[str, ...]:
    """Say so if only one of a PSF and an image has a voxel size."""
    if bool(voxel_size(psf)) == bool(voxel_size(image)):
        return ()
    lacking = "image" if voxel_size(psf) else "PSF"
    return (f"The {lacking} has no voxel size, so both were taken to have the same.",)
