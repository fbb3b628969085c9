"""Find the arrays and the files that an array reads, through whatever dask does with them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.lazy import LazyArray, is_zarr


def leaves_of(array: Any) -> list[Any]:
    """Return the arrays that a dask array's graph reads; or any other array itself."""
    layers = getattr(getattr(array, "dask", None), "layers", None)
    if layers is None:
        return [array]
    held = (x for layer in layers.values() for x in _held_by(layer))
    return list({id(leaf): leaf for x in held for leaf in leaves_of(x)}.values())


def files_of(array: Any) -> list[Path]:
    """Return the files and stores that an array is known to read."""
    return list(dict.fromkeys(file for leaf in leaves_of(array) for file in _files_read_by(leaf)))


def folder_of(array: Any) -> Path | None:
    """Return the folder of a zarr array, if it has one on this machine."""
    if not is_zarr(array):
        return None
    root = getattr(array.store, "root", None)
    if system := getattr(array.store, "fs", None):  # As dask.array.from_zarr opens a path.
        root = array.store.path if "file" in getattr(system, "sync_fs", system).protocol else None
    return None if root is None else Path(root, array.path)


def _held_by(layer: Any) -> Iterator[Any]:
    """Yield the arrays that a layer of a graph holds as they are, without making its tasks."""
    arguments = [x for x, index in getattr(layer, "indices", ()) if index is None]
    if len(tasks := getattr(layer, "mapping", ())) == 1:
        arguments += tasks.values()  # type: ignore[union-attr]
    for argument in arguments:
        value = getattr(argument, "value", argument)  # Dask may put data in a node.
        if hasattr(value, "inputs"):  # A lazy result's job.
            yield from value.inputs
        elif getattr(value, "ndim", 0) and hasattr(value, "dtype"):
            yield value


def _files_read_by(leaf: Any) -> list[Path]:
    if isinstance(leaf, LazyArray):
        return list(leaf.origin) if isinstance(leaf.origin, tuple) else files_of(leaf.origin)
    if is_zarr(leaf):
        archive = getattr(leaf.store, "path", None)
        path = archive if isinstance(archive, Path) else folder_of(leaf)
        return [path] if path else []
    while isinstance(leaf, np.ndarray) and not isinstance(leaf, np.memmap):
        leaf = leaf.base
    name = getattr(getattr(leaf, "file", leaf), "filename", None)  # In HDF5, or a memory map.
    return [Path(name)] if isinstance(name, str | os.PathLike) else []
