"""NRRD. The axes are in the file's order, the fastest first."""

from pathlib import Path

from napari_tvdenoise.io._format import Format, Wishes
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.io.formats.nrrd import header, reading, writing


class Nrrd(Format):
    """One file, or a ``.nhdr`` with the data files that it names."""

    name = "nrrd"
    suffixes = (".nrrd", ".nhdr")
    written = (".nrrd",)
    results_as = ".nrrd"

    def companions(self, path: Path) -> list[Path]:
        return header.data_files(path, header.parse(path))

    def read(self, path: Path, index: int) -> Image:
        return reading.read(path)

    def arrange(self, image: Image) -> Image:
        return writing.arrange(image)

    def write(self, path: Path, suffix: str, image: Image, wishes: Wishes) -> None:
        writing.write(path, image, wishes.compress)
