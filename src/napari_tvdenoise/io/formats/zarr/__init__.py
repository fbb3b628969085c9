"""Zarr and OME-Zarr."""

import zipfile
from contextlib import suppress
from pathlib import Path

from napari_tvdenoise.io._format import Format, Series
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.io._registry import ZARR_MARKERS, is_store


class Zarr(Format):
    """A folder, a zip archive of one, or a URL."""

    name = "zarr"
    suffixes = (".ome.zarr", ".zarr", ".ome.zarr.zip", ".zarr.zip", ".ozx")
    written = (".ome.zarr", ".zarr")
    results_as = ".ome.zarr"
    keeps_inversion = True

    def recognises(self, path: Path) -> bool:
        if path.suffix.lower() == ".zip":
            with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
                return any(name.split("/")[-1] in ZARR_MARKERS for name in archive.namelist())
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
