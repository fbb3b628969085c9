"""Stack FluoView's planes by their names, as in ``s_C001Z002T003.tif``, and describe them."""

import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io.format import Series
from napari_tvdenoise.io.formats.olympus.storage import Storage, files_beside
from napari_tvdenoise.io.image import Image
from napari_tvdenoise.io.metadata import TRANSMITTED, ChannelInfo, Metadata, Optics
from napari_tvdenoise.io.parsing.stacks import finished, lazily, long_axes, piecewise, summary_of
from napari_tvdenoise.io.parsing.terms import (
    UNITS,
    if_legible,
    immersion_of,
    in_micrometres,
    kind_named,
    number,
    positive,
    two_photon_laser,
    with_optics,
)

_PLANE = re.compile(r"s_((?:[A-Z]\d+)+)(.*)\.tif")
_ORDER = "TCLZ"
"""L counts the bands of a spectral scan."""
_DEPTH, _TIME = "Axis 3 Parameters", "Axis 4 Parameters"
_HIGHEST_NA = 2.0
"""FluoView writes 9999 where it does not know."""


class _Planes(NamedTuple):
    """The numbers that occur along each axis, and the name of the plane at each index."""

    label: str
    steps: dict[str, list[int]]
    names: dict[tuple[int, ...], str]


def list_series(path: Path) -> list[Series]:
    """List the image, and any reference image on which a scan was drawn."""
    return [
        Series(p.label, summary_of({a: len(steps) for a, steps in p.steps.items()}), k > 0)
        for k, p in enumerate(_series(Storage(path)))
    ]


def read(path: Path, index: int) -> Image:
    """Open one of `list_series`."""
    storage = Storage(path)
    planes = _series(storage)[index]
    outer = "".join(planes.steps)
    present = np.zeros([len(steps) for steps in planes.steps.values()], bool)
    present[tuple(np.transpose(list(planes.names)))] = True
    first = storage.plane(planes.names[min(planes.names)])
    if first.ndim != 2:
        raise ValueError(f"its planes have the shape {first.shape}, and only grey ones are read")
    sides = dict(zip(f"{outer}YX", (*finished(present, outer), *first.shape), strict=True))
    fetch = partial(piecewise, partial(_read, storage, planes.names), len(outer), first.dtype)
    data = lazily(fetch, sides, axes := long_axes(sides), first.dtype, [path, *files_beside(path)])
    spacing: dict[str, float] = {}
    metadata = Metadata()
    with if_legible("metadata"):
        spacing = _spacing(storage, planes)
        metadata = _describe(storage, planes)
    return Image(
        data, axes.replace("L", "E" if "C" in axes else "C"), spacing, UNITS, metadata=metadata
    )


def _series(storage: Storage) -> list[_Planes]:
    groups: dict[tuple[str, str], dict[tuple[int, ...], str]] = {}
    for name in storage.members:
        if match := _PLANE.fullmatch(name):
            place = {a: int(n) for a, n in re.findall(r"([A-Z])(\d+)", match[1])}
            axes = "".join(sorted(place, key=_ORDER.find))
            groups.setdefault((match[2], axes), {})[tuple(place[a] for a in axes)] = name
    found = []
    for (ending, axes), names in sorted(groups.items(), key=lambda x: (x[0][0], -len(x[1]))):
        steps = [sorted(set(column)) for column in zip(*names, strict=True)]
        ranks = [{n: k for k, n in enumerate(each)} for each in steps]
        indexed = {tuple(map(dict.__getitem__, ranks, at)): name for at, name in names.items()}
        label = "reference" if ending == "-R" else ending.strip("-_")
        found.append(_Planes(label, dict(zip(axes, steps, strict=True)), indexed))
    return found


def _read(
    storage: Storage,
    names: dict[tuple[int, ...], str],
    index: tuple[int, ...],
    window: tuple[slice, ...],
) -> NDArray[Any] | None:
    return storage.plane(names[index])[window] if index in names else None


def _properties(storage: Storage, planes: _Planes, axis: str = "", step: int = 0) -> dict[str, Any]:
    """Return the settings of the plane at some step along one axis, and the first of the others."""
    name = planes.names.get(tuple(step * (a == axis) for a in planes.steps), "")
    return storage.settings(name.removesuffix(".tif") + ".pty")


def _spacing(storage: Storage, planes: _Planes) -> dict[str, float]:
    """Return the steps in µm and seconds. Depths are stored in nm, and times in ms."""
    first = _properties(storage, planes)
    image = first.get("Image Parameters") or storage.main.get("Reference Image Parameter", {})
    spacing = {
        a: in_micrometres(image.get(f"{side}ConvertValue"), image.get(f"{side}Unit", "um"))
        for a, side in (("Y", "Height"), ("X", "Width"))
    }
    for axis, section in (("Z", _DEPTH), ("T", _TIME)):
        pair = first, _properties(storage, planes, axis, 1)
        start, end = (number(x.get(section, {}).get("AbsPositionValue")) for x in pair)
        planned = number(storage.main.get(f"{section} Common", {}).get("Interval")) or 0
        measured = 0 if start is None or end is None else end - start
        spacing[axis] = abs(measured or planned) / 1000
    return spacing


def _describe(storage: Storage, planes: _Planes) -> Metadata:
    lens = _properties(storage, planes).get("Acquisition Parameters Common", {})
    na = positive(lens.get("ObjectiveLens NAValue"))
    na = na if na and na < _HIGHEST_NA else None
    immersion = immersion_of(str(lens.get("ObjectiveLens Name", "")), na)
    optics = Optics("confocal", na, immersion, magnification=positive(lens.get("Magnification")))
    sections = (storage.main.get(f"Channel {c} Parameters", {}) for c in planes.steps.get("C", []))
    return with_optics(Metadata(channels=tuple(map(_channel, sections)), optics=optics))


def _channel(section: dict[str, Any]) -> ChannelInfo:
    dye, detector = str(section.get("DyeName", "")), str(section.get("CH Name", ""))
    name = detector if dye in ("", "None", "(null)") else dye
    if detector.startswith("TD") or kind_named(section.get("LightType")) == TRANSMITTED:
        return ChannelInfo(name, kind=TRANSMITTED)
    emission = positive(section.get("EmissionWavelength"))
    laser = positive(section.get("ExcitationWavelength"))
    kind = "two-photon" if laser and two_photon_laser([laser], emission) else "confocal"
    return ChannelInfo(name, None, emission, laser, kind)
