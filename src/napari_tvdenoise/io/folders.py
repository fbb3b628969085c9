"""What a folder holds."""

import re
import warnings
from collections.abc import Collection
from pathlib import Path


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """Sort ``z2`` before ``z10``."""
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name


def contents(folder: Path) -> list[Path]:
    """Return what is not hidden or unfinished, in natural order."""
    # Hidden files include the "._name.tif" that macOS leaves beside each real one.
    visible = (p for p in folder.iterdir() if p.name[0] != "." and p.suffix != ".partial")
    return sorted(visible, key=natural_order)


def warn_of_strays(folder: Path, used: Collection[Path]) -> None:
    """Name the files that are numbered as a stack's own are, and yet are no part of it."""

    def stem(path: Path) -> str:
        return re.sub(r"(\.[^\W\d_]\w*)+$", "", path.name)

    def family(path: Path) -> str:
        return re.sub(r"[0-9]+", "0", stem(path))

    stems, families = set(map(stem, used)), set(map(family, used))
    alike = (x for x in contents(folder) if family(x) in families and stem(x) not in stems)
    if strays := [x for x in alike if x.is_file()]:
        more = f" and {len(strays) - 1} more" * (len(strays) > 1)
        warnings.warn(
            f"The stack in {folder} leaves out {strays[0].name}{more}: named like the rest, but "
            "damaged or of another kind.",
            stacklevel=2,
        )
