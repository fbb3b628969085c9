"""Take each input to its output."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from napari_tvdenoise import api, arguments, io
from napari_tvdenoise.cli.keywords import numbers, open_image, survey_keywords
from napari_tvdenoise.cli.options import Options
from napari_tvdenoise.cli.reporting import checking_usage, for_each, progress_bar
from napari_tvdenoise.io._blur import aligned, microscope_for, on_unknown_size, psf_from, voxel_size
from napari_tvdenoise.io._formats import WRITABLE, is_store, split_name, written_as
from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.io._reading import images_in, is_one_image
from napari_tvdenoise.io._writing import check_free, check_output, resumed
from napari_tvdenoise.layout import usual_axes
from napari_tvdenoise.lazy import LazyArray
from napari_tvdenoise.result import Result, job_of, notes_on
from napari_tvdenoise.tiling.running import Progress

_LIKE_THE_INPUT = {
    "zarr": ".ome.zarr",
    "nifti": ".nii.gz",
    "dicom": ".nii.gz",
    "mrc": ".mrc",
    "npy": ".npy",
}


def run(task: str, options: Options, **own: Any) -> None:
    """Carry out `denoise`, `deblur` or `decompose`."""
    with checking_usage():
        batch = _Batch(task, options, own)
    with _cluster(options.scheduler) as client:
        for_each(batch.outputs, lambda path: batch.do(path, client))


def expand(paths: list[Path]) -> list[Path]:
    """Replace each folder of separate images by its images."""
    return [
        image
        for path in paths
        for image in (images_in(path) if path.is_dir() and not is_one_image(path) else []) or [path]
    ]


def _pair(options: Options) -> dict[Path, Path]:
    """Return each input's output. A folder of planes is one image if the output is."""
    output = options.output
    if split_name(output)[2]:
        if not written_as(output):
            raise ValueError(f"cannot write {output}: its name must end in {WRITABLE}")
        if len(options.inputs) > 1:
            raise ValueError(
                f"there are several inputs, so --output must be a folder, not {output}"
            )
        return {options.inputs[0]: output}
    if output.is_file() or (output.suffix[1:].isalpha() and not output.is_dir()):
        raise ValueError(f"--output must be a folder, or a name that ends in {WRITABLE}")
    if options.suffix and not written_as(Path(f"a.{options.suffix.lstrip('.')}")):
        raise ValueError(f"--suffix must be one of {WRITABLE}, not {options.suffix!r}")
    pairs = {}
    for path in expand(options.inputs):
        stem, _, kind = split_name(path.absolute())
        kind = kind or ("dicom" if not is_store(path) else "zarr")
        suffix = options.suffix or _LIKE_THE_INPUT.get(kind, ".ome.tif")
        pairs[path] = output / f"{stem}.{suffix.lstrip('.')}"
    name, count = Counter(str(path).casefold() for path in pairs.values()).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} inputs would all be written to {name}: run them apart")
    return pairs


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    with checking_usage():
        try:
            from distributed import Client
        except ImportError:
            raise ValueError(
                "--scheduler needs the 'cluster' extra: pip install distributed"
            ) from None
        client = Client(address, set_as_default=False, timeout=10)
    with client:
        yield client


class _Batch:
    """A command's options, checked once for all its inputs."""

    def __init__(self, task: str, options: Options, own: dict[str, Any]) -> None:
        self._task, self._options = task, options
        self._keywords = survey_keywords(task, options, own)
        self._recipe = options.recipe and io.read_recipe(options.recipe)
        if self._recipe and self._recipe.task != task:
            raise ValueError(f"{options.recipe} is a recipe for `tvdenoise {self._recipe.task}`")
        self.outputs = _pair(options)
        if options.save_recipe and len(self.outputs) > 1:
            raise ValueError("--save-recipe takes one input; each result keeps its own recipe")
        arguments.read_memory(options.memory)
        self._tile = options.tile and numbers("tile", options.tile, int)
        named = {"guide": options.guide, "mask": options.mask}
        self._companions = {name: io.read(path) for name, path in named.items() if path}
        self._inputs = [*self.outputs, *filter(None, (*named.values(), own.get("psf")))]

    def do(self, path: Path, client: Any) -> None:
        """Take one input to its output."""
        options, output = self._options, self.outputs[path]
        image = open_image(path, options.axes, options.series, options.spacing)
        if isinstance(image.data, np.ndarray):  # So that it too is written block by block.
            image = replace(image, data=LazyArray.holding(image.data))
        dtype = options.dtype or ("same" if written_as(output) == "picture" else None)
        check_output(
            output, image, arguments.read_dtype(dtype, image.data), self._inputs, options.overwrite
        )
        picture = output.with_name(f"{split_name(output)[0]}_comparison.png")
        for extra in filter(None, (picture if options.picture else None, options.save_recipe)):
            check_free(extra, self._inputs, options.overwrite)

        # A log follows the writing alone, which is the part that can take hours.
        silent = options.quiet or not sys.stderr.isatty()
        with progress_bar(f"{path.name}: measuring", silent) as progress:
            result = self._restore(image, dtype, progress)
        with progress_bar(path.name, options.quiet) as progress:
            result = result if options.overwrite else resumed(result, output)
            written = io.write(
                output,
                result,
                like=image,
                maps=options.maps,
                overwrite=options.overwrite,
                workers=options.workers,
                memory=options.memory,
                client=client,
                progress=progress,
            )
        if options.save_recipe:
            options.save_recipe.write_text(result.recipe.to_json(), encoding="utf-8")
            written.append(options.save_recipe)
        if options.picture:
            from napari_tvdenoise.picture import draw

            draw(picture, image.data, result.image, image.axes)
            written.append(picture)
        if not options.quiet:
            typer.echo(f"{path}: {result.recipe}")
            notes = notes_on(job_of(result._tiling)) if result._tiling else result.notes
            if isinstance(psf := self._keywords.get("psf"), io.Image):
                notes += on_unknown_size(psf, image)
            for note in notes:
                typer.echo(f"  note: {note}")
            for file in written:
                typer.echo(f"  wrote {file}")

    def _restore(self, image: io.Image, dtype: str | None, progress: Progress) -> Result:
        options = self._options
        shared: dict[str, Any] = {
            "axes": None if _is_assumed(image) and not self._recipe else image.axes,
            "dtype": dtype,
            "tile": self._tile,
            "workers": options.workers,
            "backend": options.backend,
            "progress": progress,
            **{name: aligned(other, image) for name, other in self._companions.items()},
        }
        if self._recipe:
            return api.apply(image.data, self._recipe, **shared)
        keywords, spacing = dict(self._keywords), known_spacing(image)
        if isinstance(psf := keywords.get("psf"), io.Image):
            keywords["psf"] = psf_from(psf, image)
        elif isinstance(psf, dict):
            keywords["psf"], spacing = microscope_for(image, psf), voxel_size(image)
        result: Result = getattr(api, self._task)(image.data, spacing=spacing, **keywords, **shared)
        return result


def _is_assumed(image: io.Image) -> bool:
    """Tell whether the axes are only those that the library would assume, and so check."""
    shape = image.data.shape
    return image._guessed and image.axes == usual_axes(len(shape)) and shape[-1] not in (3, 4)
