"""The library, the command and the reference speak of the same keywords."""

import inspect
from pathlib import Path

import pytest
import typer

import napari_tvdenoise as tv
from napari_tvdenoise.api.keywords import Keywords, SharedKeywords
from napari_tvdenoise.cli.commands import app


def test_denoise_spells_out_the_declared_keywords():
    declared = vars(Keywords())
    assert declared.items() <= tv.denoise.__kwdefaults__.items()
    assert declared.keys() - SharedKeywords.__annotations__.keys() == {"outliers", "preserve_flux"}


@pytest.mark.parametrize("name", ["denoise", "deblur", "decompose"])
def test_the_command_and_the_reference_have_every_keyword(name):
    keywords = inspect.signature(getattr(tv, name)).parameters.keys() - {"image", "keywords"}
    options = {option.name for option in typer.main.get_command(app).commands[name].params}
    assert (keywords | SharedKeywords.__annotations__.keys()) - options <= {"progress", "noise"}
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text(encoding="utf-8")
    call = page.partition(f"\ntv.{name}(")[2].partition("```")[0]
    assert all(keyword in call for keyword in keywords)
