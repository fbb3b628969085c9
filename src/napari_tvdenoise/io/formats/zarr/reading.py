"""Reading zarr and OME-Zarr 0.4 and 0.5, and the metadata for writing OME-Zarr."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_tvdenoise.io._format import Series
from napari_tvdenoise.io._guards import check_shape, guess_axes
from napari_tvdenoise.io._image import Image, affine_from, columns_of
from napari_tvdenoise.io._metadata import Channel, Metadata
from napari_tvdenoise.io._registry import is_store
from napari_tvdenoise.io._units import SYMBOLS, unit_named
from napari_tvdenoise.lazy import wrap
from napari_tvdenoise.recipe import Recipe

_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def series(path: Path | str) -> list[Series]:
    """List the images."""
    return [Series(node.path) for node in _images(zarr.open(Path(path).resolve(), mode="r"), 3)]


def read(path: Path | str, index: int) -> Image:
    """Read lazily: an array, or the one image under a group."""
    found = _images(zarr.open(Path(path).resolve(), mode="r"), depth=3)
    node = found[index]
    if isinstance(node, zarr.Group):
        return replace(_read_multiscale(node), metadata=Metadata(channels=_channels(node)))
    names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
    axes = _letters(names, node.shape)
    guessed = node.ndim > 2 and "".join(map(str, names or ())).upper() != axes
    return Image(_lazy(node), axes, _guessed=guessed)


def stored_recipe(path: Path) -> str | None:
    """Return the JSON of the recipe in a store, if it has one."""
    ours: Any = zarr.open(path, mode="r").attrs.get("tvdenoise", {})
    return json.dumps(ours["recipe"]) if "recipe" in ours else None


def _multiscales(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs).get("multiscales")


def _channels(group: Any) -> tuple[Channel, ...]:
    """Read the names and colours under ``omero``. A malformed entry costs only itself."""
    omero = group.attrs.get("ome", group.attrs).get("omero")
    entries = omero.get("channels") if isinstance(omero, dict) else None
    return tuple(
        Channel(
            str(entry.get("label") or ""),
            f"#{colour}" if re.fullmatch("[0-9a-f]{6}", colour) else None,
        )
        for entry in (entries if isinstance(entries, list) else ())
        if isinstance(entry, dict)
        for colour in [str(entry.get("color")).lower()]
    )


def _images(node: Any, depth: int) -> list[Any]:
    if isinstance(node, zarr.Array) or _multiscales(node):
        return [node]
    folder = Path(node.store.root, node.path)
    names = sorted((p.name for p in folder.iterdir() if is_store(p)), key=lambda n: (len(n), n))
    return [image for name in names * (depth > 0) for image in _images(node[name], depth - 1)]


def _lazy(array: Any) -> Any:
    check_shape(array.shape)
    return wrap(array, array.chunks)


def _letters(axes: Any, shape: tuple[int, ...]) -> str:
    """Name each axis by its name if that is one letter, or else by its type."""
    letters = ""
    for axis in reversed(axes or []):
        name, kind = (
            (axis.get("name"), axis.get("type")) if isinstance(axis, dict) else (axis, None)
        )
        options = [a for a in "TCXYZ" if _KINDS[a] in (kind, name)] + list("ABDEFG") * bool(kind)
        letters += next(
            (
                a
                for a in [str(name).upper(), *options]
                if a in {*_KINDS, "S", *options} - {*letters}
            ),
            "",
        )
    return letters[::-1] if len(letters) == len(shape) else guess_axes(shape)


def _read_multiscale(group: Any) -> Image:
    pyramid = _multiscales(group)[0]
    full, *coarser = (_lazy(group[level["path"]]) for level in pyramid["datasets"])
    axes = _letters(pyramid.get("axes"), full.shape)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    key = "coordinateTransformations"
    for change in [*pyramid["datasets"][0].get(key, []), *pyramid.get(key, [])]:
        factor = change.get("scale", 1.0)
        scale, shift = scale * factor, shift * factor + change.get("translation", 0.0)
    described = [axis for axis in pyramid.get("axes", []) if isinstance(axis, dict)]
    units = {a: unit_named(axis.get("unit")) for a, axis in zip(axes, described, strict=False)}
    spacing = {a: size for a, size in zip(axes, scale, strict=True) if a != "C"}

    columns = group.attrs.get("tvdenoise", {}).get("affine")
    if columns is None and shift.any():
        along = dict(zip(axes, shift, strict=True))
        columns = columns_of(Image(full, axes, spacing)) | {
            "origin": [along.get(a, 0) for a in "XYZ"]
        }
    affine = affine_from(columns, axes) if columns else None
    return Image(full, axes, spacing, units, affine, _coarser=tuple(coarser))


def attributes(image: Image, factors: list[Any], recipe: Recipe | None) -> dict[str, Any]:
    """Return the OME-Zarr 0.5 metadata of a pyramid whose levels shrink by `factors`.

    The format has no rotation, so the whole affine goes under our own key.
    """
    columns = columns_of(image)
    sizes = np.array([image.spacing.get(a, 1.0) for a in image.axes])
    origin = np.array([columns["origin"]["XYZ".index(a)] if a in "XYZ" else 0 for a in image.axes])
    axes = [
        {"name": a.lower(), "type": _KINDS[a]}
        | ({"unit": image.units[a]} if image.units.get(a) in SYMBOLS else {})
        for a in image.axes
    ]
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": (sizes * factor).tolist()},
                {
                    "type": "translation",
                    "translation": (origin + sizes * (factor - 1) / 2).tolist(),
                },
            ],
        }
        for level, factor in enumerate(factors)
    ]
    ours: dict[str, Any] = {"recipe": json.loads(recipe.to_json())} if recipe else {}
    if image.affine is not None:
        ours["affine"] = {name: column.tolist() for name, column in columns.items()}
    pyramid = {"name": "image", "axes": axes, "datasets": datasets}
    return {"ome": {"version": "0.5", "multiscales": [pyramid]}, "tvdenoise": ours}
