"""Write a result so that it appears under its name only when it is complete."""

import errno
import math
import os
import shutil
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import locket
import numpy as np

from napari_tvdenoise.api.arguments import read_memory, read_workers
from napari_tvdenoise.api.result import Result, deferred, job_of
from napari_tvdenoise.arrays.lazy import files_of, fingerprint
from napari_tvdenoise.arrays.source import ArrayLike, as_array
from napari_tvdenoise.io._checkpoint import begun_with, open_checkpoint
from napari_tvdenoise.io._format import Format, Wishes
from napari_tvdenoise.io._image import Image, blank
from napari_tvdenoise.io._registry import is_store, recipe_beside, split_name, writable, written_as
from napari_tvdenoise.recipe import Recipe, decides_alike
from napari_tvdenoise.restoration import IMAGE, TEXTURE, Restoration
from napari_tvdenoise.tiling.arrays import blocks_in_flight, in_memory, require_memory
from napari_tvdenoise.tiling.blocks import Tiling
from napari_tvdenoise.tiling.copying import Copy
from napari_tvdenoise.tiling.running import Progress
from napari_tvdenoise.tiling.storing import Resources

_BEST_COMPRESSION = 100


def write(
    path: str | os.PathLike[str],
    image: Result | Image,
    *,
    like: Image | None = None,
    maps: bool = False,
    overwrite: bool = False,
    compress: bool = False,
    ngff: str = "0.5",
    workers: int | None = None,
    memory: int | str | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write a result or an image, in the format that the name ends in.

    OME-Zarr is written block by block, so a lazy result may be far larger than memory.
    If that is interrupted, the same call resumes it, with the recipe that it began with.
    The other formats are made in memory. The recipe goes inside an OME-Zarr store, and
    beside any other file.

    Parameters
    ----------
    path
        Ends in ``.ome.tif``, ``.tif`` (for ImageJ), ``.ome.zarr``, ``.nii``, ``.nii.gz``,
        ``.nrrd``, ``.mrc``, ``.png`` or ``.npy``; or in ``.dcm``, if `like` is DICOM.
    like
        The image whose geometry and metadata a `Result` is to have.
    maps
        Whether to write the maps too. They, and any texture, go beside the
        image: ``out_weight.ome.tif``.
    overwrite
        Whether to replace what is there. An input is never replaced.
    compress
        Whether to compress a TIFF, without loss.
    ngff
        The version of OME-Zarr: ``"0.5"``, or ``"0.4"`` for older readers.
    workers
        Threads; by default the cores that this process may use.
    memory
        A budget for the blocks in flight, in bytes or as ``"2 GiB"``. At least one block
        is always in flight. No pixel depends on it.
    client
        A `distributed.Client`, whose workers then read and write OME-Zarr themselves. By
        default the current one, if there is one.
    progress
        As for `denoise`.

    Returns
    -------
    list of pathlib.Path
        The images written, the main one first.

    Raises
    ------
    FileExistsError
        If an output exists and `overwrite` is false.
    MemoryError
        If the format is not OME-Zarr, and the result cannot fit in memory.
    """
    path = Path(path).expanduser().absolute()
    wishes = read_wishes(compress, ngff)
    if isinstance(image, Result) and not overwrite:
        image = resumed(image, path)
    asked = image._asked if isinstance(image, Result) else None
    tiling, geometry, recipe = _plan(image, like, maps)
    outputs = tiling.job.outputs
    inputs = [*geometry._files, *(file for a in _arrays_read(tiling) for file in files_of(a))]
    targets = {name: output_path(path, name) for name in outputs}
    for name, target in targets.items():
        check_output(target, geometry, outputs[name], inputs, overwrite)
    by_blocks = _writer(path).name == "zarr"
    if geometry.metadata.is_inverted and not _writer(path).keeps_inversion:
        warnings.warn(
            f"The input shows its least value as white, which {path.name} cannot say. The values "
            "are kept, so view it with an inverted colour map.",
            stacklevel=2,
        )
    if client is not None and not by_blocks:
        raise ValueError("a cluster writes OME-Zarr only: give a path that ends in .ome.zarr")
    resources = Resources(read_workers(workers), read_memory(memory), client or _current_client())

    with _work_folder(path, keep=by_blocks) as work:
        if by_blocks:
            _write_stores(
                work, tiling, geometry, recipe, asked, wishes, resources, overwrite, progress
            )
            made = {work / name: target for name, target in targets.items()}
        else:
            made = _write_files(
                work, targets, tiling, geometry, recipe, wishes, resources, progress
            )
        for source, target in reversed(made.items()):  # The image itself comes last.
            if target.is_dir():
                target.rename(work / f"replaced-{source.name}")
            source.replace(target)
    return [
        file for name, x in targets.items() for file in files_for(x, blank(geometry, outputs[name]))
    ]


def read_wishes(compress: bool, ngff: str) -> Wishes:
    """Check how an output is to be written."""
    if ngff not in ("0.4", "0.5"):
        raise ValueError(f"ngff must be '0.4' or '0.5', not {ngff!r}")
    return Wishes(bool(compress), ngff)


def files_for(path: Path, image: Image) -> list[Path]:
    """Return the files that make up an output. A series of DICOM slices is several."""
    kind, stem = _writer(path), split_name(path)[0]
    return [path.with_name(stem + part) for part in kind.parts(kind.arrange(image))] or [path]


def _writer(path: Path) -> Format:
    if (kind := written_as(path)) is None:
        raise ValueError(f"cannot write {path}: its name must end in {writable()}")
    return kind


def resumed(result: Result, path: Path) -> Result:
    """Return a lazy result as an unfinished run with the same arguments decided it, if any."""
    begun = begun_with(work_folder_of(path), result._asked)
    if begun is None or result._tiling is None:
        return result
    if begun.tile == result._tiling.tile and decides_alike(begun.recipe, result.recipe):
        return result
    warnings.warn(
        f"Resuming {path.name} with the recipe that it was begun with, which differs from "
        "the one just made. The output holds the one that was used.",
        stacklevel=3,
    )
    job = job_of(result._tiling).following(begun.recipe)
    return deferred(Tiling(job, begun.tile), result._asked)


def output_path(path: Path, name: str) -> Path:
    """Return where one of a result's arrays goes. Not every format can hold a map."""
    stem, suffix, _ = split_name(path)
    beside = path.with_name(f"{stem}_{name}{_writer(path).maps_as or suffix}")
    return path if name == IMAGE else beside


def check_output(path: Path, like: Image, dtype: Any, inputs: list[Path], overwrite: bool) -> None:
    """Check that an image can be written at a path, before any work is spent on it."""
    for file in files_for(path, blank(like, dtype)):
        check_free(file, inputs, overwrite)
    _check_folder(path)
    if _writer(path).name != "zarr":
        require_memory(math.prod(like.data.shape) * np.dtype(dtype).itemsize)


def _check_folder(path: Path) -> None:
    """Check that the nearest folder that exists above a path can be written in."""
    above = next(folder for folder in path.absolute().parents if folder.exists())
    if not above.is_dir():
        raise NotADirectoryError(f"cannot write {path}: {above} is a file")
    if not os.access(above, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write {path}: the folder {above} is read-only")


def check_free(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """Check that writing at a path would destroy nothing that it should not."""
    real = path.resolve()
    at_risk = path.exists() or any(map(is_store, real.parents))
    for source in map(Path.resolve, inputs if at_risk else []):
        inside = real.is_relative_to(source) and is_store(source)
        same = path.exists() and source.exists() and path.samefile(source)
        if same or inside or source.is_relative_to(real):
            raise ValueError(f"cannot write {path}: it is the input; choose another name")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists: choose another name, or ask to overwrite it")
    if path.is_dir() and not is_store(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder and no zarr store, so it is not replaced")


def _plan(
    image: Result | Image, like: Image | None, maps: bool
) -> tuple[Tiling, Image, Recipe | None]:
    """Return the job that makes the arrays, their geometry, and any recipe."""
    if isinstance(image, Image):
        array = as_array("image", image.data)
        return Tiling.of(Copy({IMAGE: array})), replace(like or image, data=array), None
    if not isinstance(image, Result):
        raise TypeError(f"image must be a Result or an io.Image, not {type(image).__name__}")
    if like is not None and tuple(like.data.shape) != image.image.shape:
        raise ValueError(f"like has shape {like.data.shape}, and the result {image.image.shape}")
    geometry = like or Image(image.image, image.axes)
    arrays = {IMAGE: image.image, TEXTURE: image.texture} | (image.maps if maps else {})
    arrays = {name: array for name, array in arrays.items() if array is not None}
    if image._tiling is None:
        return Tiling.of(Copy(arrays)), geometry, image.recipe
    return replace(image._tiling, job=job_of(image._tiling).making(arrays)), geometry, image.recipe


def _arrays_read(tiling: Tiling) -> list[ArrayLike]:
    if isinstance(tiling.job, Copy):
        return list(tiling.job.arrays.values())
    assert isinstance(tiling.job, Restoration)
    source = tiling.job.source
    return [a for a in (source.image, source.guide, source.mask) if a is not None]


def work_folder_of(path: Path) -> Path:
    """Return where an output is put together."""
    return path.with_name(f"{path.name}.partial")


def _current_client() -> Any:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()


@contextmanager
def _work_folder(path: Path, keep: bool) -> Iterator[Path]:
    """Hold ``<path>.partial`` for this run alone. After a failure it goes, unless kept."""
    work = work_folder_of(path)
    work.mkdir(parents=True, exist_ok=True)
    lock = locket.lock_file(work / "lock", timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise FileExistsError(f"another run is writing {path}") from None
    try:
        yield work
        keep = False
    finally:
        lock.release()
        if not keep:
            shutil.rmtree(work, ignore_errors=True)


def _write_stores(
    work: Path,
    tiling: Tiling,
    geometry: Image,
    recipe: Recipe | None,
    asked: str | None,
    wishes: Wishes,
    resources: Resources,
    afresh: bool,
    progress: Progress | None,
) -> None:
    from napari_tvdenoise.io.formats.zarr.pyramid import write_pyramids

    job = tiling.job
    size = math.prod(job.shape) * sum(dtype.itemsize for dtype in job.outputs.values())
    if size > _BEST_COMPRESSION * shutil.disk_usage(work).total:
        shutil.rmtree(work, ignore_errors=True)  # Windows keeps the lock while it is open.
        raise OSError(errno.ENOSPC, f"a result of {size / 2**40:,.0f} TiB cannot fit on this disk")
    record: dict[str, Any] = {
        "input": [fingerprint(array) for array in _arrays_read(tiling)],
        "tile": tiling.tile,
        "outputs": {name: dtype.name for name, dtype in job.outputs.items()},
        "geometry": [geometry.axes, geometry.spacing],
    }
    record |= {"version": wishes.ngff} if wishes.ngff != Wishes.ngff else {}
    # When format 1 was written, rescaled integers were read as float32.
    inputs = [fingerprint(array, "float32") for array in _arrays_read(tiling)[:1]]
    open_checkpoint(work, record, recipe, asked, afresh, inputs + record["input"][1:])
    write_pyramids(
        work, tiling, blank(geometry, bool), recipe, wishes, resources, progress or float
    )
    if progress:
        progress(1.0)


def _write_files(
    work: Path,
    targets: Mapping[str, Path],
    tiling: Tiling,
    geometry: Image,
    recipe: Recipe | None,
    wishes: Wishes,
    resources: Resources,
    progress: Progress | None,
) -> dict[Path, Path]:
    arrays = tiling.job.arrays if isinstance(tiling.job, Copy) else {}
    if not arrays or not all(isinstance(array, np.ndarray) for array in arrays.values()):
        workers = blocks_in_flight(tiling, resources.workers, resources.memory or sys.maxsize)
        arrays = in_memory(tiling, workers, progress)
    made: dict[Path, Path] = {}
    for name, target in targets.items():
        writer, (stem, suffix, _) = _writer(target), split_name(target)
        # Under a name that no program takes for a finished image.
        partial = work / f"{name}{target.suffix.lower()}.partial"
        data = np.ma.getdata(arrays[name]).astype(tiling.job.outputs[name], copy=False)
        told = geometry.metadata if name == IMAGE else geometry.metadata.for_maps
        image = writer.arrange(replace(geometry, data=data, metadata=told))
        writer.write(partial, suffix.lower(), image, wishes)
        parts = {partial / part: target.with_name(stem + part) for part in writer.parts(image)}
        made |= parts or {partial: target}
    if recipe:
        (work / "recipe.partial").write_text(recipe.to_json(), encoding="utf-8")
        made[work / "recipe.partial"] = recipe_beside(targets[IMAGE])
    return made
