"""What a CZI's XML says of an image."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

from napari_tvdenoise.io.formats.czi.container import tags_of, time_stamps, xml_of
from napari_tvdenoise.io.formats.czi.scenes import Scene
from napari_tvdenoise.io.metadata import AIRYSCAN, TRANSMITTED, ChannelInfo, Metadata, Optics
from napari_tvdenoise.io.parsing.terms import (
    AIRYSCAN_NAME,
    exciting,
    if_legible,
    immersion_named,
    interval,
    is_transmitted_by,
    kind_named,
    number,
    positive,
    scaled,
    two_photon_laser,
    with_optics,
)

_IMAGE = "Metadata/Information/Image"
_STAGE = {"X": "StageXPosition", "Y": "StageYPosition", "Z": "FocusPosition"}


def document_of(path: Path) -> Element:
    """Return the root of the metadata, which is empty if there is none that can be read."""
    with if_legible("metadata"):
        if xml := xml_of(path).rstrip(b"\0"):
            return fromstring(xml.decode("utf-8-sig", "replace"))
    return Element("ImageDocument")


def scene_name(root: Element, scene: Scene) -> str:
    """Return what the user called a scene, or ``""``."""
    return _scene_element(root, scene).get("Name", "")


def describe(
    path: Path, root: Element, scene: Scene, frames: int
) -> tuple[dict[str, float], Metadata]:
    """Return the spacing in µm and seconds, and the metadata, of a scene's first frames."""
    times: list[float] = []
    with if_legible("times"):
        stamps, steps = time_stamps(path) or _listed(root, "T"), scene.steps["T"][:frames]
        if frames > 1 and set(steps) <= set(range(len(stamps))):
            times = [stamps[t] - stamps[steps[0]] for t in steps]
    if not interval(times) > 0:
        times = []
    distances = root.iterfind("Metadata/Scaling/Items/Distance")
    metres = {d.get("Id", ""): d.findtext("Value") for d in distances}
    spacing = scaled({a: metres.get(a) for a in "YX"}, 1e6 * scene.zoom)
    planned = root.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment")
    spacing |= scaled({"Z": metres.get("Z")}, 1e6) | scaled({"T": planned})
    for axis in set(spacing) & {"T", "Z"}:
        spacing[axis] *= interval(scene.steps[axis])
    depths = _listed(root, "Z")
    if not spacing.get("Z") and set(scene.steps["Z"]) <= set(range(len(depths))):
        spacing["Z"] = abs(interval([depths[z] for z in scene.steps["Z"]]))
    if times:
        spacing["T"] = interval(times)
    stated = _chosen(root, f"{_IMAGE}/Dimensions/Channels/Channel", scene)
    shown = _chosen(root, "Metadata/DisplaySetting/Channels/Channel", scene)
    metadata = Metadata(
        name=scene_name(root, scene) or root.findtext("Metadata/Information/Document/Name", ""),
        channels=tuple(map(_channel, stated, shown)),
        optics=_optics(root),
        acquired=root.findtext(f"{_IMAGE}/AcquisitionDateAndTime", "").strip(),
        times=tuple(times),
        position=_position(root, scene),
    )
    return spacing, with_optics(metadata)


def _listed(root: Element, axis: str) -> list[float]:
    """Return the positions along an axis, where they are a list and not an interval."""
    words = root.findtext(f"{_IMAGE}/Dimensions/{axis}/Positions/List/Offsets", "").split()
    return [offset for word in words if (offset := number(word)) is not None]


def _scene_element(root: Element, scene: Scene) -> Element:
    scenes = root.iterfind(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
    return next((s for s in scenes if number(s.get("Index")) == scene.where.get("S")), Element(""))


def _chosen(root: Element, path: str, scene: Scene) -> list[Element]:
    listed = dict(enumerate(root.iterfind(path)))
    return [listed.get(c, Element("")) for c in scene.steps["C"]]


def _channel(stated: Element, shown: Element) -> ChannelInfo:
    colour = shown.findtext("Color") or stated.findtext("Color", "")
    argb = re.fullmatch(r"#(?:[0-9a-f]{2})?([0-9a-f]{6})", colour.strip().lower())
    kind = _kind(stated)
    emission = positive(stated.findtext("EmissionWavelength") or shown.findtext("DyeMaxEmission"))
    band = re.findall(r"[\d.]+", stated.findtext("DetectionWavelength/Ranges", ""))
    if not emission and len(band) == 2 and kind != TRANSMITTED:
        emission = round(sum(positive(end) or 0 for end in band) / 2, 1)
    lines = stated.iterfind("LightSourcesSettings/LightSourceSettings/Wavelength")
    lasers = [wave for line in lines if (wave := positive(line.text))]
    excitation = exciting(lasers, emission) or positive(stated.findtext("ExcitationWavelength"))
    if kind in ("confocal", "two-photon") and (infrared := two_photon_laser(lasers, emission)):
        kind, excitation = "two-photon", infrared
    return ChannelInfo(
        stated.get("Name") or shown.get("Name") or stated.findtext("Fluor", ""),
        f"#{argb[1]}" if argb else None,
        emission,
        excitation or positive(shown.findtext("DyeMaxExcitation")),
        kind,
        None if kind == AIRYSCAN else positive(stated.findtext("PinholeSizeAiry")),
    )


def _kind(channel: Element) -> str | None:
    contrast = channel.findtext("ContrastMethod", "").strip()
    if is_transmitted_by(channel.findtext("IlluminationType", ""), contrast):
        return TRANSMITTED
    if AIRYSCAN_NAME.search(channel.get("Name", "")):
        return AIRYSCAN
    detectors = [detector.get("Id") for detector in channel.iterfind("DetectorSettings/Detector")]
    modes = channel.findtext("AcquisitionMode"), channel.findtext("ChannelType")
    return kind_named(*modes, contrast, *detectors)


def _optics(root: Element) -> Optics:
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    used = [ref.get("Id") for ref in root.iterfind(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")]
    lens = next((o for o in objectives if o.get("Id") in used or len(objectives) == 1), Element(""))
    return Optics(
        na=positive(lens.findtext("LensNA")),
        immersion=positive(lens.findtext("ImmersionRefractiveIndex"))
        or positive(root.findtext(f"{_IMAGE}/ObjectiveSettings/RefractiveIndex"))
        or immersion_named(lens.findtext("Immersion")),
        magnification=positive(lens.findtext("NominalMagnification")),
    )


def _position(root: Element, scene: Scene) -> dict[str, float]:
    centre = _scene_element(root, scene).findtext("CenterPosition", "").split(",")
    position = scaled(dict(zip("XY", centre, strict=False)))
    if position and len(scene.tiles) > 1:
        return position
    # Searched rather than parsed, since cameras put malformed markup of their own in there.
    tags = tags_of(scene.blocks[0]).decode(errors="replace")
    return position | scaled({a: tags.partition(f"<{tag}>")[2] for a, tag in _STAGE.items()})
