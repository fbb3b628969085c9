"""Copy the rest of a BIDS dataset to the folder of the results."""

from collections.abc import Mapping
from pathlib import Path

from napari_tvdenoise.batch.attempts import Attempts
from napari_tvdenoise.batch.inputs import Search
from napari_tvdenoise.batch.observer import Item, Observer
from napari_tvdenoise.batch.options import Output
from napari_tvdenoise.io.bids.copying import Copier
from napari_tvdenoise.io.outputs import Protected
from napari_tvdenoise.io.reading import Location


def copy_unprocessed(
    search: Search,
    outputs: Mapping[Location, Path],
    output: Output,
    inputs: list[Path],
    observer: Observer,
) -> None:
    """Copy sidecars, tables and the images that must not be smoothed. No input is replaced."""
    results = {x: path for x, path in outputs.items() if isinstance(x, Path)}
    unchanged = {x.path: output.path / x.within / x.path.name for x in search.unchanged}
    reasons = {x.path: x.reason for x in search.unchanged}
    copier = Copier(results, unchanged, output.path)
    protected = Protected([*inputs, *(transfer.source for transfer in copier.transfers)])
    attempts, copied = Attempts(observer), {}
    for transfer in copier.transfers:
        item, reason = Item(transfer.source), reasons.get(transfer.source, "")
        with attempts.on(item):
            try:
                is_new = copier.copy(transfer, protected, output.overwrite)
            except FileExistsError:
                if not output.skip_existing:
                    raise
                observer.skipped(item, f"{transfer.target} exists", is_expected=True)
                continue
            if is_new:
                copied[transfer.source] = reason
            elif reason:
                observer.skipped(item, f"{reason}, and {transfer.target} exists", is_expected=True)
    if copied:
        observer.copied(copied)
