"""Find the images in a store. A server cannot list folders, so there the metadata must tell."""

import time
import warnings
from collections.abc import Iterable
from itertools import count, takewhile
from typing import Any, NamedTuple

import zarr

from napari_tvdenoise.io.formats.zarr.stores import children, stamps
from napari_tvdenoise.io.parsing.record import entry

_DEPTH = 3
_MOST_SERIES = 2**14
"""A server that answers to every name is not asked for ever."""
_TRUSTED_SECONDS = 300
"""After so long a plate's wells are read again, since a server does not show what has changed."""


class _Listing(NamedTuple):
    """The fields of a plate, and what shows that they still are.

    Attributes
    ----------
    plate
        Its metadata.
    keys, stamps
        The files and folders that named the fields, and their state before they were read.
    """

    fields: list[str]
    plate: dict[str, Any]
    keys: list[str]
    stamps: list[object]
    expires: float


_listings: dict[str, _Listing] = {}
"""That of the last plate, whose wells would else all be read again for each field."""


def ome(group: Any) -> dict[str, Any]:
    """Return a group's OME metadata, which since 0.5 has a key of its own."""
    attributes = dict(group.attrs) if group is not None else {}
    return entry(attributes, "ome", dict) or attributes


def image_paths(node: Any, depth: int = _DEPTH) -> list[str]:
    """Return the paths from the store's top to the arrays and pyramids at or below a node."""
    if isinstance(node, zarr.Array) or ome(node).get("multiscales"):
        return [node.path]
    if not depth:
        return []
    if entry(ome(node), "plate", dict):
        return _fields(node)
    names = children(node)
    found = (node.get(name) for name in _in_order(_named(node) if names is None else names))
    return [path for child in found if child is not None for path in image_paths(child, depth - 1)]


def paths_in(record: Any, key: str) -> list[str]:
    """Return the paths of a plate's ``wells`` or a well's ``images``."""
    paths = [entry(item, "path", str).strip("/") for item in entry(record, key, list)]
    if any({".", ".."} & set(path.replace("\\", "/").split("/")) for path in paths):
        raise ValueError(f"the path of one of its {key} leads out of the store")
    return list(filter(None, paths))


def _in_order(paths: Iterable[str]) -> list[str]:
    return sorted(set(paths), key=lambda path: [(len(name), name) for name in path.split("/")])


def forget_plates() -> None:
    """Have the wells of the next plate read afresh."""
    _listings.clear()


def _fields(plate: Any) -> list[str]:
    address = str(plate.store_path)
    known = _listings.get(address)
    if (
        known is None
        or time.monotonic() > known.expires
        or known.plate != ome(plate)["plate"]
        or known.stamps != stamps(plate, known.keys)
    ):
        known = _read_wells(plate)
        _listings.clear()
        _listings[address] = known
    return known.fields


def _read_wells(plate: Any) -> _Listing:
    stated = ome(plate)["plate"]
    attributes = "zarr.json" if plate.metadata.zarr_format == 3 else ".zattrs"
    wells = _in_order(paths_in(stated, "wells"))
    keys = [f"{plate.path}/{path}/{attributes}" for path in wells]
    before, fields, listed = stamps(plate, keys), [], []
    for path in wells:
        well = plate.get(path)
        if not (names := paths_in(ome(well).get("well"), "images")):
            listed.append(f"{plate.path}/{path}")
        if well is None:
            warnings.warn(f"The plate lists the well {path}, which is missing.", stacklevel=2)
        else:
            fields += [f"{well.path}/{name}" for name in _in_order(names or children(well) or [])]
    expires = time.monotonic() + _TRUSTED_SECONDS
    return _Listing(fields, stated, keys + listed, before + stamps(plate, listed), expires)


def _named(group: Any) -> list[str]:
    """Return a well's images, a labels group's, or the series of bioformats2raw."""
    stated = ome(group)
    names = (
        paths_in(stated.get("well"), "images")
        or entry(stated, "labels", list)
        or entry(ome(group.get("OME")), "series", list)
        or takewhile(lambda k: k < _MOST_SERIES and group.get(str(k)) is not None, count())
    )
    return list(map(str, names))
