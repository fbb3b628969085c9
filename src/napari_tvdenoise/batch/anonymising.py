"""Name a batch's inputs, and quote its messages, without what may identify a patient."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from napari_tvdenoise.batch.inputs import Input
from napari_tvdenoise.batch.naming import safe_label
from napari_tvdenoise.batch.observer import Item
from napari_tvdenoise.io.reading import Location, list_series
from napari_tvdenoise.io.registry import format_at, is_store, split_name
from napari_tvdenoise.report.privacy import CLINICAL_FORMATS, without_folders

_WITHHELD = (
    "A message on this file was shown when it was read. It is left out here, since it may hold a "
    "patient's details."
)


class Anonymiser:
    """Withholds the names of folders, of series and of a scanner's files.

    Parameters
    ----------
    outputs
        Each input's.
    others
        Any further files that a message may name, such as a mask.
    """

    def __init__(self, outputs: Mapping[Location, Path], others: Iterable[Path]) -> None:
        self._outputs, self._others = outputs, list(others)
        self._has_clinical = any(map(_clinical_format, outputs))
        self._labels = cache(_labels_in)

    def title(self, item: Item) -> str:
        """Return what a report calls an item."""
        name = self._name(item.location)
        return f"{name}, {item.part}" if item.part else name

    def message(self, item: Item, text: str) -> str:
        """Return a message on an item as a report may quote it."""
        if _clinical_format(item.location):  # The libraries that read these quote the header.
            return _WITHHELD
        stand_ins = self._stand_ins(item)
        words = "|".join(map(re.escape, sorted(stand_ins, key=len, reverse=True)))
        whole_words = rf"(?<![^\W_])(?:{words})(?:(?<=[\\/])|(?![^\W_]))"
        return without_folders(re.sub(whole_words, lambda found: stand_ins[found[0]], text))

    def _name(self, location: Location) -> str:
        if name := _clinical_format(location):
            return f"{name} image"
        if isinstance(location, Path) and _is_folder(location):
            return "Folder"
        if self._has_clinical and location not in self._outputs:
            return "File"  # What lies among a patient's images may be a letter about them.
        return Input(location).name.name

    def _stand_ins(self, item: Item) -> dict[str, str]:
        """Return what takes the place of each private word that a message on an item may have."""
        location, output = item.location, self._outputs.get(item.location)
        labels = self._labels(location) if output else set()
        stand_ins = dict.fromkeys(labels - {item.part}, "…")
        for path in (location, output, *self._others):
            if isinstance(path, Path):
                stand_ins |= _folders_of(path)
        for named in (location, *self._others):
            stand_ins[str(named)] = self._name(named)
        return stand_ins


def _folders_of(path: Path) -> dict[str, str]:
    """Return a stand-in for each way in which a message may name a folder of a path."""
    stand_ins = {}
    for form in (path, path.absolute(), path.resolve()):
        for folder in (form, *form.parents) if _is_folder(form) else form.parents:
            if folder.name:
                stand_ins[f"{folder}{os.sep}"] = ""
                if folder.is_absolute():  # A relative one may be any plain word.
                    stand_ins[str(folder)] = "a folder"
    return stand_ins


def _labels_in(location: Location) -> set[str]:
    """Return the labels of a file's series, also as they appear in the names of its results."""
    with suppress(ValueError, OSError):
        labels = [series.label for series in list_series(location)]
        return {x for x in (*labels, *map(safe_label, labels)) if re.search(r"[^\W\d_]{2}", x)}
    return set()


def _clinical_format(location: Location) -> str:
    """Return what to call a path's format, if that may hold a patient's details."""
    if not isinstance(location, Path):
        return ""
    kind = split_name(location)[2]
    with suppress(OSError):
        kind = format_at(location) or kind
    return CLINICAL_FORMATS.get(kind.name, "") if kind else ""


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)
