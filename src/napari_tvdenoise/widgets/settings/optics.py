"""From the blur's fields to a PSF, and back. Nothing here touches Qt."""

import re
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io import Image
from napari_tvdenoise.io.blur import (
    DISC_PINHOLE,
    channels_of,
    microscope_for,
    stated_optics,
    voxel_size,
)
from napari_tvdenoise.io.image import length_unit
from napari_tvdenoise.io.metadata import PSF_KINDS, SPINNING_DISC, ChannelInfo, is_transmitted
from napari_tvdenoise.psf import GaussianPSF
from napari_tvdenoise.psf.microscope import KINDS, WIDEST_PINHOLE, airy_units, index_of
from napari_tvdenoise.widgets.layers.parsing import number
from napari_tvdenoise.widgets.layers.state import voxel_field
from napari_tvdenoise.widgets.layers.voxels import stated_sizes

GAUSSIAN = "gaussian"
MICROSCOPES = (*KINDS[:2], SPINNING_DISC, *KINDS[2:])
OPTICS = {
    "na": ("NA", "", "as on the objective", "The numerical aperture, as written on the objective."),
    "immersion": ("immersion", "", "oil, water, air or 1.4", "A name, or a refractive index."),
    "wavelength": (
        "emission",
        "nm",
        "DAPI 461, GFP 510",
        "Its wavelength: one, or one for each channel with commas between.",
    ),
    "excitation": ("excitation", "nm", "from the emission", "The laser's wavelength."),
    "pinhole": (
        "pinhole",
        "Airy",
        "the usual",
        "Its diameter in Airy units: one, or one for each channel. If empty it is 1, or for a "
        "spinning disc that of 50 µm holes behind the objective.",
    ),
    "sheet": ("sheet", "µm", "3", "The light sheet's thickness, at half height."),
    "sample": ("sample index", "", "as the immersion", "The sample's refractive index."),
    "depth": ("depth", "µm", "3", "How far the specimen lies from the coverslip."),
}
"""For each term of a `MicroscopePSF`: its field's title, unit, empty text and help."""
ONLY_FOR = {
    "excitation": ("confocal", SPINNING_DISC, "two-photon"),
    "pinhole": ("confocal", SPINNING_DISC),
    "sheet": ("light-sheet",),
}
_LISTS = {"wavelength": r"[,;\s]+", "excitation": r"[,;\s]+", "pinhole": r"[,;]?\s+|;"}
"""What separates the channels' values. In a pinhole, a comma alone is a decimal mark."""


class Engraving(NamedTuple):
    """What is engraved on an objective."""

    magnification: int
    na: float
    immersion: str

    @property
    def fields(self) -> dict[str, str]:
        """The text of the fields that it fills."""
        return {"NA": f"{self.na:g}", "immersion": self.immersion}


OBJECTIVES = {
    f"{each.magnification}× / {each.na:.2f} {each.immersion}": each
    for each in (
        Engraving(10, 0.3, "air"),
        Engraving(10, 0.45, "air"),
        Engraving(16, 0.8, "water"),
        Engraving(20, 0.75, "air"),
        Engraving(20, 0.8, "air"),
        Engraving(20, 1.0, "water"),
        Engraving(25, 1.05, "water"),
        Engraving(40, 0.95, "air"),
        Engraving(40, 1.1, "water"),
        Engraving(40, 1.25, "silicone"),
        Engraving(40, 1.3, "oil"),
        Engraving(60, 1.2, "water"),
        Engraving(60, 1.3, "silicone"),
        Engraving(60, 1.4, "oil"),
        Engraving(60, 1.42, "oil"),
        Engraving(63, 1.2, "water"),
        Engraving(63, 1.3, "glycerol"),
        Engraving(63, 1.4, "oil"),
        Engraving(100, 1.4, "oil"),
        Engraving(100, 1.45, "oil"),
        Engraving(100, 1.49, "oil"),
    )
}


def width_field(axis: str) -> str:
    """Return the name of the field for a Gaussian's width along an axis."""
    return f"blur {axis}"


def stated(image: Image) -> dict[str, str]:
    """Return the fields' values as an image's file gives them, for its fluorescence channels."""
    each = _stated_for_each(image)
    kind = next((terms["kind"] for terms in each if terms.get("kind") in PSF_KINDS), None)
    fields = {"microscope": kind if kind in MICROSCOPES else PSF_KINDS[kind]} if kind else {}
    for name, (title, *_) in OPTICS.items():
        if all(name in terms for terms in each):
            values = [f"{terms[name]:g}" for terms in each]
            fields[title] = ", ".join(values if len(set(values)) > 1 else values[:1])
    return fields


def _stated_for_each(image: Image) -> list[dict[str, Any]]:
    channels = [channel for channel in channels_of(image) if not is_transmitted(channel)]
    return [stated_optics(image, channel) for channel in channels or [ChannelInfo()]]


def kind_of(overrides: Mapping[str, Any], image: Image) -> str:
    """Return the kind of microscope, `GAUSSIAN`, or "" if nothing says what the blur is."""
    if "microscope" in overrides:
        return str(overrides["microscope"])
    has_widths = any(overrides.get(width_field(axis)) for axis in SPACE)
    return GAUSSIAN if has_widths else stated(image).get("microscope", "")


