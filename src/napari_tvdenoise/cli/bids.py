"""Copy the rest of a BIDS dataset to the folder of the results, and say what was copied."""

from collections.abc import Mapping
from pathlib import Path

import typer

from napari_tvdenoise.cli.finding import Search
from napari_tvdenoise.cli.options import Options
from napari_tvdenoise.cli.reporting import Tally, complain
from napari_tvdenoise.io._bids.copying import Copier
from napari_tvdenoise.io._outputs import Protected
from napari_tvdenoise.io._reading import Location


def carry_over(
    search: Search,
    outputs: Mapping[Location, Path],
    options: Options,
    inputs: list[Path],
    tally: Tally,
) -> None:
    """Copy sidecars, tables and the images that must not be smoothed. No input is replaced."""
    if options.output in outputs.values():  # One image under a name of its own is no dataset.
        return
    results = {x: output for x, output in outputs.items() if isinstance(x, Path)}
    unchanged = {x.path: options.output / x.within / x.path.name for x in search.unchanged}
    reasons = {x.path: x.reason for x in search.unchanged if x.reason}
    copier = Copier(results, unchanged, options.output)
    protected = Protected([*inputs, *(transfer.source for transfer in copier.transfers)])
    count = 0
    for transfer in copier.transfers:
        source, reason = transfer.source, reasons.get(transfer.source)
        with tally.attempt(source):
            try:
                is_new = copier.copy(transfer, protected, options.overwrite)
            except FileExistsError:
                if not options.skip_existing:
                    raise
                tally.skip(source, f"{transfer.target} exists")
                continue
            count += is_new
            if reason and is_new:
                complain("copied unchanged", f"{source}: {reason}")
            elif reason:
                tally.skip(source, f"{reason}, and {transfer.target} exists")
    if count and not options.quiet:
        typer.echo(f"copied {count} other file{'s' * (count > 1)} of the BIDS dataset")
