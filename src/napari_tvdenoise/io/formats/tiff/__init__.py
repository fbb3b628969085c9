"""TIFF."""

from pathlib import Path

from napari_tvdenoise.io._format import Format, Series, Wishes
from napari_tvdenoise.io._image import Image


class Tiff(Format):
    """TIFF."""

    name, title = "tiff", "TIFF"
    suffixes = (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8", ".lsm")
    written = (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8")
    results_as = ".ome.tif"

    def series(self, path: Path) -> list[Series]:
        from napari_tvdenoise.io.formats.tiff import reading

        return reading.series(path)

    def read(self, path: Path, index: int) -> Image:
        from napari_tvdenoise.io.formats.tiff import reading

        return reading.read(path, index)

    def arrange(self, image: Image) -> Image:
        from napari_tvdenoise.io.formats.tiff import reading

        return reading.arrange(image)

    def write(self, path: Path, suffix: str, image: Image, wishes: Wishes) -> None:
        from napari_tvdenoise.io.formats.tiff import reading

        reading.write(path, image)
