"""The demo: in napari where that can be shown, and in files elsewhere."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import typer

from napari_tvdenoise import api, io, samples
from napari_tvdenoise.batch import Item
from napari_tvdenoise.batch.attempts import Attempts
from napari_tvdenoise.cli.terminal import Terminal, plain
from napari_tvdenoise.report import picture


def run_demo(folder: Path, viewer: bool) -> None:
    """Denoise the sample stack, and show or write the result."""
    obstacle = _obstacle() if viewer else "--no-viewer was given"
    if obstacle is None:
        from napari_tvdenoise.widgets.demo import show_demo

        show_demo()
        return
    typer.echo(f"Writing files, since {obstacle}.")
    with Terminal(quiet=True) as terminal, Attempts(terminal).on(Item(folder)):
        _write_demo(folder)


def _obstacle() -> str | None:
    """Return why napari cannot be shown, if it cannot."""
    displays = (os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
    if sys.platform not in ("darwin", "win32") and not any(displays):
        return "there is no display"
    if not any(map(find_spec, ("PySide6", "PyQt6", "PyQt5"))):
        return "Qt is not installed (the 'qt' extra has it)"
    return None


def _write_demo(folder: Path) -> None:
    image = samples.cells().image
    result = api.denoise(image.data, spacing=image.spacing)
    typer.echo(str(result.recipe))
    written = [
        *io.write(folder / "cells.ome.tif", image, overwrite=True),
        *io.write(folder / "cells_denoised.ome.tif", result, like=image, maps=True, overwrite=True),
        folder.absolute() / "before_and_after.png",
    ]
    picture.draw(written[-1], image.data, result.image, image.axes)
    for path in written:
        typer.echo(plain(f"  wrote {path}"))
