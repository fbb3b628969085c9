"""What a run knows of its inputs: whether they have changed, and which chunks they lack."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.faults import InputError, check_unchanged
from napari_tvdenoise.arrays.lazy import LazyArray, is_zarr, unwrap
from napari_tvdenoise.arrays.origins import files_of, folder_of, leaves_of
from napari_tvdenoise.arrays.source import ArrayLike, fetch
from napari_tvdenoise.arrays.stamps import ZARR_MARKERS, files_below, stamp_of

_SAMPLED = 0.5, 0, 0.25, 0.75, 1
"""Where along its diagonal an array's pixels are looked at."""
_SAMPLE_SIDE = 64
_READ_WHOLE = 2**28
"""A mask or a guide of up to so many bytes is known by all of its pixels."""


class Watch:
    """Notices if the files that some arrays read, or a sample from their servers, change."""

    def __init__(self, arrays: Sequence[ArrayLike]) -> None:
        self._arrays = arrays
        self._before = self._look()

    def verify(self) -> None:
        """Raise an `InputError` that names the first file which has changed."""
        for place, now in self._look().items():
            if now != self._before[place]:
                raise InputError(f"{place} changed while it was being read, so nothing was written")

    def _look(self) -> dict[Path | str, str]:
        found: dict[Path | str, str] = {}
        for array in self._arrays:
            check_unchanged(array)
            found |= {file: stamp_of([file]) for file in files_of(array)}
            remote = (x for x in leaves_of(array) if is_zarr(x) and not files_of(x))
            found |= {f"the array {x.name}": _digest(_sample(x)) for x in remote}
        return found


def fingerprint(array: ArrayLike) -> str:
    """Return text that differs if an array's pixels may have changed, even in a later process.

    An array in memory counts by its pixels. Any other counts by the sizes and times of its
    files, by dask's name for what is done to them, and by a sample of its pixels, which tells
    a file's series apart and is all that is known of a store on a server.
    """
    array = unwrap(array)
    if isinstance(array, LazyArray) and isinstance(array.origin, np.ndarray):
        array = array.origin
    if isinstance(array, np.ndarray):
        return content_of(array)
    name = array.name if hasattr(array, "dask") else getattr(array, "path", "")
    stated = tuple(array.shape), str(array.dtype), name, stamp_of(files_of(array))
    return _digest(_sample(array), stated)


def content_of(array: ArrayLike) -> str:
    """Do as `fingerprint`, but go by the pixels alone if it is affordable to read them all."""
    if not isinstance(array, np.ndarray):
        if math.prod(array.shape) * np.dtype(array.dtype).itemsize > _READ_WHOLE:
            return fingerprint(array)
        array = fetch(unwrap(array), tuple(slice(0, side) for side in array.shape))
    parts = [array, *([np.ma.getmaskarray(array)] if np.ma.isMaskedArray(array) else [])]
    planes = (plane for part in parts for plane in (part if part.ndim > 1 else [part]))
    return _digest(planes, (array.shape, str(array.dtype)))


def on_absent_chunks(arrays: Iterable[ArrayLike]) -> list[str]:
    """Count the chunks that zarr arrays lack. It omits empty ones, but so does a broken copy."""
    said = []
    for leaf in filter(is_zarr, (leaf for array in arrays for leaf in leaves_of(array))):
        sides = leaf.shards or leaf.chunks
        total = math.prod(-(-n // side) for n, side in zip(leaf.shape, sides, strict=True))
        if folder := folder_of(leaf):
            absent = total - sum(x.name not in ZARR_MARKERS for x in files_below([folder]))
        else:  # Our own stores for archives and servers can tell.
            absent = leaf.store.absent(leaf.path, total) if hasattr(leaf.store, "absent") else 0
        if absent > 0:
            where = next(iter(files_of(leaf)), "the store")
            said.append(
                f"{absent:,} of the {total:,} chunks of {where} are absent, and were read as "
                f"{leaf.fill_value or 0}. That is right if they were empty, and wrong if the "
                "store was not copied whole."
            )
    return said


def _sample(array: ArrayLike) -> Iterator[Any]:
    """Yield small windows, which are one step thick along all but the last two long axes."""
    plane = [axis for axis, n in enumerate(array.shape) if n > 4][-2:]
    for share in _SAMPLED:
        sides = [(n, min(n, _SAMPLE_SIDE if k in plane else 1)) for k, n in enumerate(array.shape)]
        starts = [(round(share * (n - side)), side) for n, side in sides]
        yield fetch(array, tuple(slice(start, start + side) for start, side in starts))


def _digest(parts: Iterable[Any], stated: object = None) -> str:
    digest = hashlib.sha256(repr(stated).encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).view(np.uint8).data)
    return digest.hexdigest()
