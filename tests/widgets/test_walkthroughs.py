"""Whole jobs, with real clicks in a laptop's window. That of a folder is in `test_folder`.

They use real images if TVDENOISE_DATA names their folder, and otherwise generated ones.
"""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QApplication
from scipy import signal
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.cli.commands import app

WIDEFIELD = tv.MicroscopePSF("widefield", 1.45, 461, 1.512)
VOXEL = {"Z": 0.3, "Y": 0.13, "X": 0.13}


def real_image(name):
    folder = os.environ.get("TVDENOISE_DATA")
    return Path(folder, name) if folder else None


def button(panel, text):
    return next(x for x in panel.native.findChildren(QAbstractButton) if x.text().startswith(text))


@pytest.fixture
def hyperstack(noisy, tmp_path):
    """Two channels for ImageJ, in a folder that may be written to."""
    path = tmp_path / "spots.tif"
    if real := real_image("formats/imagej_hyperstack_zcyx_bigendian.tif"):
        path.write_bytes(real.read_bytes())
        return path
    pixels = np.stack([noisy[:6], 4 * noisy[:-7:-1]], axis=1).clip(0).astype(np.uint16)
    ramp, none = np.arange(256, dtype=np.uint8), np.zeros(256, np.uint8)
    stated = {"axes": "ZCYX", "spacing": 0.4, "unit": "micron", "mode": "composite"}
    stated["LUTs"] = [np.stack([none, ramp, none]), np.stack([none, none, ramp])]
    tifffile.imwrite(path, pixels, imagej=True, byteorder=">", resolution=(9, 9), metadata=stated)
    return path


@pytest.fixture
def widefield(volume, rng, tmp_path):
    """A stack whose file states neither its optics nor its voxel size."""
    if real := real_image("microscopy/blur/widefield_dapi.tif"):
        pixels = tifffile.imread(real)[12:28, 76:124, 26:74]  # The whole takes half a minute.
    else:
        kernel = WIDEFIELD.kernel(tuple(VOXEL.values()))
        pixels = rng.poisson(10 + signal.fftconvolve(5 * volume[:12], kernel, "same"))
    tifffile.imwrite(tmp_path / "dapi.tif", pixels.astype(np.uint16))
    return tmp_path / "dapi.tif"


def check_for_imagej(path, pixels, source):
    """Read a result with tifffile alone, as ImageJ would."""
    with tifffile.TiffFile(path) as file, tifffile.TiffFile(source) as original:
        ours, theirs = file.imagej_metadata, original.imagej_metadata
        assert (file.series[0].axes, ours["channels"]) == ("ZCYX", 2)
        np.testing.assert_array_equal(file.asarray(), pixels)
        assert ours["unit"] in ("micron", "um")
        assert ours["spacing"] == pytest.approx(theirs["spacing"])
        assert file.pages[0].resolution == pytest.approx(original.pages[0].resolution)
        assert [lut[:, -1].tolist() for lut in ours["LUTs"]] == [[0, 255, 0], [0, 0, 255]]


