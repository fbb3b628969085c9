"""Run: from settings to arrays that are ready to show. Nothing here touches Qt."""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_tvdenoise import io
from napari_tvdenoise.api.result import computed, deferred, job_of, notes_on
from napari_tvdenoise.arrays.layout import Layout
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.calibration.progress import TrialProgress, calibration_share
from napari_tvdenoise.io._image import blank
from napari_tvdenoise.io._inputs import on_absent_chunks
from napari_tvdenoise.io.formats.zarr.pyramid import arrange
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.restoration import IMAGE, TEXTURE
from napari_tvdenoise.tiling.blocks import Tiling
from napari_tvdenoise.tiling.machine import free_memory, usable_cores
from napari_tvdenoise.widgets.background import Ticket
from napari_tvdenoise.widgets.outputs import RESIDUAL, Output, prepare
from napari_tvdenoise.widgets.session import Findings, Session, Settings


class Wishes(NamedTuple):
    """What is wanted besides the image, and the OME-Zarr store for it all, if any."""

    maps: bool
    residual: bool
    store: Path | None = None


def size_in_memory(jobs: list[Settings], wishes: Wishes) -> int | None:
    """Return the bytes of a result that is too large to hold in memory, or else None."""
    size = (
        4
        * sum(math.prod(job.image.data.shape) for job in jobs)
        * (1 + 2 * wishes.maps + wishes.residual)
    )
    return size if size > 0.6 * free_memory() else None


def calibrate(session: Session, settings: Settings, ticket: Ticket) -> Findings:
    """Calibrate, and leave the ticket's span at what remains of it."""
    image, (start, stop) = settings.image, ticket.span
    smooth = settings.keywords["smooth"]
    layout = Layout.of(tuple(image.data.shape), image.axes, None if settings.is_open else smooth)
    share = calibration_share(layout, settings.is_open)
    trials = TrialProgress(
        lambda done: partial(ticket.progress, share * done), layout, settings.is_open
    )
    findings = session.findings(settings, trials)
    ticket.span = start + share * trials.has_begun * (stop - start), stop
    return findings


def run(
    session: Session, settings: Settings, recipe: Recipe, wishes: Wishes, rgb: bool, ticket: Ticket
) -> tuple[list[Output], tuple[str, ...]]:
    """Compute all of a result, and its notes. Left lazy, it would be solved on the GUI thread."""
    tiling = session.tiling(settings, recipe, wishes.maps)
    image = settings.image
    if wishes.store is None:
        made = computed(tiling, usable_cores(), ticket.progress)
        named = {IMAGE: np.ma.getdata(made.image), TEXTURE: made.texture} | made.maps
        arrays = {name: [array] for name, array in named.items() if array is not None}
    else:
        arrays = _stored(wishes.store, tiling, image, ticket)
    if wishes.residual and recipe.task != "decompose":
        arrays[RESIDUAL] = [_difference(image.data, arrays[IMAGE][0])]
    notes = *on_absent_chunks(tiling.job.inputs), *notes_on(job_of(tiling), arrays)
    return prepare(arrays, recipe, image.axes, rgb), notes


def removed(settings: Settings, recipe: Recipe, result: ArrayLike, rgb: bool) -> Output:
    """Return what a finished run took out of its source."""
    arrays = {IMAGE: [result], RESIDUAL: [_difference(settings.image.data, result)]}
    return prepare(arrays, recipe, settings.image.axes, rgb)[1]


def _difference(before: ArrayLike, after: ArrayLike) -> ArrayLike:
    """Subtract in memory if the result is there, and otherwise lazily."""
    floats = after.astype(np.result_type(after.dtype, np.float32), copy=False)
    with np.errstate(invalid="ignore"):
        return -(floats - (np.asarray(before) if isinstance(after, np.ndarray) else before))


def _stored(
    store: Path, tiling: Tiling, like: io.Image, ticket: Ticket
) -> dict[str, list[ArrayLike]]:
    result = deferred(tiling)
    # The dialog has already asked about replacing a store.
    paths = io.write(store, result, like=like, maps=True, overwrite=True, progress=ticket.progress)
    back = np.argsort(arrange(blank(like, bool))[1]).tolist()
    pyramids = [[image.data, *image._coarser] for image in map(io.read, paths)]
    return {
        name: [level.transpose(back) for level in levels]
        for name, levels in zip(tiling.job.outputs, pyramids, strict=True)
    }
