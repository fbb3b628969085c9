"""The channels and the optics of an ND2 file.

A plane's modality and excitation are those of an optical configuration, which its user set up and
often left at the defaults. The state of the devices, in the file's description, is what was used.
"""

import re
from typing import Any

import nd2

from napari_tvdenoise.io.metadata import (
    SPINNING_DISC,
    TRANSMITTED,
    ChannelInfo,
    Metadata,
    Optics,
    is_transmitted,
)
from napari_tvdenoise.io.parsing.terms import exciting, kind_named, positive, with_optics
from napari_tvdenoise.psf.microscope import airy_units


def channels_and_optics(file: nd2.ND2File, picture: dict[str, Any]) -> Metadata:
    """Describe the planes. `picture` is the first frame's unstructured metadata."""
    planes = file.metadata.channels or []
    description = file.text_info.get("description", "")
    devices = re.split(r"Plane #\d+:", description)[1:] or [description]
    if len(devices) != len(planes):
        devices = [""] * len(planes)
    channels = (
        _channel(plane, devices[k], _configuration(picture, k)) for k, plane in enumerate(planes)
    )
    lens = planes[0].microscope
    optics = Optics(
        na=positive(lens.objectiveNumericalAperture),
        immersion=positive(lens.immersionRefractiveIndex),
        magnification=positive(lens.objectiveMagnification),
    )
    return with_optics(Metadata(channels=tuple(channels), optics=optics))


def _configuration(picture: dict[str, Any], index: int) -> str:
    """Return the name of a plane's optical configuration."""
    planes = picture.get("sPicturePlanes", {})
    sample = planes.get("sPlaneNew", {}).get(f"a{index}", {}).get("uiSampleIndex")
    used = planes.get("sSampleSetting", {}).get(f"a{sample}", {}).get("sOpticalConfigs") or {}
    return " ".join(str(each.get("sOpticalConfigName", "")) for each in used.values())


def _channel(plane: Any, devices: str, configuration: str) -> ChannelInfo:
    stated, lens = plane.channel, plane.microscope
    name, kind = stated.name or "", kind_named(*lens.modalityFlags)
    if plane.volume.componentCount > 1:  # The package makes up a wavelength for a colour camera.
        return ChannelInfo(name, kind=kind)
    colour = "#{:02x}{:02x}{:02x}".format(*stated.color[:3]) if any(stated.color[:3]) else None
    emission = positive(stated.emissionLambdaNm)
    if kind == TRANSMITTED or (
        not emission and is_transmitted(ChannelInfo(f"{name} {configuration}"))
    ):
        return ChannelInfo(name, colour, kind=TRANSMITTED)
    if kind in ("widefield", None) and _is_through_disc(devices):
        kind = SPINNING_DISC
    lasers = map(float, re.findall(r"ExW:\s*(\d+)[^\n]*;\s*(?:On|Active)\b", devices))
    excitation = exciting(lasers, emission) or positive(stated.excitationLambdaNm)
    hole, power = positive(lens.pinholeDiameterUm), positive(lens.objectiveMagnification)
    pinhole = None
    if kind in ("confocal", SPINNING_DISC) and hole and power:
        # A disc lies behind the stand's zoom lens. A scanner's zoom is no lens at all.
        power *= (kind == SPINNING_DISC and positive(lens.zoomMagnification)) or 1
        pinhole = airy_units(hole / power, emission, positive(lens.objectiveNumericalAperture))
    return ChannelInfo(name, colour, emission, excitation, kind, pinhole)


def _is_through_disc(devices: str) -> bool:
    """Tell whether the light passed a Yokogawa scanner with its disc in place."""
    if re.search(r"Observation Mode: *Widefield|Shutter\(CSU[^)]*\): *Closed", devices):
        return False
    return bool(re.search(r"CSU.*Observation Mode: *Confocal|Shutter\(CSU[^)]*\): *Open", devices))
