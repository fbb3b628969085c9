"""Take every image of every input to its output."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_tvdenoise import io
from napari_tvdenoise.batch.attempts import Attempts
from napari_tvdenoise.batch.bids import copy_unprocessed
from napari_tvdenoise.batch.inputs import Search
from napari_tvdenoise.batch.naming import labelled, name_outputs
from napari_tvdenoise.batch.observer import Item, Observer
from napari_tvdenoise.batch.options import Execution, Method, Output, Remedies, Selection
from napari_tvdenoise.batch.processing import Processor
from napari_tvdenoise.io._commit import recover, work_folder_of
from napari_tvdenoise.io._format import Series
from napari_tvdenoise.io._image import POSITIONS, at_index
from napari_tvdenoise.io._outputs import check_folder, check_free
from napari_tvdenoise.io._reading import Location, list_series
from napari_tvdenoise.io._registry import format_at, written_as
from napari_tvdenoise.io.formats.zarr import plate_fields, plates


class Batch:
    """Some inputs, and what is to become of them. Making one checks that, and writes nothing.

    Parameters
    ----------
    inputs
        Files, folders, patterns, or the URLs of zarr stores.

    Attributes
    ----------
    outputs
        Each input's, in the order of the work. Those of its parts are named after it.
    """

    def __init__(
        self,
        inputs: Sequence[str],
        method: Method,
        output: Output,
        selection: Selection,
        execution: Execution,
        remedies: Remedies,
    ) -> None:
        self.output, self.selection, self.remedies = output, selection, remedies
        self.search = Search(inputs, output.is_folder, output.path if output.is_folder else None)
        self.outputs = name_outputs(self.search.found, output)
        if output.recipe_file and len(self.outputs) > 1:
            raise ValueError("--save-recipe takes one input; each result keeps its own recipe")
        files = [location for location in self.outputs if isinstance(location, Path)]
        self.processor = Processor(method, output, execution, remedies, files)

    def run(self, observer: Observer, client: Any = None) -> None:
        """Do the work, on a `distributed.Client`'s workers if one is given."""
        for path, reason in self.search.passed_over:
            observer.skipped(Item(path), reason, is_expected=False)
        if self.output.is_folder:
            inputs = self.processor.inputs
            copy_unprocessed(self.search, self.outputs, self.output, inputs, observer)
        run = _Run(self, observer, client)
        for location, path in self.outputs.items():
            run.do_input(Item(location), path)


class _Run:
    """Takes each input apart into its series, fields and positions."""

    def __init__(self, batch: Batch, observer: Observer, client: Any) -> None:
        self._output, self._selection = batch.output, batch.selection
        self._processor, self._remedies = batch.processor, batch.remedies
        self._observer, self._client = observer, client
        self._attempts = Attempts(observer)
        self._made: set[str] = set()

    def do_input(self, item: Item, path: Path) -> None:
        """Process all that one input holds."""
        with self._attempts.on(item):
            if self._selection.series is not None:
                self._do_series(item._replace(series=self._selection.series), path)
                return
            found = list_series(item.location)
            if fields := _fields_of_plate(item.location, path):
                self._do_plate(item, fields, path)
            else:
                self._do_each_series(item, found, path)

    def _do_each_series(self, item: Item, found: list[Series], path: Path) -> None:
        major = [k for k, series in enumerate(found) if not series.is_minor]
        for k, series in enumerate(found):
            if major and series.is_minor and not series.is_part:
                reason = f"it is no main image ({series.summary or series.label})"
                minor = Item(item.location, f"series {k}", k, span=(0.0, 0.0))
                self._observer.skipped(minor, f"{reason}; {self._remedies.series}", True)
        if len(major) <= 1:
            self._do_series(item, path)
            return
        self._check_several(item)
        for index, k in enumerate(major):
            part = item.subdivide(f"series {k}", k, index, len(major))
            with self._attempts.on(part):
                self._do_series(part, labelled(path, k, found[k].label))

    def _do_series(self, item: Item, path: Path) -> None:
        image = self._selection.open(item.location, item.series)
        axes = [a for a in image.axes if a in POSITIONS]
        if not axes or self._processor.can_write(image, path):
            self._do_image(item, image, path)
            return
        self._check_several(item)
        sides = [image.data.shape[image.axes.index(a)] for a in axes]
        count = math.prod(sides)
        for k, place in enumerate(np.ndindex(*sides)):
            position = image
            for axis, index in zip(axes, place, strict=True):
                position = at_index(position, axis, index)
            part = item.subdivide(f"position {k}", item.series, k, count)
            named = labelled(path, f"position{k}") if count > 1 else path
            with self._attempts.on(part):
                self._do_image(part, position, named)

    def _do_image(self, item: Item, image: io.Image, path: Path) -> None:
        if _identity(path) in self._made:
            raise ValueError(f"{item} would replace another result, {path}: run it apart")
        self._made.add(_identity(path))
        if self._output.skip_existing and self._processor.is_done(image, path):
            self._observer.skipped(item, f"{path} exists", is_expected=True)
            return
        progress = partial(self._observer.progress, item)
        outcome = self._processor.process(image, path, self._client, progress)
        self._made.update(map(_identity, outcome.files + outcome.extras))
        if path.parent.suffix == ".partial":  # It is yet to take its place in a plate.
            outcome = outcome._replace(files=[], extras=[])
        self._observer.done(item, outcome)

    def _do_plate(self, item: Item, fields: dict[int, str], path: Path) -> None:
        """Write each field as a store of its own, and then put those together as a plate."""
        output, processor, location = self._output, self._processor, item.location
        recover(path)
        if output.skip_existing and path.exists():
            self._observer.skipped(item, f"{path} exists", is_expected=True)
            return
        self._check_several(item)
        if output.picture:
            raise ValueError("--picture does not go with a plate: choose one field with --series")
        check_folder(path)
        check_free(path, processor.protected, output.overwrite)
        work, failures = work_folder_of(path), self._attempts.failures
        stores = {field: plates.store_for(location, field, work) for field in fields.values()}
        signature = processor.signature(location)
        with plates.begun(work, signature, processor.method_files, output.overwrite):
            plates.drop_outdated(work, stores.values())
            for index, (k, field) in enumerate(fields.items()):
                part = item.subdivide(field, k, index, len(fields))
                with self._attempts.on(part):
                    if stores[field].exists():
                        self._observer.skipped(part, "an earlier run finished it", is_expected=True)
                    else:
                        self._do_series(part, stores[field])
            if self._attempts.failures > failures:
                self._observer.warned(item, f"{path} is not complete. Run again to do the rest.")
                return
            plates.assemble(location, stores, path, processor.protected, output.overwrite)
        self._observer.assembled(item, path)

    def _check_several(self, item: Item) -> None:
        if self._output.recipe_file:
            raise ValueError(f"{item.location} holds several images, and --save-recipe takes one")


def _fields_of_plate(location: Location, output: Path) -> dict[int, str]:
    """Return the path of each series, if an input is a plate and its output can be one too."""
    writer = written_as(output)
    if writer is None or writer.name != "zarr":
        return {}
    is_zarr = isinstance(location, str) or format_at(location) is writer
    return plate_fields(location) if is_zarr else {}


def _identity(path: Path) -> str:
    """Return text that is the same for one file, also where names ignore case."""
    return str(path.absolute()).casefold()
