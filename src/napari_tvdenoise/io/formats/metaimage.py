"""MetaImage, as ITK writes it. The axes are in the file's order, the fastest first."""

import math
import re
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io._format import Format
from napari_tvdenoise.io._guards import check_fits, check_held, check_shape
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.io._metadata import Metadata
from napari_tvdenoise.io._units import unit_named
from napari_tvdenoise.io.formats import _payload

_AXES = "XYZTABDEFG"
_LONGEST_LINE = 2**20
_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32
_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}


class _Text(NamedTuple):
    """A header's fields, the names listed after them, and the byte at which they end."""

    fields: dict[str, str]
    listed: list[str]
    end: int

    @property
    def sides(self) -> tuple[int, ...]:
        sides = tuple(map(int, self.fields["DimSize"].split()))
        return sides[: int(self.fields.get("NDims", len(sides)))]

    def is_true(self, *names: str) -> bool:
        return any(self.fields.get(name, "")[:1] in ("T", "t", "1") for name in names)

    def numbers(self, count: int, *names: str) -> NDArray[Any] | None:
        """Return the first of some synonyms that is well formed."""
        for name in names:
            try:
                found = np.array(self.fields.get(name, "").split()[:count], float)
            except ValueError:
                continue
            if len(found) == count and np.isfinite(found).all():
                return found
        return None


class MetaImage(Format):
    """One ``.mha``, or a ``.mhd`` with the data files that it names."""

    name = "metaimage"
    suffixes = (".mha", ".mhd")
    results_as = ".nrrd"

    def companions(self, path: Path) -> list[Path]:
        return _data_files(path, _parse(path))

    def read(self, path: Path, index: int) -> Image:
        """Read lazily, if it is raw. As in ITK, a volume lies in LPS and is in millimetres."""
        text = _parse(path)
        sides, dtype = text.sides, _dtype(text)
        samples = int(text.fields.get("ElementNumberOfChannels", 1))
        shape, axes = sides, _AXES[: len(sides)]
        if samples != 1:
            is_colour = samples in (3, 4) and dtype == np.uint8
            shape, axes = (samples, *sides), ("S" if is_colour else "C") + axes
        check_shape(shape)
        data = _pixels(path, text, shape, dtype)
        slope, offset = (
            text.numbers(1, f"ElementToIntensityFunction{x}") for x in ("Slope", "Offset")
        )
        scaling = (
            1.0 if slope is None else float(slope[0]),
            0.0 if offset is None else float(offset[0]),
        )
        if scaling != (1, 0):
            warnings.warn(
                f"{path.name} gives its values a slope of {scaling[0]:g} and an offset of "
                f"{scaling[1]:g}. As in ITK they are not applied, and no output keeps them.",
                stacklevel=2,
            )

        steps = text.numbers(len(sides), "ElementSpacing", "ElementSize")
        is_volume = len(sides) >= 3
        unit = unit_named(text.fields.get("DistanceUnits")) or "millimeter" * is_volume
        return Image(
            data,
            axes,
            {} if steps is None else dict(zip(_AXES, np.abs(steps), strict=False)),
            dict.fromkeys("XYZ", unit),
            _affine(text, steps),
            metadata=Metadata(name=text.fields.get("Name", ""), is_anatomical=is_volume),
        )


def _parse(path: Path) -> _Text:
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in fields and (line := file.readline(_LONGEST_LINE)):
            if found := re.match(r"\s*(\w+)\s*[=:](.*)", line.decode(errors="replace")):
                fields[found[1]] = found[2].strip()
        needed = "DimSize", "ElementType", "ElementDataFile"
        if missing := [name for name in needed if not fields.get(name)]:
            raise ValueError(f"it is truncated, or its header lacks {missing[0]}")
        end, is_list = file.tell(), fields["ElementDataFile"].split()[0] == "LIST"
        listed = file.read().decode(errors="replace").splitlines() if is_list else []
    return _Text(fields, [name.strip() for name in listed if name.strip()], end)


def _data_files(path: Path, text: _Text) -> list[Path]:
    told = text.fields["ElementDataFile"]
    if told.upper() == "LOCAL":
        return []
    if found := re.fullmatch(r"([^%]*%\d{0,2}d[^%]*?)((?:\s+-?\d+){0,3})", told):
        given, count = [*map(int, found[2].split())], text.sides[-1]
        first = given[0] if given else 1
        last = given[1] if given[1:] else first + count - 1
        step = given[2] if given[2:] else max((last - first) // count, 1)
        return _payload.detached(path, _payload.numbered(found[1], first, last, step, count))
    return _payload.detached(path, text.listed or [told])


def _dtype(text: _Text) -> np.dtype[Any]:
    name = text.fields["ElementType"]
    if (code := _TYPES.get(name.removeprefix("MET_").removesuffix("_ARRAY"))) is None:
        raise ValueError(f"its pixels are of type {name!r}, not numbers")
    binary, element = "BinaryDataByteOrderMSB", "ElementByteOrderMSB"
    is_big = text.is_true(binary if binary in text.fields else element)
    return np.dtype(code).newbyteorder(">" if is_big else "<")


def _pixels(path: Path, text: _Text, shape: tuple[int, ...], dtype: Any) -> Any:
    skip = int(text.fields.get("HeaderSize", 0))
    if skip < _payload.AT_THE_END:
        raise ValueError("its header skips backwards")
    starts = [(file, skip) for file in _data_files(path, text)] or [(path, skip or text.end)]
    is_text = "BinaryData" in text.fields and not text.is_true("BinaryData")
    if not is_text and not text.is_true("CompressedData"):
        return _payload.raw(starts, shape, dtype)
    check_fits(shape, dtype)
    share = _payload.share_of(shape, len(starts))
    count, parts = math.prod(share), []
    for file, start in starts:
        with file.open("rb") as stream:
            stream.seek(start if start >= 0 else text.end * (file == path))
            held = stream.read()
        if is_text:
            parts.append(_payload.from_text(held, count, dtype))
        else:
            check_held(file, share, dtype, ratio=_payload.GZIP_BEST_RATIO)
            held = zlib.decompressobj(_ZLIB_OR_GZIP).decompress(held, count * dtype.itemsize + 1)
            parts.append(_payload.decoded(held, count, dtype))
    return np.concatenate(parts).reshape(shape, order="F")


def _affine(text: _Text, steps: NDArray[Any] | None) -> NDArray[Any]:
    count = len(text.sides)
    turn = text.numbers(count**2, "TransformMatrix", "Rotation", "Orientation")
    origin = text.numbers(count, "Offset", "Origin", "Position")
    # Each axis's direction is a row.
    columns = np.eye(count) if turn is None else turn.reshape(count, count).T
    used = min(count, 3)
    if np.linalg.matrix_rank(columns[:used, :used]) < used:
        columns = np.eye(count)
    affine = np.eye(4)
    affine[:used, :used] = (columns * (1 if steps is None else np.where(steps, steps, 1)))[
        :used, :used
    ]
    affine[:used, 3] = 0 if origin is None else origin[:used]
    return np.diag([-1, -1, 1, 1]) @ affine if count >= 3 else affine
