"""Take every image of every input to its output."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise import io
from napari_tvdenoise.cli.bids import carry_over
from napari_tvdenoise.cli.finding import Search, labelled, names_a_file, outputs_for
from napari_tvdenoise.cli.keywords import open_image
from napari_tvdenoise.cli.options import Options
from napari_tvdenoise.cli.reporting import Tally, checking_usage
from napari_tvdenoise.cli.treating import Treatment
from napari_tvdenoise.io._commit import recover, work_folder_of
from napari_tvdenoise.io._image import POSITIONS, at_index
from napari_tvdenoise.io._outputs import check_folder, check_free
from napari_tvdenoise.io._reading import Location, list_series
from napari_tvdenoise.io._registry import format_at, written_as
from napari_tvdenoise.io.formats.zarr import plate_fields, plates


def run(task: str, options: Options, **own: Any) -> None:
    """Carry out `denoise`, `deblur` or `decompose`."""
    with checking_usage():
        in_depth = not names_a_file(options.output)
        search = Search(options.inputs, in_depth, options.output if in_depth else None)
        outputs = outputs_for(search.found, options.output, options.suffix)
        if options.save_recipe and len(outputs) > 1:
            raise ValueError("--save-recipe takes one input; each result keeps its own recipe")
        if options.skip_existing and options.overwrite:
            raise ValueError("give --skip-existing or --overwrite, not both")
        treatment = Treatment(task, options, own, [x for x in outputs if isinstance(x, Path)])
    with _cluster(options.scheduler) as client, Tally(options.quiet) as tally:
        for path, reason in search.passed_over:
            tally.skip(path, reason, is_expected=False)
        carry_over(search, outputs, options, treatment.inputs, tally)
        batch = _Batch(options, treatment, tally, client)
        for location, output in outputs.items():
            with tally.attempt(location):
                batch.do(location, output)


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


def _identity(path: Path) -> str:
    """Return text that is the same for one file, also where names ignore case."""
    return str(path.absolute()).casefold()


class _Batch:
    """Takes an input apart into its series, wells and positions."""

    def __init__(self, options: Options, treatment: Treatment, tally: Tally, client: Any) -> None:
        self._options, self._treatment, self._tally = options, treatment, tally
        self._client = client
        self._made: set[str] = set()

    def do(self, location: Location, output: Path) -> None:
        """Treat all that one input holds."""
        if self._options.series is not None:
            self._series(location, self._options.series, str(location), output)
            return
        found, writer = list_series(location), written_as(output)
        reader = format_at(location) if isinstance(location, Path) else writer
        if (
            writer
            and writer.name == "zarr"
            and reader is writer
            and (fields := plate_fields(location))
        ):
            self._plate(location, fields, output)
            return
        major = [k for k, series in enumerate(found) if not series.is_minor]
        for k in (
            k for k in range(len(found)) if major and k not in major and not found[k].is_part
        ):
            self._tally.skip(
                f"{location}, series {k}",
                f"it is no main image ({found[k].summary or found[k].label}); --series asks for it",
            )
        if len(major) <= 1:
            self._series(location, None, str(location), output)
            return
        self._check_several(location)
        for k in major:
            with self._tally.attempt(title := f"{location}, series {k}"):
                self._series(location, k, title, labelled(output, k, found[k].label))

    def _check_several(self, location: object) -> None:
        if self._options.save_recipe:
            raise ValueError(f"{location} holds several images, and --save-recipe takes one")

    def _series(self, location: Location, series: int | None, title: str, output: Path) -> None:
        image = open_image(location, self._options.axes, series, self._options.spacing)
        axes = [a for a in image.axes if a in POSITIONS]
        sides = [image.data.shape[image.axes.index(a)] for a in axes]
        if not axes or self._treatment.can_write(image, output):
            self._image(image, title, output)
            return
        self._check_several(location)
        for k, place in enumerate(np.ndindex(*sides)):
            part = image
            for axis, index in zip(axes, place, strict=True):
                part = at_index(part, axis, index)
            with self._tally.attempt(name := f"{title}, position {k}"):
                self._image(
                    part, name, labelled(output, f"position{k}") if math.prod(sides) > 1 else output
                )

    def _image(self, image: io.Image, title: str, output: Path) -> None:
        if _identity(output) in self._made:
            raise ValueError(f"{title} would replace another result, {output}: run it apart")
        self._made.add(_identity(output))
        if self._options.skip_existing and self._treatment.is_done(image, output):
            self._tally.skip(title, f"{output} exists")
            return
        written = self._treatment.do(image, title, output, self._client)
        self._made.update(map(_identity, written))
        self._tally.done += 1

    def _plate(self, location: Location, fields: dict[int, str], output: Path) -> None:
        """Write each field as a store of its own, and then put those together as a plate."""
        options, work = self._options, work_folder_of(output)
        recover(output)
        if options.skip_existing and output.exists():
            self._tally.skip(location, f"{output} exists")
            return
        self._check_several(location)
        if options.picture:
            raise ValueError("--picture does not go with a plate: choose one field with --series")
        check_folder(output)
        check_free(output, self._treatment.protected, options.overwrite)
        stores = {path: plates.store_for(location, path, work) for path in fields.values()}
        failed = self._tally.failed
        signature, files = self._treatment.signature(location), self._treatment.own_files
        with plates.begun(work, signature, files, options.overwrite):
            plates.drop_outdated(work, stores.values())
            for k, path in fields.items():
                with self._tally.attempt(title := f"{location}, {path}"):
                    if stores[path].exists():
                        self._tally.skip(title, "an earlier run finished it")
                    else:
                        self._series(location, k, title, stores[path])
            if self._tally.failed > failed:
                warnings.warn(f"{output} is not complete. Run again to do the rest.", stacklevel=1)
                return
            plates.assemble(location, stores, output, self._treatment.protected, options.overwrite)
        self._treatment.say(f"{location}: wrote the plate {output}")
