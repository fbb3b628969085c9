"""Find the format of a name, or of what lies at a path."""

import pkgutil
import re
from functools import cache
from importlib import import_module
from pathlib import Path

from napari_tvdenoise.arrays.stamps import ZARR_MARKERS
from napari_tvdenoise.io import formats
from napari_tvdenoise.io.format import FORMATS, Format, Series


@cache
def every_format() -> dict[str, Format]:
    """Return the formats by name."""
    for module in pkgutil.iter_modules(formats.__path__):
        import_module(f"{formats.__name__}.{module.name}")
    return FORMATS


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """Return a name's stem, its suffix as it is spelled, and the format of that suffix."""
    name = path.name
    known = ((s, kind) for kind in every_format().values() for s in kind.suffixes)
    fitting = [(len(s), kind) for s, kind in known if name.lower().endswith(s)]
    if not fitting:
        return name, "", None
    length, kind = max(fitting, key=lambda pair: pair[0])
    return name[:-length], name[-length:], kind


def format_at(path: Path) -> Format | None:
    """Return the format of a file by its name, or else of a file or a folder by its content."""
    kind = split_name(path)[2]
    if kind and path.is_file():
        if (pair := every_format()["parrec"]).recognises(path):  # Its pixels have MRC's suffix.
            return pair
        return None if kind.rejects(path) else kind
    # A store's own chunks could pass for files of another format.
    kinds = sorted(every_format().values(), key=lambda kind: kind.name != "zarr")
    return next((kind for kind in kinds if kind.recognises(path)), None)


def written_as(path: Path) -> Format | None:
    """Return the format in which a name can be written, if any."""
    _, suffix, kind = split_name(path)
    return kind if kind and suffix.lower() in kind.written else None


def writable() -> str:
    """List the usual suffix of each format that can be written."""
    *some, last = sorted(kind.written[0] for kind in every_format().values() if kind.written)
    return f"{', '.join(some)} or {last}"


def is_url(location: object) -> bool:
    """Tell an address from a path."""
    return isinstance(location, str) and bool(re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", location))


def is_store(path: Path) -> bool:
    """Tell whether a path is a zarr array or group."""
    return path.is_dir() and any((path / marker).is_file() for marker in ZARR_MARKERS)


def choose_series(found: list[Series], series: int | None) -> int:
    """Return which of a path's images to read, or ask if there is a choice to make."""
    if not found:
        raise ValueError("it is truncated, or holds no image")
    listing = "; ".join(f"{k}: {' '.join(filter(None, s[:2]))}" for k, s in enumerate(found[:12]))
    major = [k for k, s in enumerate(found) if not s.is_minor] or list(range(len(found)))
    if series is None and len(major) > 1:
        raise ValueError(f"it holds {len(found)} series ({listing}): choose one with series")
    if series is not None and not 0 <= series < len(found):
        raise ValueError(f"it has no series {series} ({listing if len(found) > 1 else 'only one'})")
    return major[0] if series is None else series


def recipe_beside(path: Path) -> Path:
    """Return where the recipe of a single file is kept."""
    return path.with_name(f"{path.name}.recipe.json")
