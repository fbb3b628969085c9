"""Which module handles which file name. Each is imported when it is first needed."""

from importlib import import_module
from pathlib import Path
from typing import Any

READABLE = {
    "tiff": (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8", ".lsm"),
    "zarr": (".ome.zarr", ".zarr"),
    "nifti": (".nii.gz", ".nii"),
    "mrc": (".mrc", ".mrcs", ".map", ".rec"),
    "picture": (".png", ".jpg", ".jpeg"),
    "npy": (".npy",),
    "dicom": (".dcm", ".dicom", ".ima"),
}
_READ_ONLY = (".lsm", ".jpg", ".jpeg", *READABLE["dicom"])
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
WRITABLE = ".ome.tif, .ome.zarr, .nii, .nii.gz, .mrc, .png or .npy"


def split_name(path: Path) -> tuple[str, str, str | None]:
    """Return a name's stem, its suffix as it is spelled, and the format of that suffix."""
    for kind, suffixes in READABLE.items():
        for suffix in suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], kind
    return path.name, "", None


def written_as(path: Path) -> str | None:
    """Return the format in which a name can be written, if any."""
    _, suffix, kind = split_name(path)
    return None if suffix.lower() in _READ_ONLY else kind


def is_store(path: Path) -> bool:
    """Tell whether a path is a zarr array or group."""
    return path.is_dir() and any((path / marker).is_file() for marker in ZARR_MARKERS)


def choose_series(descriptions: list[str], series: int | None) -> int:
    """Return which of a path's images to read, or ask if there is a choice to make."""
    if not descriptions:
        raise ValueError("it is truncated, or holds no image")
    listing = "; ".join(f"{k}: {text}" for k, text in enumerate(descriptions[:12]))
    if series is None and len(descriptions) > 1:
        raise ValueError(f"it holds {len(descriptions)} series ({listing}): choose one with series")
    if not 0 <= (series or 0) < len(descriptions):
        raise ValueError(f"it has no series {series} ({listing})")
    return series or 0


def module(kind: str) -> Any:
    """Return the module of a format."""
    return import_module(f"napari_tvdenoise.io._{kind}")


def recipe_beside(path: Path) -> Path:
    """Return where the recipe of a single file is kept."""
    return path.with_name(f"{path.name}.recipe.json")
