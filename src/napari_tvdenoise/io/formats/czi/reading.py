"""Open the images of a CZI file."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io.format import Series
from napari_tvdenoise.io.formats.czi import container
from napari_tvdenoise.io.formats.czi.container import PIXEL_TYPES, SubBlock
from napari_tvdenoise.io.formats.czi.description import describe, document_of, scene_name
from napari_tvdenoise.io.formats.czi.scenes import APART, Scene, grouped, scenes_of
from napari_tvdenoise.io.image import Image
from napari_tvdenoise.io.metadata import Metadata
from napari_tvdenoise.io.parsing.stacks import finished, lazily, long_axes, piecewise, summary_of
from napari_tvdenoise.io.parsing.terms import UNITS, if_legible

_WORDS = APART | {"C": "channel", "M": "tile"}
_MOSAIC_CHUNK = 2048
_MOST_PLANES_A_BLOCK = 1000
"""A directory whose indices span more planes than this for each subblock is damaged."""

Tiles = list[tuple[int, int, SubBlock]]
"""The top and left of each subblock of a plane, the uppermost last."""


def list_series(path: Path) -> list[Series]:
    """List the scenes, and then the pictures of the slide and its label."""
    parts = container.parts_of(path)
    scenes, root = scenes_of(container.blocks_of(parts)), document_of(parts[0])
    varying = [a for a in _WORDS if len({scene.where.get(a) for scene in scenes}) > 1]
    found = []
    for scene in scenes:
        words = {a: f"{_WORDS[a]} {scene.where[a]}" for a in varying if a in scene.where}
        if "S" in words:
            words["S"] = scene_name(root, scene) or words["S"]
        found.append(Series(" ".join(words.values()), summary_of(scene.sides())))
    previews = _previews(parts[0]) if scenes else []
    return found + [Series(name, summary_of(s.sides()), is_minor=True) for name, s in previews]


def read(path: Path, index: int) -> Image:
    """Open one of `list_series`."""
    parts = {k: part.absolute() for k, part in container.parts_of(path).items()}
    scenes = scenes_of(container.blocks_of(parts))
    if index >= len(scenes):
        name, scene = _previews(parts[0])[index - len(scenes)]
        (full, *coarser), axes, _ = _levels(scene)
        return Image(full, axes, _coarser=tuple(coarser), metadata=Metadata(name))
    (full, *coarser), axes, frames = _levels(scenes[index])
    spacing, metadata = describe(parts[0], document_of(parts[0]), scenes[index], frames)
    return Image(full, axes, spacing, UNITS, _coarser=tuple(coarser), metadata=metadata)


def _previews(path: Path) -> list[tuple[str, Scene]]:
    found = []
    with if_legible("attachments"):
        for name, (kind, start) in container.attachments_of(path).items():
            if kind in ("CZI", "ZISRAW"):
                found += [(name, s) for s in scenes_of(container.blocks_of({0: path}, start))]
    return found


def _levels(scene: Scene) -> tuple[list[Any], str, int]:
    """Return the pyramid, its axes, and the number of frames."""
    kinds = grouped(scene.blocks, lambda b: (b.path, b.compression, b.stored))
    for blocks in kinds.values():
        container.check(max(blocks, key=lambda b: b.position))
    if scene.overlaps:
        warnings.warn(
            "its tiles overlap, and are laid over one another as ZEN shows them", stacklevel=2
        )
    shape = [len(steps) for steps in scene.steps.values()]
    if math.prod(shape) > _MOST_PLANES_A_BLOCK * len(scene.blocks):
        raise ValueError(f"its header claims {math.prod(shape):,} planes, and it has far fewer")
    present = np.zeros(shape, bool)
    for plane in _planes(scene, scene.blocks, 1):
        present[plane] = True
    outer = dict(zip(scene.steps, finished(present, "".join(scene.steps)), strict=True))
    axes = long_axes(scene.sides() | outer)
    dtype, samples = PIXEL_TYPES[scene.blocks[0].pixel_type]
    chunks = dict.fromkeys("YX", _MOSAIC_CHUNK) if len(scene.tiles) > 1 else None
    files = sorted({b.path for b in scene.blocks})
    levels = []
    for factor, blocks in scene.levels().items():
        compose = partial(_compose, _planes(scene, blocks, factor), dtype, samples)
        fetch = partial(piecewise, compose, len(outer), dtype)
        levels.append(lazily(fetch, scene.sides(factor) | outer, axes, dtype, files, chunks))
    return levels, axes, outer["T"]


def _planes(scene: Scene, blocks: list[SubBlock], factor: int) -> dict[tuple[int, ...], Tiles]:
    ranks = [{step: k for k, step in enumerate(steps)} for steps in scene.steps.values()]
    planes: dict[tuple[int, ...], Tiles] = {}
    for block in sorted(blocks, key=lambda b: (b.indices.get("M", 0), b.position)):
        plane = tuple(r.get(s, -1) for r, s in zip(ranks, scene.plane_of(block), strict=True))
        top, left = (round((block.box[k] - scene.box[k]) / scene.zoom) // factor for k in (0, 1))
        planes.setdefault(plane, []).append((top, left, block))
    return planes


def _compose(
    planes: dict[tuple[int, ...], Tiles],
    dtype: Any,
    samples: int,
    plane: tuple[int, ...],
    window: tuple[slice, ...],
) -> NDArray[Any]:
    rows, columns, colours = window
    canvas = np.zeros((rows.stop - rows.start, columns.stop - columns.start, samples), dtype)
    for top, left, block in planes.get(plane, ()):
        y, x = top - rows.start, left - columns.start
        y0, y1 = max(y, 0), min(y + block.stored[1], canvas.shape[0])
        x0, x1 = max(x, 0), min(x + block.stored[2], canvas.shape[1])
        if y0 < y1 and x0 < x1:
            canvas[y0:y1, x0:x1] = container.pixels_of(block)[y0 - y : y1 - y, x0 - x : x1 - x]
    return canvas[..., colours]
