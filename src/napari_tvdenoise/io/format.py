"""What every format declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

from napari_tvdenoise.io.image import Image

FORMATS: dict[str, "Format"] = {}
"""Each format under its name. Defining a subclass of `Format` adds it."""


class Series(NamedTuple):
    """One of the images at a path.

    Attributes
    ----------
    label
        What the file calls it, or ``""``. It goes into the name of its output.
    summary
        A few words that tell it from the others, such as its axes and shape.
    is_minor
        Whether it is a thumbnail, a slide's label or the like, which is read only on request.
    is_part
        Whether it is also part of another series. Such a one is minor, and not worth naming.
    """

    label: str = ""
    summary: str = ""
    is_minor: bool = False
    is_part: bool = False


@dataclass(frozen=True)
class WriteOptions:
    """How an output is to be written, where its format leaves a choice."""

    compress: bool = False
    ngff: str = "0.5"


class Format(ABC):
    """A kind of file. Its module imports no library of its own until a file needs it.

    A reader raises `ValueError` with a clause that can follow "cannot read NAME: ", and
    warns of whatever it had to assume.
    """

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]]
    """In lower case. A name belongs to the format with the longest suffix that it ends in."""
    written: ClassVar[tuple[str, ...]] = ()
    """Those of the suffixes that can be written, the usual one first."""
    results_as: ClassVar[str] = ".ome.tif"
    """The suffix that a result gets, if it is made from this format and no name is given."""
    maps_as: ClassVar[str | None] = None
    """The suffix for maps, if the format itself cannot hold them."""
    streams: ClassVar[bool] = False
    """Whether it can be written from an array that is larger than memory."""
    holds_complex: ClassVar[bool] = False
    """Whether it can be written from complex numbers."""
    keeps_inversion: ClassVar[bool] = False
    """Whether what it writes is shown with the least value white, if the image is."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FORMATS[cls.name] = cls()

    def recognises(self, path: Path) -> bool:
        """Tell by its content whether a folder, or a file of no known suffix, is of this format."""
        return False

    def rejects(self, path: Path) -> bool:
        """Tell that a file with one of the suffixes is something else, as most ``.xml`` are."""
        return False

    def companions(self, path: Path) -> list[Path]:
        """Return the other files that are read along with a file, so that none is done again.

        For a folder that it `recognises`, these are all the files that it reads there and below.
        """
        return []

    def series(self, path: Path) -> list[Series]:
        """List the images at a path, without reading their pixels."""
        return [Series()]

    @abstractmethod
    def read(self, path: Path, index: int) -> Image:
        """Open one of `series`: as a `LazyArray` or a dask array, where the format allows."""

    def arrange(self, image: Image) -> Image:
        """Return an image with its axes as `write` wants them, or refuse it with a `ValueError`.

        This is also called before a solve, on pixels that take no memory. It must refuse
        whatever `write` would fail on.
        """
        return image

    def parts(self, image: Image) -> list[str]:
        """Return what follows the stem in each file's name, if an output is several files."""
        return []

    def write(self, path: Path, suffix: str, image: Image, options: WriteOptions) -> None:
        """Write an arranged image, at a passing name. It is in memory, unless the format `streams`.

        If there are `parts`, make `path` a folder with a file of each of those names.
        """
        raise NotImplementedError
