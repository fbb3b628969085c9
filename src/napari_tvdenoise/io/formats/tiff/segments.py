"""Read a window of a TIFF series from just the strips or tiles that it touches.

tifffile's zarr store does the same at about 0.2 ms a strip, and a plane may have
thousands of strips.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from napari_tvdenoise.io._guards import check_fits


class Segments:
    """Where each page's strips or tiles lie, checked to be within their files."""

    def __init__(self, pages: Iterable[Any], key: Any, shape: tuple[int, ...]) -> None:
        check_fits(key.chunks, key.dtype)
        self._origin = Path(key.parent.filehandle.path), key.offset, key.index
        self._lead = shape[: len(shape) - key.ndim]
        self._pages = []
        for page in pages:
            if page is None:
                raise ValueError("it is truncated: some of its planes are missing")
            handle = page.parent.filehandle
            starts, sizes = np.array(page.dataoffsets), np.array(page.databytecounts)
            bits = key.size * key.bitspersample if key.compression == 1 else 0
            if (
                len(starts) < math.prod(key.chunked)
                or (starts + sizes).max() > handle.size
                or 8 * sizes.sum() < bits
            ):
                raise ValueError(f"it is truncated: its header claims shape {shape}")
            self._pages.append((Path(handle.path), starts, sizes))
        if len(self._pages) != math.prod(self._lead):
            raise ValueError(f"it is truncated: its header claims shape {shape}")
        self._key = key
        key.decode  # noqa: B018  It is made on first use, which needs the file open.

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that hold the pages."""
        return tuple(dict.fromkeys(path for path, _, _ in self._pages))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_key"}

    @cached_property
    def _key(self) -> Any:
        """The page that describes them all, found again after a journey to a worker."""
        path, offset, index = self._origin
        with tifffile.TiffFile(path) as file:
            file.filehandle.seek(offset)
            key = tifffile.TiffPage(file, index)
            key.decode  # noqa: B018
            return key

    def __call__(self, window: tuple[slice, ...]) -> NDArray[Any]:
        count = len(self._lead)
        chosen = np.arange(len(self._pages)).reshape(self._lead)[window[:count]]
        pages = [self._read(k, window[count:]) for k in np.ravel(chosen).tolist()]
        return np.reshape(pages, (*np.shape(chosen), *pages[0].shape))

    def _read(self, page: int, window: tuple[slice, ...]) -> NDArray[Any]:
        key = self._key
        path, starts, sizes = self._pages[page]
        planes, depth, height, width, samples = key.shaped
        along = dict(zip(key.axes, window, strict=True))
        ys, xs = along["Y"], along["X"]
        tall, wide = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, width)
        rows = slice(ys.start // tall, -(-ys.stop // tall))
        columns = slice(xs.start // wide, -(-xs.stop // wide))
        top, left = rows.start * tall, columns.start * wide
        shape = (planes, depth, rows.stop * tall - top, columns.stop * wide - left, samples)
        block = np.zeros(shape, key.dtype)
        grid = np.arange(math.prod(key.chunked)).reshape(-1, -(-height // tall), -(-width // wide))
        with path.open("rb") as file:
            for k in grid[:, rows, columns].ravel().tolist():
                if not sizes[k]:  # A sparse file leaves empty tiles out.
                    continue
                file.seek(starts[k])
                try:
                    part, (s, z, y, x, _), _ = key.decode(
                        file.read(sizes[k]), k, jpegtables=key.jpegtables
                    )
                except (RuntimeError, ValueError) as error:
                    raise ValueError(f"{path.name} holds damaged pixels: {error}") from None
                part = part[: depth - z]
                d, h, w, _ = part.shape
                block[s, z : z + d, y - top : y - top + h, x - left : x - left + w] = part
        sides = dict(zip(key.axes, key.shape, strict=True)) | {"Y": shape[2], "X": shape[3]}
        along |= {
            "Y": slice(ys.start - top, ys.stop - top),
            "X": slice(xs.start - left, xs.stop - left),
        }
        return block.reshape(tuple(sides.values()))[tuple(along.values())]
