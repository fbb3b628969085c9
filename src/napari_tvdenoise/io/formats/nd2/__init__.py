"""Nikon's ND2."""

from pathlib import Path

from napari_tvdenoise.io.format import Format, Series
from napari_tvdenoise.io.image import Image


class Nd2(Format):
    """Stage positions, each a series."""

    name = "nd2"
    suffixes = (".nd2",)

    def series(self, path: Path) -> list[Series]:
        from napari_tvdenoise.io.formats.nd2.reading import list_series

        return list_series(path)

    def read(self, path: Path, index: int) -> Image:
        from napari_tvdenoise.io.formats.nd2.reading import read

        return read(path, index)
