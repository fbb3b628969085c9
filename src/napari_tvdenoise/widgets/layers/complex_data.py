"""napari cannot show complex numbers, so a layer holds their magnitude and keeps them beside it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from napari_tvdenoise.arrays.source import ArrayLike

COMPLEX = "complex"
"""The key for a `ComplexData` among our entries in a layer's metadata."""


class ComplexData(NamedTuple):
    """Complex pixels, and the array that was made of them to be shown."""

    values: ArrayLike
    shown: ArrayLike


def is_complex(array: ArrayLike) -> bool:
    """Tell whether an array holds complex numbers."""
    return bool(array.dtype.kind == "c")


def showable(array: ArrayLike) -> ArrayLike:
    """Return a real array as it is, and of a complex one the magnitude."""
    return abs(array) if is_complex(array) else array


def kept(values: ArrayLike, shown: ArrayLike) -> dict[str, ComplexData]:
    """Return the entries that keep some pixels behind a layer's, if they are complex."""
    return {COMPLEX: ComplexData(values, shown)} if is_complex(values) else {}


def behind(shown: ArrayLike, ours: Mapping[str, Any]) -> ArrayLike:
    """Return the complex pixels of a layer that still shows their magnitude, or else its own."""
    found = ours.get(COMPLEX)
    return found.values if found and found.shown is shown else shown
