"""The manual's Python runs, and its commands have only options that exist."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
from scipy import ndimage

import napari_tvdenoise as tv
from napari_tvdenoise.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/reference.md"}),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "python")], ids=lambda x: x.stem)
def test_the_examples_run(page, cells, rng, tmp_path, monkeypatch):
    def photons(*leading):
        return rng.poisson(10 + 50 * cells[60:108, 60:108], (*leading, 48, 48)).astype(np.uint16)

    beads = rng.poisson(5 + 1e5 * ndimage.gaussian_filter(np.pad([[1.0]], 15), 1.5))
    names = {"tv": tv, "image": photons(), "other_image": photons(), "magnitude": photons()}
    names |= {"stack": photons(4), "movie": photons(8), "volumes": photons(2, 3), "beads": beads}
    names["complex_image"] = photons() + 1j * photons()
    monkeypatch.chdir(tmp_path)
    for name in ("stack.ome.tif", "sheet.ome.zarr"):
        tv.io.write(name, tv.io.Image(photons(4), "ZYX"))
    for block in blocks(page, "python"):
        if "SLURMCluster" not in block:
            exec(compile(block, page.name, "exec"), names)
    results = [names[name] for name in ("result", "clean", "sharp") if name in names]
    assert results
    assert all(np.isfinite(np.asarray(getattr(x, "image", x))).all() for x in results)


def test_the_commands_parse():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.startswith("tvdenoise ")]
    assert calls
    for _, name, *words in calls:
        commands[name].make_context(name, words)
