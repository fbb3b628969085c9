"""DICOM."""

from pathlib import Path

from napari_tvdenoise.io._folders import contents
from napari_tvdenoise.io._format import Format, Series, Wishes
from napari_tvdenoise.io._image import Image


class Dicom(Format):
    """DICOM."""

    name, title = "dicom", "DICOM"
    suffixes = (".dcm", ".dicom", ".ima")
    written = ()
    results_as = ".nii.gz"
    maps_as = ".nii.gz"

    def recognises(self, path: Path) -> bool:
        if path.is_dir():
            return any(self.recognises(file) for file in contents(path) if file.is_file())
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM" or path.suffix.lower() in self.suffixes

    def _files(self, path: Path) -> list[Path]:
        return (
            [p for p in contents(path) if p.is_file() and self.recognises(p)]
            if path.is_dir()
            else [path]
        )

    def companions(self, path: Path) -> list[Path]:
        return self._files(path) if path.is_dir() else []

    def series(self, path: Path) -> list[Series]:
        from napari_tvdenoise.io.formats.dicom import reading

        return reading.series(self._files(path))

    def read(self, path: Path, index: int) -> Image:
        from napari_tvdenoise.io.formats.dicom import reading

        return reading.read(self._files(path), index)
