"""Leica's LIF."""

from pathlib import Path

from napari_tvdenoise.io.format import Format, Series
from napari_tvdenoise.io.image import Image


class Lif(Format):
    """A project, whose images and unstitched tiles are each a series."""

    name = "lif"
    suffixes = (".lif",)

    def series(self, path: Path) -> list[Series]:
        from napari_tvdenoise.io.formats.lif.reading import list_series

        return list_series(path)

    def read(self, path: Path, index: int) -> Image:
        from napari_tvdenoise.io.formats.lif.reading import read

        return read(path, index)
