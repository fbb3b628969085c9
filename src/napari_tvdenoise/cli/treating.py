"""Take one image to its output."""

import hashlib
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import typer

from napari_tvdenoise import api, io
from napari_tvdenoise.api import arguments
from napari_tvdenoise.api.result import Result, job_of, notes_on
from napari_tvdenoise.arrays.layout import usual_axes
from napari_tvdenoise.arrays.lazy import LazyArray
from napari_tvdenoise.cli.keywords import calibration_keywords, numbers
from napari_tvdenoise.cli.options import Options
from napari_tvdenoise.cli.reporting import complain, plain, progress_bar
from napari_tvdenoise.io._blur import microscope_for, on_unknown_size, psf_from, voxel_size
from napari_tvdenoise.io._commit import recover
from napari_tvdenoise.io._companions import aligned
from napari_tvdenoise.io._image import blank, known_spacing
from napari_tvdenoise.io._inputs import content_of
from napari_tvdenoise.io._metadata import RICIAN
from napari_tvdenoise.io._outputs import (
    Protected,
    check_folder,
    check_free,
    check_output,
    files_for,
    picture_path,
)
from napari_tvdenoise.io._reading import Location
from napari_tvdenoise.io._registry import recipe_beside, written_as
from napari_tvdenoise.io._writing import read_wishes, resumed
from napari_tvdenoise.recipe import in_format
from napari_tvdenoise.tiling.running import Progress

_WITHOUT_EFFECT = (
    "inputs",
    "output",
    "overwrite",
    "skip_existing",
    "workers",
    "memory",
    "scheduler",
    "quiet",
)


