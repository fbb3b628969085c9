"""Open a path as whatever it is."""

import os
from dataclasses import replace
from pathlib import Path

from napari_tvdenoise.io import _planes
from napari_tvdenoise.io._formats import (
    READABLE,
    ZARR_MARKERS,
    is_store,
    module,
    recipe_beside,
    split_name,
)
from napari_tvdenoise.io._image import Image
from napari_tvdenoise.recipe import MAX_BYTES, Recipe


def read(path: str | os.PathLike[str], *, series: int | None = None) -> Image:
    """Open an image at full resolution, with its own axes and geometry.

    It reads TIFF, OME-Zarr, zarr, NIfTI, DICOM, MRC, PNG, JPEG and ``.npy``. A folder
    may be a zarr store, a DICOM series, or files of one shape to stack.

    Parameters
    ----------
    series
        Which image to open, counted from 0, where a path holds several.

    Raises
    ------
    FileNotFoundError
        If there is nothing at the path.
    ValueError
        If it cannot be read as an image, or a series must be chosen. The message says why.
    """
    path = Path(path).expanduser()
    if path.name in ZARR_MARKERS:
        path = path.parent
    if not path.exists():
        raise FileNotFoundError(f"cannot read {path}: there is no such file or folder")
    try:
        image = _read_folder(path, series) if path.is_dir() else _read_file(path, series)
        if image.data.dtype.kind not in "biuf":
            raise ValueError(f"its pixels are {image.data.dtype}, not real numbers")
    except PermissionError:
        raise
    except Exception as error:  # Each format's library has its own, for a damaged file.
        reason = " ".join(str(error).split()) or type(error).__name__
        if type(error) is not ValueError:
            reason = f"it is truncated, damaged or not of its kind ({reason})"
        raise ValueError(f"cannot read {path}: {reason}") from error
    return replace(image, _files=(path,))


def read_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read a recipe from its JSON file, or from a result that was written with one."""
    path = Path(path).expanduser()
    text: str | bytes | None
    if path.is_dir():
        text = module("zarr").stored_recipe(path) if is_store(path) else None
    elif (kept := recipe_beside(path) if split_name(path)[2] else path).exists():
        with kept.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
    else:
        raise FileNotFoundError(f"cannot read a recipe: there is no {kept}")
    if text is None:
        raise ValueError(f"{path} holds no recipe")
    try:
        return Recipe.from_json(text)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def is_one_image(folder: Path) -> bool:
    """Tell a zarr store or a DICOM series from a folder of separate images."""
    return is_store(folder) or any(map(_is_dicom, _contents(folder)))


def images_in(folder: Path) -> list[Path]:
    """Return the files and stores in a folder that can be read, in natural order."""
    return [p for p in _contents(folder) if (is_one_image(p) if p.is_dir() else split_name(p)[2])]


def _contents(folder: Path) -> list[Path]:
    # Hidden files include the "._name.tif" that macOS leaves beside each real one.
    visible = (p for p in folder.iterdir() if p.name[0] != "." and p.suffix != ".partial")
    return sorted(visible, key=_planes.natural_order)


def _is_dicom(path: Path) -> bool:
    kind = split_name(path)[2]
    if not path.is_file() or kind not in (None, "dicom"):
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or kind == "dicom"


def _read_folder(folder: Path, series: int | None) -> Image:
    image: Image
    if is_store(folder):
        image = module("zarr").read(folder, series)
    elif slices := [path for path in _contents(folder) if _is_dicom(path)]:
        image = module("dicom").read(slices, series)
    else:
        files = [path for path in images_in(folder) if path.is_file()]
        tiffs = [path for path in files if split_name(path)[2] == "tiff"]
        if not files:
            raise ValueError("the folder holds no zarr store, DICOM series or planes")
        image = _planes.stack(tiffs or files, read)
    return image


def _read_file(path: Path, series: int | None) -> Image:
    if not path.stat().st_size:
        raise ValueError("the file is empty")
    kind = split_name(path)[2]
    image: Image
    if _is_dicom(path):
        image = module("dicom").read([path], series)
    elif kind == "tiff":
        image = module(kind).read(path, series)
    elif kind in (None, "zarr"):
        known = ", ".join(suffix for suffixes in READABLE.values() for suffix in suffixes)
        raise ValueError(f"its kind is unknown; the files that can be read end in {known}")
    elif series:
        raise ValueError(f"it holds one image, and no series {series}")
    else:
        image = module(str(kind)).read(path)
    return image
