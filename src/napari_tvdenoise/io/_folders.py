"""What a folder holds."""

import re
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
