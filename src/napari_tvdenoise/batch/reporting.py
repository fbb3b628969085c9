"""Gather a batch's report as it runs."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_tvdenoise import io
from napari_tvdenoise.batch.anonymising import Anonymiser
from napari_tvdenoise.batch.attempts import explain
from napari_tvdenoise.batch.observer import Earlier, Item, Observer, Outcome, Stage
from napari_tvdenoise.batch.options import Method
from napari_tvdenoise.batch.processing import Processor
from napari_tvdenoise.io.reading import Location
from napari_tvdenoise.psf import GaussianPSF, MeasuredPSF, MicroscopePSF
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.report import Entry, make_entry
from napari_tvdenoise.tiling.running import heartbeat

_MOST_SHOWN, _MOST_BYTES = 50, 2**26
"""Past either, images are only listed: a plate's report must still open in a browser."""


class Reporter(Observer):
    """Notes each item's fate for a report, and passes all news on to another observer."""

    def __init__(self, observer: Observer, processor: Processor, anonymiser: Anonymiser) -> None:
        self._observer, self._processor, self._anonymiser = observer, processor, anonymiser
        self._entries: dict[Location, dict[str, Entry]] = defaultdict(dict)
        """By input and part, still without their titles."""
        self._warnings: list[tuple[Item, str]] = []
        self._shown = self._bytes = 0

    def entries(self, inputs: Iterable[Location]) -> list[Entry]:
        """Return the entries of some inputs, and then those of any other files."""
        found = {location: dict(parts) for location, parts in self._entries.items()}
        for item, message in self._warnings:
            # A warning on a whole file goes with the first of its images.
            parts = found.setdefault(item.location, {"": Entry("", "skipped")})
            part = item.part if item.part in parts else next(iter(parts))
            said = (*parts[part].warnings, self._anonymiser.message(item, message))
            parts[part] = replace(parts[part], warnings=tuple(dict.fromkeys(said)))
        return [
            replace(entry, title=self._anonymiser.title(Item(location, part)))
            for location in dict.fromkeys([*inputs, *found])
            for part, entry in found.get(location, {}).items()
        ]

    def add_result(self, item: Item, image: io.Image, outcome: Outcome) -> None:
        """Show a result that has just been written."""
        notes = tuple(note for note in outcome.notes if note not in outcome.warnings)
        entry = Entry("", "done", notes, outcome.warnings)
        provenance = _provenance(self._processor.method)
        self._show(item, entry, outcome.path, lambda: (image, outcome.recipe), provenance)

    def add_earlier(self, item: Item, open_image: Callable[[], io.Image], earlier: Earlier) -> None:
        """Show a result of an earlier run, so that a batch that was resumed has a whole report."""
        said, path = filter(None, (earlier.conflict, *earlier.warnings)), earlier.path
        stressed = tuple(self._anonymiser.message(item, warning) for warning in said)
        entry = Entry("", "done earlier", earlier.notes, stressed)
        self._show(item, entry, path, lambda: (open_image(), io.read_recipe(path)), ())

    def started(self, item: Item) -> None:
        self._observer.started(item)

    def progress(self, item: Item, stage: Stage, fraction: float) -> None:
        self._observer.progress(item, stage, fraction)

    def warned(self, item: Item, message: str) -> None:
        self._warnings.append((item, message))
        self._observer.warned(item, message)

    def done(self, item: Item, outcome: Outcome) -> None:
        self._observer.done(item, outcome)

    def skipped(self, item: Item, reason: str, is_expected: bool) -> None:
        entry = Entry("", "skipped", (self._anonymiser.message(item, reason),))
        self._entries[item.location].setdefault(item.part, entry)
        self._observer.skipped(item, reason, is_expected)

    def existing(self, item: Item, reason: str, earlier: Earlier) -> None:
        self._observer.existing(item, reason, earlier)

    def failed(self, item: Item, reason: str) -> None:
        entry = Entry("", "failed", (self._anonymiser.message(item, reason),))
        self._entries[item.location][item.part] = entry
        self._observer.failed(item, reason)

    def assembled(self, item: Item, plate: Path) -> None:
        self._observer.assembled(item, plate)

    def copied(self, files: Mapping[Path, str]) -> None:
        for file, reason in files.items():
            if reason:
                said = self._anonymiser.message(Item(file), f"it was copied unchanged: {reason}")
                self._entries[file][""] = Entry("", "skipped", (said,))
        self._observer.copied(files)

    def _show(
        self,
        item: Item,
        entry: Entry,
        path: Path,
        read: Callable[[], tuple[io.Image, Recipe]],
        provenance: tuple[str, ...],
    ) -> None:
        """List a result, with pictures if there is room. A fault here is none of the result's."""
        if self._shown >= _MOST_SHOWN or self._bytes >= _MOST_BYTES:
            entry = replace(entry, notes=(*entry.notes, "It is not shown, as the report is full."))
        else:
            try:
                with warnings.catch_warnings(action="ignore"):  # The run has given them already.
                    entry = self._illustrated(item, entry, path, *read(), provenance)
            except Exception as error:
                self.warned(item, f"the report cannot show {item}: {explain(error)}")
        self._entries[item.location][item.part] = entry

    def _illustrated(
        self,
        item: Item,
        entry: Entry,
        path: Path,
        image: io.Image,
        recipe: Recipe,
        provenance: tuple[str, ...],
    ) -> Entry:
        check = heartbeat(partial(self._observer.progress, item, "assessing"), 0.0)
        made = make_entry(
            "",
            image,
            self._processor.open_result(image, path).data,
            recipe,
            entry.notes,
            warnings=entry.warnings,
            provenance=provenance,
            check=check,
            **self._processor.companions(image),
        )
        self._shown, self._bytes = self._shown + 1, self._bytes + made.size
        return replace(made, state=entry.state)


def _provenance(method: Method) -> tuple[str, ...]:
    """Say for the methods what a recipe does not record."""
    psf = method.keywords.get("psf")
    if method.recipe:
        return ("These settings were determined beforehand, and applied as a fixed recipe.",)
    if isinstance(psf, dict | MicroscopePSF):
        return ("The point spread function was computed by scalar diffraction from the optics.",)
    if isinstance(psf, io.Image | MeasuredPSF):
        return ("The point spread function was taken from an image.",)
    if isinstance(psf, GaussianPSF):
        return ("The point spread function was a Gaussian.",)
    return ()
