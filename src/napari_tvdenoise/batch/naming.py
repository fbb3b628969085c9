"""Name each input's result."""

import re
from collections import Counter
from pathlib import Path

from napari_tvdenoise.batch.inputs import Input
from napari_tvdenoise.batch.options import Output
from napari_tvdenoise.io.reading import Location
from napari_tvdenoise.io.registry import every_format, format_at, split_name

_LONGEST_LABEL = 60


def name_outputs(inputs: list[Input], output: Output) -> dict[Location, Path]:
    """Return each input's output. No two are the same, even where names ignore case."""
    if not output.is_folder:
        if len(inputs) > 1:
            raise ValueError(
                f"there are several inputs, so --output must be a folder, not {output.path}"
            )
        return {given.location: output.path for given in inputs}
    pairs = {}
    for given in inputs:
        stem, _, kind = split_name(given.name)
        if isinstance(given.location, str):
            kind = every_format()["zarr"]
        elif given.location.exists():
            kind = format_at(given.location) or kind
        ending = output.suffix or (kind.results_as if kind else ".ome.tif")
        pairs[given.location] = output.path / given.within / f"{stem}.{ending.lstrip('.')}"
    counts = Counter(str(path).casefold() for path in pairs.values())
    name, count = max(counts.items(), key=lambda pair: pair[1], default=("", 0))
    if count > 1:
        some = ", ".join([str(x) for x, path in pairs.items() if str(path).casefold() == name][:3])
        raise ValueError(f"{count} inputs ({some}) would all be written to {name}: run them apart")
    return pairs


def labelled(output: Path, *labels: object) -> Path:
    """Return the name for one of several results."""
    stem, suffix, _ = split_name(output)
    return output.with_name("_".join([stem, *filter(None, map(safe_label, labels))]) + suffix)


def safe_label(label: object) -> str:
    """Return a label as part of a name. A file's own labels may hold anything."""
    return re.sub(r"[^\w+-]+", "_", str(label)).strip("_")[:_LONGEST_LABEL]
