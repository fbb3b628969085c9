"""Zarr and OME-Zarr."""

from pathlib import Path

from napari_tvdenoise.io._format import Format, Series, Wishes
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.io._registry import is_store


class Zarr(Format):
    """OME-Zarr."""

    name, title = "zarr", "OME-Zarr"
    suffixes = (".ome.zarr", ".zarr")
    written = (".ome.zarr", ".zarr")
    results_as = ".ome.zarr"

    def recognises(self, path: Path) -> bool:
        return is_store(path)

    def series(self, path: Path | str) -> list[Series]:
        """List the images in a store, which may be at a URL."""
        from napari_tvdenoise.io.formats.zarr import reading

        return reading.series(path)

    def read(self, path: Path | str, index: int) -> Image:
        from napari_tvdenoise.io.formats.zarr import reading

        return reading.read(path, index)

    def arrange(self, image: Image) -> Image:
        from napari_tvdenoise.io.formats.zarr import pyramid

        return pyramid.arrange(image)[0]
