"""How checkpoints of formats 1 and 2 knew their inputs, so that they can still be resumed."""

import hashlib
import uuid
from pathlib import Path

import numpy as np

from napari_tvdenoise.arrays.lazy import LazyArray, is_zarr, unwrap
from napari_tvdenoise.arrays.origins import files_of, leaves_of
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.arrays.stamps import files_below, is_clutter, stamp


def fingerprint(array: ArrayLike, since: int, dtype: str | None = None) -> str:
    """Return what a checkpoint from the time `since` holds, if the array has not changed.

    A `dtype` stands in for the array's own.
    """
    array = unwrap(array)
    if isinstance(array, LazyArray) and isinstance(array.origin, np.ndarray):
        array = array.origin
    digest = hashlib.sha256(repr((array.shape, dtype or str(array.dtype))).encode())
    through_fsspec = [x for x in leaves_of(array) if is_zarr(x) and hasattr(x.store, "fs")]
    unknown = [file for leaf in through_fsspec for file in files_of(leaf)]
    files = [file for file in files_of(array) if file not in unknown]
    if isinstance(array, np.ndarray):
        for plane in array if array.ndim > 1 else [array]:
            digest.update(np.ascontiguousarray(plane).view(np.uint8).data)
    elif hasattr(array, "dask") or files:
        digest.update(repr(array.name if hasattr(array, "dask") else "").encode())
        for path in files_below(files, with_clutter=True):
            if not is_clutter(path.name) or _existed(path, since):
                digest.update(repr((path.name, *(stamp(path) or ()))).encode())
        if isinstance(getattr(getattr(array, "store", None), "path", None), Path):
            digest.update(array.path.encode())
    elif through_fsspec:
        digest.update(repr((array.store.path, array.path, array.chunks)).encode())
        for share in (0, 0.25, 0.5, 0.75, 1):
            sides = zip(array.shape, array.chunks, strict=True)
            starts = [(int(share * (n - 1)) // side * side, side) for n, side in sides]
            chunk = array[tuple(slice(start, start + side) for start, side in starts)]
            digest.update(np.asarray(chunk).tobytes())
    # Those formats missed the files behind dask.array.from_zarr.
    if not is_older(unknown, since):
        digest.update(uuid.uuid4().bytes)
    return digest.hexdigest()


def is_older(paths: list[Path], since: int) -> bool:
    """Tell whether all files at or below some paths were last written before a time."""
    return all(_existed(file, since) for file in files_below(paths))


def _existed(file: Path, since: int) -> bool:
    return (found := stamp(file)) is not None and found[1] <= since
