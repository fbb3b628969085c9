"""Imaris 5.5 and later."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from napari_tvdenoise.io.format import Series
from napari_tvdenoise.io.formats.hdf5.archive import Archive, text_of
from napari_tvdenoise.io.formats.hdf5.volumes import Names, Volume, pyramid
from napari_tvdenoise.io.image import Image
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata, Optics
from napari_tvdenoise.io.parsing.terms import (
    UNITS,
    interval,
    kind_named,
    number,
    positive,
    scaled,
    with_optics,
)
from napari_tvdenoise.io.units import METRES, unit_named

_PLACEHOLDER = re.compile(r"\(?\w+ not specified\)?")


def fits(archive: Archive) -> bool:
    """Tell whether a file is laid out as Imaris does."""
    return "DataSetInfo" in list(archive.root) and bool(_images(archive))


def companions(path: Path) -> list[Path]:
    """Return the files that the image is linked from."""
    with Archive(path) as archive:
        for image in _images(archive):
            _levels(archive, image)
        return archive.others


def list_series(path: Path) -> list[Series]:
    """List the images. Since Imaris 9.6 a file may hold several."""
    if not h5py.is_hdf5(path):
        raise ValueError("it is truncated, or older than Imaris 5.5, whose files are HDF5")
    with Archive(path) as archive:
        images = _images(archive)
    return [Series(name if len(images) > 1 else "") for name in images]


def read(path: Path, index: int) -> Image:
    """Open one of `list_series`."""
    with Archive(path) as archive:
        name = _images(archive)[index]
        info = name.replace("DataSet", "DataSetInfo")
        stated = partial(text_of, archive.find(f"{info}/Image"))
        levels = _levels(archive, name)
        (full, *coarser), axes = pyramid(archive, levels, partial(_measure, archive, info))
        sides = dict(zip(axes, full.shape, strict=True))
        numbers = sorted({c: path.split("/")[3] for (_, c), path in levels[0].items()}.items())
        channels = [archive.find(f"{info}/{group}") for _, group in numbers]
        to_um = METRES.get(unit_named(stated("Unit") or "um"), 0) * 1e6
        low, high = (
            scaled({a: stated(f"Ext{end}{k}") for k, a in enumerate("XYZ")}, to_um or 1)
            for end in ("Min", "Max")
        )
        # The extents are the outer edges of the voxels, not their centres.
        spacing = {a: abs(high[a] - low[a]) / sides.get(a, 1) for a in low if a in high}
        times = _times(archive.find(f"{info}/TimeInfo"), levels[0], sides.get("T", 1))
        when = _date(stated("RecordingDate"))
        na = positive(stated("NumericalAperture") or text_of(channels[0], "NumericalAperture"))
        optics = Optics(
            None,
            na,
            positive(text_of(channels[0], "RefractionIndexImmersion")),
            positive(text_of(channels[0], "RefractionIndexEmbedding")),
            magnification=positive(stated("LensPower")),
        )
        metadata = Metadata(
            _name(stated("Name")),
            tuple(_channel(group, stated("MicroscopeMode")) for group in channels),
            optics,
            when.isoformat() if when else "",
            times,
            low if to_um else {},
        )
    spacing["T"] = interval(times)
    units = UNITS if to_um else {"T": UNITS["T"]}
    return Image(
        full, axes, spacing, units, _coarser=tuple(coarser), metadata=with_optics(metadata)
    )


def _images(archive: Archive) -> list[str]:
    names = archive.numbered("/", r"DataSet(\d*)").values()
    return [name for name in names if archive.find(f"{name}/ResolutionLevel 0") is not None]


def _levels(archive: Archive, image: str) -> list[Names]:
    full = f"{image}/ResolutionLevel 0"
    times = archive.numbered(full, r"TimePoint (\d+)").values()
    held = [archive.numbered(f"{full}/{time}", r"Channel (\d+)") for time in times]
    ranks = {c: k for k, c in enumerate(sorted({c for channels in held for c in channels}))}
    tails = {
        (t, ranks[c]): f"{time}/{channel}/Data"
        for t, (time, channels) in enumerate(zip(times, held, strict=True))
        for c, channel in channels.items()
        if archive.find(f"{full}/{time}/{channel}/Data") is not None
    }
    levels = archive.numbered(image, r"ResolutionLevel (\d+)").values()
    return [{k: f"{image}/{level}/{tail}" for k, tail in tails.items()} for level in levels]


def _measure(archive: Archive, info: str, name: str, dataset: Any) -> Volume:
    """Leave out the zeros that pad a dataset to whole chunks."""
    group, is_full = archive.find(name.removesuffix("/Data")), "/ResolutionLevel 0/" in name
    shape = []
    for axis, held in zip("ZYX", dataset.shape, strict=True):
        side = positive(text_of(group, f"ImageSize{axis}"))
        if not side and not is_full:
            raise ValueError("a level does not state its size")
        shape.append(int(side or positive(text_of(archive.find(f"{info}/Image"), axis)) or held))
    if any(side > held for side, held in zip(shape, dataset.shape, strict=True)):
        raise ValueError(f"its header claims shape {tuple(shape)}, and it holds {dataset.shape}")
    return Volume(tuple(shape), dataset.dtype)


def _channel(group: Any, usual_mode: str) -> ChannelInfo:
    parts = [n for word in text_of(group, "Color").split() if (n := number(word)) is not None]
    colour = "#" + "".join(f"{round(255 * min(max(n, 0), 1)):02x}" for n in parts)
    emission, excitation = (
        _wavelength(text_of(group, f"LSM{w}Wavelength")) for w in ("Emission", "Excitation")
    )
    kind = kind_named(text_of(group, "MicroscopeMode")) or kind_named(usual_mode)
    name = _name(text_of(group, "Name"))
    return ChannelInfo(name, colour if len(parts) == 3 else None, emission, excitation, kind)


def _wavelength(text: str) -> float | None:
    """Return a wavelength, or the middle of a band such as ``500-550 nm``."""
    ends = [n for word in text.split("-") if (n := positive(word))]
    return sum(ends) / len(ends) if ends and not text.startswith("-") else None


def _name(text: str) -> str:
    return "" if _PLACEHOLDER.fullmatch(text) else text


def _times(group: Any, names: Names, count: int) -> tuple[float, ...]:
    frames = sorted({int(name.split("/")[2].split()[1]) for name in names.values()})[:count]
    dates = [date for t in frames if (date := _date(text_of(group, f"TimePoint{t + 1}")))]
    times = tuple((date - dates[0]).total_seconds() for date in dates)
    return times if len(times) == count and interval(times) > 0 else ()


def _date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
