"""Arrays that stay on disk: wrapping them for dask, unwrapping them, telling them apart."""

import hashlib
import math
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_CHUNKS = 2**17
_FEWEST_PIXELS = 2**16
"""A smaller chunk takes less time to read than dask takes to schedule it."""
_SAMPLED = 0, 0.25, 0.5, 0.75, 1
"""Where along its diagonal an array on a server is looked at."""


@dataclass(frozen=True, eq=False)
class LazyArray:
    """An array that a function reads one window at a time.

    The function must pickle, so that a cluster's workers can read for themselves.

    Attributes
    ----------
    read
        Takes a slice, with a start and a stop, for every axis.
    origin
        The files that it reads, or the array in memory that it stands for.
    is_wrapped
        Whether its user holds it as a dask array, and so expects results to be such.
    """

    read: Callable[[tuple[slice, ...]], NDArray[Any]]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    origin: tuple[Path, ...] | NDArray[Any]
    is_wrapped: bool = False

    @classmethod
    def holding(cls, array: NDArray[Any]) -> "LazyArray":
        """Wrap an array in memory, so that what is made of it is lazy. It is not copied."""
        return cls(array.__getitem__, array.shape, array.dtype, array)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    def __getitem__(self, index: tuple[slice | int, ...]) -> NDArray[Any]:
        full = (*index, *[slice(None)] * (self.ndim - len(index)))
        picks = [
            range(n)[i] if isinstance(i, slice) else [i]
            for n, i in zip(self.shape, full, strict=True)
        ]
        if not all(picks):
            return np.empty([len(p) for p in picks], self.dtype)
        block = self.read(tuple(slice(min(p[0], p[-1]), max(p[0], p[-1]) + 1) for p in picks))
        rest = tuple(slice(None, None, i.step) if isinstance(i, slice) else 0 for i in full)
        return np.asanyarray(block[rest], self.dtype)


def wrap(array: Any, chunks: Sequence[int]) -> Any:
    """Return a dask array over a zarr array or a `LazyArray`, merging tiny chunks."""
    import dask.array as da

    if isinstance(array, LazyArray):
        array = replace(array, is_wrapped=True)
    sides = list(chunks)
    most = min(max(math.prod(array.shape) // _FEWEST_PIXELS, 64), _MOST_CHUNKS)
    while math.prod(counts := [-(-n // s) for n, s in zip(array.shape, sides, strict=True)]) > most:
        sides[counts.index(max(counts))] *= 2
    # A fresh name: napari's cache goes by it, and the file may have been rewritten.
    name = f"read-{uuid.uuid4().hex}"
    meta = np.empty((0,) * len(sides), array.dtype)
    return da.from_array(array, tuple(sides), name=name, meta=meta, fancy=False)


def unwrap(array: Any) -> Any:
    """Return what a dask array wraps, if that is all it does and it is safe to slice.

    A window then costs its own pixels, rather than every dask chunk that it touches.
    """
    layers = getattr(getattr(array, "dask", None), "layers", {})
    key = f"original-{getattr(array, 'name', '')}"
    if len(layers) == 2 and key in layers and _is_on_disk(inner := layers[key][key]):
        return inner
    return array


def files_of(array: Any) -> list[Path]:
    """Return the files and stores that an array is known to read."""
    found: list[Path] = []
    for part in _parts(array):
        store = getattr(part, "store", None)
        if isinstance(part, LazyArray) and isinstance(part.origin, tuple):
            found += part.origin
        elif (root := getattr(store, "root", None)) is not None:
            found.append(Path(root) / part.path)
        elif isinstance(archive := getattr(store, "path", None), Path):
            found.append(archive)
        elif isinstance(part, np.memmap) and part.filename:
            found.append(Path(part.filename))
    return found


def fingerprint(array: Any, dtype: str | None = None) -> str:
    """Return text that differs if the array's pixels may have changed.

    Files count by their sizes and times, and arrays in memory by their contents. A store
    on a server, which cannot be listed, counts by its address and a few of its chunks. What
    cannot be vouched for never matches. A `dtype` stands in for the array's own.
    """
    array = unwrap(array)
    if isinstance(array, LazyArray) and isinstance(array.origin, np.ndarray):
        array = array.origin
    digest = hashlib.sha256(repr((array.shape, dtype or str(array.dtype))).encode())
    if isinstance(array, np.ndarray):
        for plane in array if array.ndim > 1 else [array]:
            digest.update(np.ascontiguousarray(plane).view(np.uint8).data)
    elif hasattr(array, "dask") or files_of(array):
        digest.update(repr(array.name if hasattr(array, "dask") else "").encode())
        for path in _walk(files_of(array)):
            status = path.stat()
            digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
        if isinstance(getattr(getattr(array, "store", None), "path", None), Path):
            digest.update(array.path.encode())  # One archive holds many arrays.
    elif hasattr(getattr(array, "store", None), "fs"):
        digest.update(repr((array.store.path, array.path, array.chunks)).encode())
        for share in _SAMPLED:
            sides = zip(array.shape, array.chunks, strict=True)
            starts = [(int(share * (n - 1)) // side * side, side) for n, side in sides]
            chunk = array[tuple(slice(start, start + side) for start, side in starts)]
            digest.update(np.asarray(chunk).tobytes())
    else:
        digest.update(uuid.uuid4().bytes)
    return digest.hexdigest()


def stamp_of(paths: Iterable[Path]) -> str:
    """Return text that differs if any file at or below some paths has been touched."""
    statuses = ((path.name, (s := path.stat()).st_size, s.st_mtime_ns) for path in _walk(paths))
    return hashlib.sha256(repr(list(statuses)).encode()).hexdigest()


def _is_on_disk(array: Any) -> bool:
    zarr = sys.modules.get("zarr")
    return isinstance(array, LazyArray) or (zarr is not None and isinstance(array, zarr.Array))


def _parts(array: Any) -> list[Any]:
    layers = getattr(getattr(array, "dask", None), "layers", None)
    if layers is None:
        return [array]
    return [layers[key][key] for key in sorted(layers) if key.startswith("original-")]


def _walk(paths: Iterable[Path]) -> Iterable[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
        for folder, folders, names in os.walk(path):
            folders.sort()
            yield from (Path(folder, name) for name in sorted(names))
