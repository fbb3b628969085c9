"""What the dialects of TIFF have in common once they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from napari_tvdenoise.io.metadata import Metadata


class Position(NamedTuple):
    """One of several positions: its image's name, its own, and where and when it was taken."""

    name: str
    label: str
    position: Mapping[str, float]
    times: tuple[float, ...]


@dataclass(frozen=True)
class Kept:
    """The header that travels from a TIFF to a TIFF.

    Attributes
    ----------
    channels, objective
        Attributes of those elements of OME-XML.
    exposures
        Each channel's, in seconds.
    pairs
        The keys and values of the image's annotations.
    imagej
        ImageJ's own notes, under tifffile's names for them.
    sides
        The frames, slices and channels that ImageJ's labels and overlays refer to.
    """

    description: str = ""
    places: tuple[Position, ...] = ()
    channels: tuple[Mapping[str, str], ...] = ()
    exposures: tuple[float | None, ...] = ()
    objective: Mapping[str, str] = field(default_factory=dict)
    pairs: tuple[tuple[str, str], ...] = ()
    imagej: Mapping[str, Any] = field(default_factory=dict)
    sides: tuple[int, ...] = ()


class Description(NamedTuple):
    """All that a file says of an image. `columns` are the affine's, as `columns_of` has them."""

    spacing: dict[str, float]
    units: dict[str, str]
    metadata: Metadata = Metadata()
    kept: Kept = Kept()
    columns: dict[str, Any] | None = None


def colour_of(red_green_blue: Any) -> str:
    """Return three bytes as ``"#rrggbb"``."""
    return "#" + bytes(int(level) for level in red_green_blue[:3]).hex()
