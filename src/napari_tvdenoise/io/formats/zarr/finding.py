"""Find the images in a store. A server cannot list folders, so there the metadata must tell."""

import json
import warnings
from collections.abc import Iterable
from itertools import count, takewhile
from typing import Any

import zarr

from napari_tvdenoise.io.formats._record import entry
from napari_tvdenoise.io.formats.zarr.stores import Remote, children

_DEPTH = 3
_MOST_SERIES = 2**14
"""A server that answers to every name is not asked for ever."""
_last_plate: dict[str, list[str]] = {}
"""The fields of the last plate on a server, which would else be asked for again for each."""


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


def _fields(plate: Any) -> list[str]:
    told = ome(plate)["plate"]
    key = json.dumps([str(plate.store_path), told]) if isinstance(plate.store, Remote) else ""
    if known := _last_plate.get(key):
        return known
    found = []
    for path in _in_order(paths_in(told, "wells")):
        if (well := plate.get(path)) is None:
            warnings.warn(f"The plate lists the well {path}, which is missing.", stacklevel=2)
            continue
        names = paths_in(ome(well).get("well"), "images") or children(well) or []
        found += [f"{well.path}/{name}" for name in _in_order(names)]
    if key:
        _last_plate.clear()
        _last_plate[key] = found
    return found


def _named(group: Any) -> list[str]:
    """Return a well's images, a labels group's, or the series of bioformats2raw."""
    told = ome(group)
    names = (
        paths_in(told.get("well"), "images")
        or entry(told, "labels", list)
        or entry(ome(group.get("OME")), "series", list)
        or takewhile(lambda k: k < _MOST_SERIES and group.get(str(k)) is not None, count())
    )
    return list(map(str, names))
