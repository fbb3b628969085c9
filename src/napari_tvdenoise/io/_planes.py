"""A folder of files of one shape, stacked in natural order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io._guards import plane_chunks
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.lazy import LazyArray, unwrap, wrap


def stack(paths: Sequence[Path], read: Callable[[Path], Image]) -> Image:
    """Stack files along Z, or along T if each has depth. Each is read when needed."""
    first = read(paths[0])
    free = [a for a in "ZT" if a not in first.axes]
    if "T" in first.axes or not free:
        raise ValueError(
            f"its files have the axes {first.axes!r}, and are not planes or volumes to stack"
        )
    shape, dtype = tuple(first.data.shape), first.data.dtype
    reader = _Reader(tuple(path.resolve() for path in paths), read, shape, dtype)
    reader.open(len(paths) - 1)
    axes, whole = free[0] + first.axes, (len(paths), *shape)
    lazy = LazyArray(reader, whole, dtype, tuple(paths))
    return replace(
        first,
        data=wrap(lazy, plane_chunks(whole, axes)),
        axes=axes,
        affine=None,
        _guessed=True,
        _coarser=(),
        metadata=replace(first.metadata, header=None, is_anatomical=False),
    )


@dataclass(frozen=True)
class _Reader:
    paths: tuple[Path, ...]
    read: Callable[[Path], Image]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def open(self, index: int) -> Any:
        data = unwrap(self.read(self.paths[index]).data)
        if (tuple(data.shape), data.dtype) != (self.shape, self.dtype):
            raise ValueError(
                f"{self.paths[index].name} is {data.dtype} {data.shape}, and does not stack "
                f"with {self.paths[0].name}, which is {self.dtype} {self.shape}"
            )
        return data

    def __call__(self, window: tuple[slice, ...]) -> NDArray[Any]:
        return np.stack([self.open(k)[window[1:]] for k in range(len(self.paths))[window[0]]])