@pytest.mark.usefixtures("drawn")
def test_two_channels_stay_one_calibrated_image_however_they_leave(
    viewer, dock, click, look, settle, answer, paste, hyperstack, tmp_path
):
    opener = dock("Open with voxel size")
    answer(hyperstack)
    click(button(opener, "Open file"))
    settle(opener)
    panel = dock()
    panel.form.model.value = "rof"  # It is calibrated three times over.
    click(panel.preview)
    settle(panel.live)
    assert len(panel.live.layers) == 2
    click(panel.run_button)
    settle(panel)
    results = [done.result for done in panel.finished]
    assert [(x, x.visible) for x in viewer.layers[-2:]] == [(x, True) for x in results]
    pixels = np.stack([layer.data for layer in results], axis=1)
    look("run")
    answer(tmp_path / "saved.tif")
    click(button(panel, "Save result"))
    settle(panel.saver)
    assert panel.news.level == "success"
    check_for_imagej(tmp_path / "saved.tif", pixels, hyperstack)
    assert {x.name for x in tmp_path.glob("saved*")} == {"saved.tif", "saved.tif.recipe.json"}

    click(panel.folds["keep"].heading)
    look("saved")
    answer(tmp_path / "recipe.json")
    click(button(panel, "Save recipe"))
    settle(panel.reuse)
    recipe = tv.io.read_recipe(tmp_path / "recipe.json")
    assert recipe.channels == tv.io.read_recipe(tmp_path / "saved.tif").channels
    assert len(recipe.channels) == 2

    click(button(panel, "Copy as Python"))
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    np.testing.assert_array_equal(names["result"].image, pixels)
    np.testing.assert_array_equal(np.stack([x.data for x in viewer.layers[-2:]], 1), pixels)
    click(button(panel, "Copy as command"))
    words = paste(QApplication.clipboard().text())
    assert CliRunner().invoke(app, words).exit_code == 0
    answer(tmp_path / "store.ome.zarr")
    click(button(panel, "Run into"))
    settle(panel)
    for image in map(tv.io.read, (words[3], tmp_path / "store.ome.zarr")):
        order = [image.axes.index(axis) for axis in "ZCYX"]
        np.testing.assert_array_equal(np.transpose(image.data, order), pixels)
        assert image.spacing == pytest.approx(tv.io.read(hyperstack).spacing)
        assert [channel.colour for channel in image.channels] == ["#00ff00", "#0000ff"]


@pytest.mark.parametrize("split", [{}, {"channel_axis": 1}], ids=["whole", "split"])
def test_a_hyperstack_from_naparis_own_reader_is_saved_whole(
    split, viewer, dock, run, click, settle, answer, hyperstack, tmp_path
):
    viewer.open(hyperstack, plugin="napari", **split)
    panel = dock("Total variation (ROF)")
    run(panel)
    arrays = [done.result.data for done in panel.finished]
    answer(tmp_path / "saved")
    click(button(panel, "Save result"))
    settle(panel.saver)
    with tifffile.TiffFile(tmp_path / "saved.tif") as file:
        assert file.series[0].axes == "ZCYX"
        assert file.imagej_metadata["spacing"] == pytest.approx(0.4)
        np.testing.assert_array_equal(file.asarray(), np.stack(arrays, 1) if split else arrays[0])


@pytest.mark.usefixtures("drawn")
def test_a_widefield_stack_is_deconvolved_unrefused_and_saved_in_micrometres(
    viewer, dock, qtbot, click, look, settle, answer, widefield, tmp_path
):
    (source,) = viewer.open(widefield, plugin="napari")
    panel, shown = dock("Deblur"), viewer.dims.current_step[0]
    settle(panel.form.selection)
    blur, levels = panel.form.blur, set()
    panel.status.changed.connect(lambda: levels.add(panel.news.level))
    assert blur.hint.value == "Still needed: microscope, NA, immersion, emission, voxel size."
    look("optics")
    qtbot.keyClicks(blur.kind.native, "W")
    fields = blur.optics | panel.form.sizes
    for name, value in {"na": 1.45, "immersion": 1.512, "wavelength": 461, **VOXEL}.items():
        click(fields[name])
        qtbot.keyClicks(fields[name].native, str(value))
    assert blur.hint.native.isHidden()
    assert viewer.dims.current_step[0] == shown
    assert source.scale == pytest.approx(list(VOXEL.values()))
    click(panel.run_button)
    settle(panel)
    ((_, result),) = panel.finished
    look("deconvolved")
    answer(tmp_path / "sharp.tif")
    click(button(panel, "Save result"))
    settle(panel.saver)
    assert "error" not in levels
    saved = tv.io.read(tmp_path / "sharp.tif")
    np.testing.assert_array_equal(saved.data, result.data)
    assert saved.spacing == pytest.approx(VOXEL)
    assert saved.units == dict.fromkeys("ZYX", "micrometer")
    assert result.data.std() > source.data.std()

    viewer.add_image(source.data[::-1].copy())
    assert (blur.kind.value, blur.optics["na"].value) == ("widefield", "1.45")
