"""The files that make up an output, and the checks that writing them would destroy nothing."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise.arrays.stamps import stamp
from napari_tvdenoise.io.commit import recover
from napari_tvdenoise.io.format import Format
from napari_tvdenoise.io.image import Image, blank
from napari_tvdenoise.io.registry import (
    every_format,
    is_store,
    recipe_beside,
    split_name,
    writable,
    written_as,
)
from napari_tvdenoise.io.results import COMPARISON, array_names, recipe_of
from napari_tvdenoise.recipe import has_texture
from napari_tvdenoise.restoration import IMAGE, TEXTURE, describe_map
from napari_tvdenoise.tiling.arrays import require_memory

_DIGITS = range(4, 8)
"""In the number of a slice."""


class Protected:
    """The inputs, which no output may replace, contain or lie in. Asking takes constant time."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        real = {path.resolve() for path in inputs}
        above = {folder for path in real for folder in path.parents}
        self._held = set(map(_identity, real | above)) - {None}
        self._stores = {_identity(path) for path in real if is_store(path)}

    def __contains__(self, path: Path) -> bool:
        real = path.resolve()
        is_inside = self._stores and any(_identity(x) in self._stores for x in real.parents)
        return bool(is_inside) or _identity(real) in self._held


def _identity(path: Path) -> object:
    """Return what is the same for a file under any of its names, or None if there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path)


def writer_of(path: Path) -> Format:
    """Return the format that a name asks for."""
    if (kind := written_as(path)) is None:
        raise ValueError(f"cannot write {path}: its name must end in {writable()}")
    return kind


def output_path(path: Path, name: str) -> Path:
    """Return where one of a result's arrays goes. Not every format can hold a map."""
    stem, suffix, _ = split_name(path)
    beside = path.with_name(f"{stem}_{name}{writer_of(path).maps_as or suffix}")
    return path if name == IMAGE else beside


def picture_path(path: Path) -> Path:
    """Return where the picture of before and after goes."""
    return path.with_name(f"{split_name(path)[0]}_{COMPARISON}.png")


def files_for(path: Path, image: Image) -> list[Path]:
    """Return the files that an image is written to. A series of DICOM slices is several."""
    kind, stem = writer_of(path), split_name(path)[0]
    if image.data.dtype.kind == "c" and not kind.holds_complex:
        able = " or ".join(x.written[0] for x in every_format().values() if x.holds_complex)
        raise ValueError(f"cannot write {path}: a complex image needs {able}")
    return [path.with_name(stem + part) for part in kind.parts(kind.arrange(image))] or [path]


def earlier_set(path: Path, inputs: Protected) -> tuple[list[Path], list[Path]]:
    """Return the files of an earlier output, the image first; and others that are named like them.

    A slice, a map or a picture is the earlier result's only if it was written along with it:
    after its image, and no later than its recipe. A store says so by holding the same recipe.
    """
    slices = list(_slices(path)) if writer_of(path).name == "dicom" else []
    image, recipe = [path] * os.path.lexists(path), recipe_of(path)
    beside = list(slices)
    if recipe:
        made = [name for name in sorted(array_names()) if describe_map(recipe, name)]
        made += [TEXTURE] * has_texture(recipe)
        beside += [picture_path(path), *(output_path(path, name) for name in made)]
    first, last = (stamp(x) for x in ((*image, *slices, path)[0], recipe_beside(path)))

    def belongs(file: Path) -> bool:
        if file.is_dir():
            return recipe_of(file) == recipe
        return bool(first and last and first[1] <= file.stat().st_mtime_ns <= last[1])

    # An input is no part of it, nor is a result that has a recipe beside it.
    found = [x for x in beside if x.exists() and x not in inputs and not recipe_beside(x).exists()]
    ours = dict.fromkeys(filter(belongs, found))
    return [*image, *ours], [x for x in found if x not in ours]


def check_output(path: Path, like: Image, dtype: Any, inputs: Protected, overwrite: bool) -> None:
    """Check that an image can be written at a path, before any work is spent on it."""
    check_folder(path)
    recover(path)
    files = dict.fromkeys(files_for(path, blank(like, dtype)))
    if writer_of(path).name == "dicom":  # Any other slices would pass for part of the series.
        ours, others = earlier_set(path, inputs)
        if stray := next((x for x in others if x.suffix == ".dcm" and x not in files), None):
            raise FileExistsError(
                f"{stray} is no earlier result, and would pass for a slice of {path.name}: choose "
                "another name"
            )
        files |= dict.fromkeys(x for x in (*ours, *_slices(path)) if x.suffix == ".dcm")
    for file in files:
        check_free(file, inputs, overwrite)
    if not writer_of(path).streams:
        require_memory(math.prod(like.data.shape) * np.dtype(dtype).itemsize)


def check_folder(path: Path) -> None:
    """Check that the nearest folder that exists above a path can be written in."""
    path = path.absolute()
    above = next((folder for folder in path.parents if os.path.lexists(folder)), None)
    if above is None:
        raise FileNotFoundError(f"cannot write {path}: there is no drive {path.anchor}")
    if not above.exists():
        raise FileNotFoundError(f"cannot write {path}: {above} is a link to a missing place")
    if not above.is_dir():
        raise NotADirectoryError(f"cannot write {path}: {above} is a file")
    if not os.access(above, os.W_OK | os.X_OK):
        lacking = above / path.relative_to(above).parts[0]
        first = f"there is no {lacking} (is its drive connected?), and " * (lacking != path)
        raise PermissionError(f"cannot write {path}: {first}the folder {above} is read-only")


def check_free(path: Path, inputs: Protected, overwrite: bool) -> None:
    """Check that writing at a path would destroy nothing that it should not."""
    if path in inputs:
        raise ValueError(f"cannot write {path}: it is the input; choose another name")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists: choose another name, or ask to overwrite it")
    if path.is_dir() and not is_store(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder and no zarr store, so it is not replaced")


def _slices(path: Path) -> Iterator[Path]:
    """Yield the slices that are numbered from 1 after a name, without listing their folder."""
    stem = split_name(path)[0]
    for digits in _DIGITS:
        names = (path.with_name(f"{stem}_{k:0{digits}}.dcm") for k in itertools.count(1))
        with suppress(OSError):  # The name may be too long.
            yield from itertools.takewhile(lambda x: x.is_file() and not recipe_of(x), names)
