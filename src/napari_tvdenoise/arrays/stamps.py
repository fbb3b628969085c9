"""Tell by their sizes and times whether files have changed, without reading them."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_CLUTTER = "thumbs.db", "desktop.ini"

SizeAndTime = tuple[int, int] | None
"""A file's size and time, or None if it is not there."""


def stamp(path: Path) -> SizeAndTime:
    """Return one file's stamp."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def stamp_of(paths: Iterable[Path]) -> str:
    """Return text that differs if any file at or below some paths has been touched."""
    stamps = [(path.name, *(stamp(path) or ())) for path in files_below(paths)]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()


def files_below(paths: Iterable[Path], with_clutter: bool = False) -> Iterator[Path]:
    """Yield the files at or below some paths, in order, less what a file browser leaves."""
    for path in paths:
        if not path.is_dir():
            yield path
        for folder, folders, names in os.walk(path):
            folders[:] = sorted(x for x in folders if with_clutter or not is_clutter(x))
            yield from (Path(folder, x) for x in sorted(names) if with_clutter or not is_clutter(x))


def is_clutter(name: str) -> bool:
    """Tell whether a file in a store is no part of it."""
    return (name.startswith(".") and name not in ZARR_MARKERS) or name.casefold() in _CLUTTER
