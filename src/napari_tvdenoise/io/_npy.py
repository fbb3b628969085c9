"""NumPy's ``.npy``, which holds no axes and no geometry."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io._guards import check_shape, guess_axes, plane_chunks
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.lazy import LazyArray, wrap


def mapped(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], start: int, order: str = "C"
) -> LazyArray:
    """Return the raw array that starts at some byte of a file."""
    read = partial(_read_mapped, path.resolve(), shape, dtype, start, order)
    return LazyArray(read, shape, dtype.newbyteorder("="), (path,))


def _read_mapped(
    path: Path,
    shape: tuple[int, ...],
    dtype: Any,
    start: int,
    order: Any,
    window: tuple[slice, ...],
) -> NDArray[Any]:
    # Mapped afresh for each window, so that pages do not pile up in this process.
    return np.array(np.memmap(path, dtype, "r", start, shape, order)[window])


def read(path: Path) -> Image:
    """Read lazily."""
    try:
        array = np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        raise ValueError(f"it is truncated, or no array of numbers ({error})") from None
    check_shape(array.shape)
    axes = guess_axes(array.shape)
    lazy = mapped(
        path, array.shape, array.dtype, array.offset, "C" if array.flags.c_contiguous else "F"
    )
    return Image(wrap(lazy, plane_chunks(array.shape, axes)), axes, _guessed=array.ndim > 2)


def arrange(image: Image) -> Image:
    """Any axes will do."""
    return image


def write(path: Path, image: Image) -> None:
    """Write the pixels."""
    with path.open("wb") as file:
        np.save(file, image.data, allow_pickle=False)
