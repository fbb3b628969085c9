"""Checks that readers share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.layout import usual_axes
from napari_tvdenoise.arrays.source import MAX_DIMENSIONS, MAX_PIXELS
from napari_tvdenoise.tiling.machine import free_memory

MAX_SIDE = 2**31


def check_shape(shape: Sequence[int]) -> None:
    """Refuse a shape that no real image has."""
    if not shape or min(shape) < 1:
        raise ValueError(f"it holds no pixels (shape {tuple(shape)})")
    if len(shape) > MAX_DIMENSIONS or max(shape) > MAX_SIDE or math.prod(shape) > MAX_PIXELS:
        raise ValueError(
            f"its header claims shape {tuple(shape)}, past the limits of {MAX_DIMENSIONS} "
            "axes, 2³¹ pixels a side and 2⁴⁶ in all"
        )


def check_held(
    path: Path, shape: Sequence[int], dtype: Any, start: int = 0, ratio: int = 1
) -> None:
    """Refuse a header that claims more than the file holds, at a `ratio` of compression."""
    check_shape(shape)
    claimed, size = (start + math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size)
    if claimed > size * ratio:
        raise ValueError(
            f"it is truncated: its header claims shape {tuple(shape)}, or {claimed:,} "
            f"bytes, and the file has {size:,}"
        )


def check_fits(shape: Sequence[int], dtype: Any) -> None:
    """Refuse to decode, in one piece, more than the memory holds."""
    check_shape(shape)
    if math.prod(shape) * np.dtype(dtype).itemsize > free_memory():
        raise ValueError(
            f"its header claims shape {tuple(shape)}, which does not fit in memory, and "
            "this format cannot be read in parts"
        )


def guess_axes(shape: Sequence[int]) -> str:
    """Name the axes of an array whose file does not. A last one of 3 or 4 is colour."""
    colour = len(shape) >= 3 and shape[-1] in (3, 4)
    count = len(shape) - colour
    letters = usual_axes(count) or "ABDEFGHIJKL"[: count - 5] + "TCZYX"
    return letters + "S" * colour


def plane_chunks(shape: Sequence[int], axes: str) -> list[int]:
    """Return chunks of one plane each."""
    return [min(n, 8192) if a in "YXS" else 1 for a, n in zip(axes, shape, strict=True)]