def are_widths_lengths(overrides: Mapping[str, Any], image: Image) -> bool:
    """Tell whether a Gaussian's widths are in the voxel size's unit, and not in pixels."""
    return bool(overrides.get("blur_unit", length_unit(image)))


def objective_of(overrides: Mapping[str, Any]) -> str:
    """Return the objective that was chosen, unless its NA or immersion has been changed since."""
    chosen = OBJECTIVES.get(overrides.get("objective", ""))
    return overrides["objective"] if chosen and chosen.fields.items() <= overrides.items() else ""


def missing(overrides: Mapping[str, Any], image: Image, smoothed: str) -> list[str]:
    """Return the names of all the fields that a computed PSF needs, and that are empty."""
    kind, space = kind_of(overrides, image), [axis for axis in smoothed if axis in SPACE]
    given = stated(image) | {k: v for k, v in overrides.items() if isinstance(v, str) and v.strip()}
    unsized = [voxel_field(axis) for axis in space if axis not in stated_sizes(image)]
    if kind == GAUSSIAN:
        widths = [width_field(axis) for axis in space if width_field(axis) not in given]
        return widths + unsized if are_widths_lengths(overrides, image) else widths
    needed = ["NA", "immersion"]
    if kind != "two-photon" or "excitation" not in given:
        needed.append("emission")
    empty = [name for name in needed if name not in given]
    return [*([] if kind else ["microscope"]), *empty, *unsized]


def in_words(names: Sequence[str]) -> str:
    """List fields that are missing."""
    axes = [axis for axis in SPACE if voxel_field(axis) in names]
    listed = [name for name in names if name not in map(voxel_field, axes)]
    if axes:
        listed.append("voxel size" if len(axes) > 1 else f"voxel size along {axes[0]}")
    return f"Still needed: {', '.join(listed)}."


def share_of(
    overrides: Mapping[str, Any], channels: Sequence[ChannelInfo], wanted: Sequence[int]
) -> dict[str, Any]:
    """Return the fields for the `wanted` channels. A list may leave out transmitted light."""
    everyone = range(len(channels))
    fluorescent = [k for k in everyone if not is_transmitted(channels[k])]
    share = dict(overrides)
    for name in _LISTS:
        title = OPTICS[name][0]
        entries = _entries(name, overrides.get(title, ""))
        takers = everyone if len(entries) == len(channels) else fluorescent
        if len(entries) == len(takers) > 1:
            share[title] = "; ".join(x for k, x in zip(takers, entries, strict=True) if k in wanted)
    return share


def _entries(name: str, text: str) -> list[str]:
    return re.split(_LISTS[name], text.strip().strip(",;"))


def computed_blur(overrides: Mapping[str, Any], image: Image, smoothed: str) -> dict[str, Any]:
    """Return the keywords of `deblur` for a PSF that is no layer."""
    if lacking := missing(overrides, image, smoothed):
        raise ValueError(f"{in_words(lacking)} Or choose an image of beads as the PSF layer.")
    kind = kind_of(overrides, image)
    if kind == GAUSSIAN:
        return {"psf": _gaussian(overrides, image, smoothed)}
    kinds = {terms.get("kind") for terms in _stated_for_each(image)}
    # The field can show only one kind, so channels that differ keep theirs until it is set.
    is_per_channel = len(kinds) > 1 and "microscope" not in overrides
    terms: dict[str, Any] = {"kind": None if is_per_channel else PSF_KINDS[kind]}
    for name, (title, *_) in OPTICS.items():
        text = overrides.get(title, "").strip()
        if not text or kind not in ONLY_FOR.get(name, MICROSCOPES):
            continue
        if name in _LISTS:
            terms[name] = [number(title, entry) for entry in _entries(name, text)]
        else:
            terms[name] = index_of(text) if name in ("immersion", "sample") else number(title, text)
    if kind == SPINNING_DISC and SPINNING_DISC not in kinds:
        terms.setdefault("pinhole", _disc_pinhole(overrides, image, terms))
    return {"psf": microscope_for(image, terms).argument, "spacing": voxel_size(image)}


def _disc_pinhole(
    overrides: Mapping[str, Any], image: Image, terms: Mapping[str, Any]
) -> float | None:
    """Return a standard disc's pinhole in Airy units, at the channels' mean wavelength."""
    chosen = OBJECTIVES.get(objective_of(overrides))
    magnification = chosen.magnification if chosen else image.metadata.optics.magnification
    if not magnification:
        return None
    psfs = [psf for psf in microscope_for(image, terms).each if psf]
    wavelength = fmean(float(psf.wavelength) for psf in psfs)  # type: ignore[arg-type]
    pinhole = airy_units(DISC_PINHOLE / magnification, wavelength, psfs[0].na)
    return pinhole and min(round(pinhole, 2), WIDEST_PINHOLE)


def _gaussian(overrides: Mapping[str, Any], image: Image, smoothed: str) -> GaussianPSF:
    """Return the blur, in pixels along each of the image's axes."""
    sizes = stated_sizes(image) if are_widths_lengths(overrides, image) else {}
    return GaussianPSF(
        [
            (number(width_field(a), overrides[width_field(a)]) or 0.0) / sizes.get(a, 1.0)
            if a in smoothed and a in SPACE
            else 0.0
            for a in image.axes
        ]
    )
