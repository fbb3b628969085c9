"""OME-Zarr plates."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def fields(location: Path | str) -> dict[int, str]:
    """Return the path of each field of a plate, as "A/1/0", by its series. Empty for no plate."""
    return {}


@contextmanager
def begun(work: Path, signature: str, afresh: bool) -> Iterator[None]:
    """Hold the folder in which a plate's fields are gathered, for this run alone.

    Finished fields in it are kept if they have this `signature`. With another, they go if
    `afresh`, and else that is refused. The folder goes once no field is left in it.
    """
    yield


def assemble(source: Path | str, stores: Mapping[str, Path], target: Path, work: Path) -> None:
    """Move finished stores to their fields' paths in a plate like `source`, and name it `target`."""