class Treatment:
    """A command's options, checked once for all its images.

    Attributes
    ----------
    own_files
        Those of the recipe, the mask, the guide and the PSF.
    inputs, protected
        The files that no output may replace.
    """

    def __init__(
        self, task: str, options: Options, own: dict[str, Any], inputs: list[Path]
    ) -> None:
        self._task, self._options, self._own = task, options, own
        self._keywords = calibration_keywords(task, options, own)
        self._recipe = options.recipe and io.read_recipe(options.recipe)
        if self._recipe and self._recipe.task != task:
            raise ValueError(f"{options.recipe} is a recipe for `tvdenoise {self._recipe.task}`")
        arguments.read_memory(options.memory)
        read_wishes(options.compress, options.ngff)
        self._tile = options.tile and numbers("tile", options.tile, int)
        named = {"guide": options.guide, "mask": options.mask}
        self._companions = {name: io.read(path) for name, path in named.items() if path}
        self.inputs = [*inputs, *filter(None, (*named.values(), own.get("psf")))]
        self.own_files = [*self.inputs[len(inputs) :], *filter(None, [options.recipe])]
        self.protected = Protected(self.inputs)

    def signature(self, location: Location) -> str:
        """Return text that is the same if an unchanged input's results would be."""
        told = {k: v for k, v in vars(self._options).items() if k not in _WITHOUT_EFFECT}
        where = location.resolve() if isinstance(location, Path) else location
        lines = [repr((self._task, str(where), told, self._own))]
        if self._recipe:
            lines.append(hashlib.sha256(in_format(self._recipe, 2).encode()).hexdigest())
        others = (*self._companions.values(), self._keywords.get("psf"))
        return "\n".join(lines + [content_of(x.data) for x in others if isinstance(x, io.Image)])

    def can_write(self, image: io.Image, output: Path) -> bool:
        """Tell whether an output's format can hold an image's axes."""
        try:
            self._files(image, output)
        except ValueError:
            return False
        return True

    def is_done(self, image: io.Image, output: Path) -> bool:
        """Tell whether an output is there. It takes its name only when it is complete."""
        recover(output)
        return all(x.exists() and x not in self.protected for x in self._files(image, output))

    def say(self, line: str) -> None:
        """Print a line, unless told to be quiet."""
        if not self._options.quiet:
            typer.echo(plain(line))

    def do(self, image: io.Image, title: str, output: Path, client: Any) -> list[Path]:
        """Check that the result can be written, make it, write it, and return its files."""
        options = self._options
        if isinstance(image.data, np.ndarray):  # So that it too is written block by block.
            image = replace(image, data=LazyArray.holding(image.data))
        dtype = self._dtype(image, output)
        check_output(output, image, dtype, self.protected, options.overwrite)
        picture = picture_path(output)
        for extra in filter(None, (picture if options.picture else None, options.save_recipe)):
            check_free(extra, self.protected, options.overwrite)
        if options.save_recipe:
            _check_recipe_path(options.save_recipe, output)

        # A log follows the writing alone, which is the part that can take hours.
        label, silent = plain(Path(title).name), options.quiet or not sys.stderr.isatty()
        with progress_bar(f"{label}: measuring", silent) as progress:
            result = self._restore(image, dtype, progress)
        with progress_bar(label, options.quiet) as progress:
            result = result if options.overwrite else resumed(result, output)
            passed = "maps", "overwrite", "compress", "ngff", "workers", "memory"
            keywords = {name: getattr(options, name) for name in passed}
            written = io.write(
                output, result, like=image, client=client, progress=progress, **keywords
            )
        if options.save_recipe:
            options.save_recipe.parent.mkdir(parents=True, exist_ok=True)
            options.save_recipe.write_text(result.recipe.to_json(), encoding="utf-8")
            written.append(options.save_recipe)
        if options.picture:
            from napari_tvdenoise.cli.picture import draw

            draw(picture, image.data, result.image, image.axes)
            if (recipe := recipe_beside(output)).exists():  # By its time it is part of the set.
                os.utime(picture, ns=(recipe.stat().st_mtime_ns,) * 2)
            written.append(picture)
        self.say(f"{title}: {result.recipe}")
        for note in self._notes(image, result):
            if note in result.recipe.warnings:  # Being quiet does not hide these.
                complain("warning", f"{title}: {note}")
            else:
                self.say(f"  note: {note}")
        if output.parent.suffix == ".partial":  # It is yet to take its place in a plate.
            return written
        parts = self._files(image, output)
        self.say(f"  wrote {written[0]}" + f" and {len(parts) - 1} more like it" * (len(parts) > 1))
        for file in written[len(parts) :]:
            self.say(f"  wrote {file}")
        return written

    def _dtype(self, image: io.Image, output: Path) -> np.dtype[Any]:
        is_picture = getattr(written_as(output), "name", "") == "picture"
        return arguments.read_dtype(
            self._options.dtype or ("same" if is_picture else None), image.data
        )

    def _files(self, image: io.Image, output: Path) -> list[Path]:
        return files_for(output, blank(image, self._dtype(image, output)))

    def _notes(self, image: io.Image, result: Result) -> tuple[str, ...]:
        maps = result.maps if self._options.maps else {}
        notes = notes_on(job_of(result._tiling), maps) if result._tiling else result.notes
        if isinstance(psf := self._keywords.get("psf"), io.Image):
            notes += on_unknown_size(psf, image)
        elif isinstance(psf, dict):
            notes = microscope_for(image, psf).notes + notes
        is_measured = self._task == "denoise" and not self._recipe and "noise" not in self._keywords
        if image.metadata.is_magnitude and is_measured and not self._options.parameter:
            notes += (f"{RICIAN} Give --noise rician to remove that.",)
        return notes

    def _restore(self, image: io.Image, dtype: np.dtype[Any], progress: Progress) -> Result:
        options = self._options
        shared: dict[str, Any] = {
            "axes": None if _is_assumed(image) and not self._recipe else image.axes,
            "dtype": dtype,
            "tile": self._tile,
            "workers": options.workers,
            "backend": options.backend,
            "progress": progress,
            **{name: aligned(other, image, name) for name, other in self._companions.items()},
        }
        if self._recipe:
            return api.apply(image.data, self._recipe, **shared)
        keywords, spacing = dict(self._keywords), known_spacing(image)
        if isinstance(psf := keywords.get("psf"), io.Image):
            keywords["psf"] = psf_from(psf, image)
        elif isinstance(psf, dict):
            keywords["psf"], spacing = microscope_for(image, psf).argument, voxel_size(image)
        result: Result = getattr(api, self._task)(image.data, spacing=spacing, **keywords, **shared)
        return result


def _check_recipe_path(path: Path, output: Path) -> None:
    check_folder(path)
    if path.is_dir() or path.resolve() == output.resolve():
        raise ValueError(f"--save-recipe needs a file of its own, such as r.json, not {path}")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"cannot write {path}: it is read-only")


def _is_assumed(image: io.Image) -> bool:
    """Tell whether the axes are only those that the library would assume, and so check."""
    shape = image.data.shape
    return image._guessed and image.axes == usual_axes(len(shape)) and shape[-1] not in (3, 4)
