"""Read TIFF: plain, ImageJ, OME, BigTIFF and the other kinds that tifffile knows."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_tvdenoise.io.format import Series
from napari_tvdenoise.io.formats.tiff import imagej, lsm, metamorph, ome, scanimage, values, vendors
from napari_tvdenoise.io.formats.tiff.description import Description
from napari_tvdenoise.io.formats.tiff.opening import Opened, absent_from, is_scanimage, opened
from napari_tvdenoise.io.formats.tiff.stacks import Stack, axes_of, pixels_of, stacks_of
from napari_tvdenoise.io.image import POSITIONS, Image, affine_from
from napari_tvdenoise.io.metadata import Header

_THUMBNAIL = 16
"""A series with this many times fewer pixels than the first is not worth asking about."""
_PLANNED = "Positions", "Frames", "Slices", "Channels"
_MEASURED = "ome", "lsm", "mmstack", "stk", "fluoview", "nih"
"""The kinds of series in which a palette only colours intensities."""


def series(path: Path) -> list[Series]:
    """List the series."""
    with opened(path) as source:
        stacks = stacks_of(source)
        return [_listed(stack, stacks) for stack in stacks]


def _listed(stack: Stack, stacks: list[Stack]) -> Series:
    own, first = stack.parts[0], stacks[0].parts[0]
    summary = f"{axes_of(stack)[0]} {stack.shape}"
    if stack.across:
        return Series("", summary)
    is_small = _THUMBNAIL * own.size <= first.size or (own is not first and own.keyframe.is_reduced)
    label = own.name if len(stacks) > 1 and own.kind != "lsm" else ""
    is_part = bool(stacks[-1].across)
    return Series(str(label or ""), summary, bool(is_small) or is_part, is_part)


def read(path: Path, index: int) -> Image:
    """Read one series lazily."""
    with opened(path) as source:
        stack = stacks_of(source)[index]
        first = stack.parts[0]
        stored, (axes, guessed) = pixels_of(stack), axes_of(stack)
        if isinstance(stored.origin, tuple):
            files = dict.fromkeys((*stored.origin, source.master.path.resolve()))
            stored = replace(stored, origin=tuple(files))
        notes = imagej.notes_of(source.file)
        is_lut = first.kind in _MEASURED or bool(notes and not notes.get("8bitcolor"))
        # Beside OME-XML, ImageJ's notes are about ImageJ's view only.
        calibration = notes if source.master.root is None else {}
        data, axes, inverted = values.shown(stored, axes, first.keyframe, calibration, is_lut)
        sides = dict(zip(axes, data.shape, strict=True))
        try:
            stated = _stated(source, stack, index, notes, sides)
        except (
            ArithmeticError,
            AttributeError,
            LookupError,
            SyntaxError,
            TypeError,
            ValueError,
        ) as error:
            warnings.warn(f"The metadata of {path.name} cannot be read ({error}).", stacklevel=2)
            stated = Description({}, {})
        _warn(path, source, stack)
    if not stated.columns and vendors.is_screen_resolution(stated):
        stated = stated._replace(spacing={"T": stated.spacing.get("T", 0)})
    metadata = replace(
        stated.metadata,
        times=stated.metadata.times[: sides.get("T")],
        is_inverted=inverted or stated.metadata.is_inverted,
        header=Header("tiff", stated.kept),
    )
    return Image(
        data,
        axes,
        stated.spacing,
        stated.units,
        affine_from(stated.columns, axes) if stated.columns else None,
        metadata=metadata,
        _guessed=guessed,
    )


def _stated(
    source: Opened, stack: Stack, index: int, notes: dict[str, Any], sides: dict[str, int]
) -> Description:
    file, root, page = source.file, source.master.root, stack.parts[0].keyframe
    if root is not None and (images := _ome_images(source, stack, index, sides)):
        stated = ome.stated(root, images)
        return stated._replace(kept=imagej.keeping(stated.kept, notes, page, sides))
    if file.is_lsm:
        stated = lsm.stated(file.lsm_metadata)
        return stated._replace(spacing={}) if index else stated  # The second is the thumbnails.
    if stack.parts[0].kind == "mmstack":
        return vendors.micromanager(file.micromanager_metadata["Summary"])
    if notes:
        return imagej.stated(notes, page, sides)
    if is_scanimage(stack.parts[0]):
        return scanimage.stated(scanimage.settings_of(page), sides)
    if file.is_stk:
        return metamorph.stk(file.stk_metadata)
    if file.is_metaseries:
        return metamorph.metaseries(metamorph.planes_of(file))
    if page.is_fei:
        return vendors.fei(file.fei_metadata, page)
    return vendors.zeiss_sem(file.sem_metadata, page) if page.is_sem else vendors.plain(page)


def _ome_images(source: Opened, stack: Stack, index: int, sides: dict[str, int]) -> list[Any]:
    """Return the elements that describe a stack: one, or one for each position."""
    images, first = ome.images_of(source.master.root), stack.parts[0]
    if stack.across or (first.kind == "mmstack" and set(sides) & set(POSITIONS)):
        return images
    if len(images) == len(source.file.series):
        return images[index : index + 1]
    if first.kind == "mmstack":  # One position, apart from the files of the others.
        name = source.file.filename
        return [x for x in images if name in (u.get("FileName") for u in x.iter("UUID"))][:1]
    width = str(first.keyframe.imagewidth)
    fitting = [x for x in images if x.find(f"Pixels[@SizeX='{width}']") is not None]
    return ([x for x in fitting if x.get("Name") == first.name] or fitting)[:1]


def _warn(path: Path, source: Opened, stack: Stack) -> None:
    series = stack.parts[0]
    page = series.keyframe
    if stack.is_cut_short:
        warnings.warn(
            f"The acquisition in {path.name} stopped early, or goes on in another file. Only its "
            "whole frames and volumes are read.",
            stacklevel=2,
        )
    if series.kind == "mmstack":
        summary = source.file.micromanager_metadata["Summary"]
        planned = math.prod(int(summary.get(key, 1)) for key in _PLANNED)
        if len(series) < planned:
            warnings.warn(
                f"{path.name} holds {len(series)} of the {planned} planes that were planned. The "
                "acquisition stopped early, or its other files are missing.",
                stacklevel=2,
            )
    elif absent := absent_from(source.master):
        warnings.warn(f"{absent[0].name} is missing, and so are the images in it.", stacklevel=2)
    if note := source.master.note:
        warnings.warn(f"{path.name} {note}, so it is read as a plain TIFF.", stacklevel=2)
    if page.tags.valueof("Orientation", 1) in range(2, 9):
        warnings.warn(
            f"{path.name} asks to be shown turned or mirrored. It is read as it is stored, "
            "which is how ImageJ shows it.",
            stacklevel=2,
        )
