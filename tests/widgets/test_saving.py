"""A saved file holds one run as it was made, and the status says what is amiss with it."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_tvdenoise as tv
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata
from napari_tvdenoise.widgets.layers.conversion import channel_layers
from napari_tvdenoise.widgets.layers.reading import read_layers

ROF = "Total variation (ROF)"


@pytest.fixture
def save(until, tmp_path):
    """Save a panel's result, and return the file's image."""

    def write(panel):
        panel.saver.save(tmp_path / "saved.ome.tif")
        until(lambda: not panel.saver.background.busy)
        return tv.io.read(tmp_path / "saved.ome.tif")

    return write


@pytest.fixture
def open_channels(viewer, noisy, tmp_path):
    """Open a file of three named channels."""

    def add(name):
        stated = Metadata(channels=tuple(map(ChannelInfo, ("DAPI", "GFP", "RFP"))))
        image = tv.io.Image(noisy[:3, :32, :36], "CYX", metadata=stated)
        (path,) = tv.io.write(tmp_path / f"{name}.ome.tif", image)
        return [viewer.add_image(data, **rest) for data, rest, _ in read_layers(path, apart=True)]

    return add


def test_settings_that_changed_after_the_run_are_named(viewer, dock, run, save, noisy):
    viewer.add_image(noisy[:4, :24, :28], axis_labels=tuple("ZYX"))
    panel = dock(ROF)
    form, result = panel.form, run(panel)
    for axis in "ZYX":  # The size of a cube moves no pixel.
        form.sizes[axis].value = "0.2"
    assert (save(panel).spacing["X"], panel.news.level) == (pytest.approx(0.2), "success")
    form.flux.value, form.sizes["Z"].value = True, "0.6"
    np.testing.assert_array_equal(save(panel).data, result.data)
    assert "The voxel size and choice of viewing or measuring have" in panel.status.value
    assert (panel.status.value.endswith("run again."), panel.news.level) == (True, "warning")
    assert "for measuring" in run(panel).name
    save(panel)
    assert panel.news.level == "success"


def test_a_deconvolution_keeps_the_voxel_size_of_its_psf(
    viewer, dock, run, save, picture, tmp_path
):
    viewer.add_image(picture[:32, :36], scale=(0.1, 0.1), units=("um", "um"))
    panel = dock("Deblur")
    form = panel.form
    form.model.value, form.blur.kind.value = "rof", "gaussian"
    form.blur.sigmas["Y"].value = form.blur.sigmas["X"].value = "0.1"
    result = run(panel)
    form.sizes["Y"].value = form.sizes["X"].value = "0.2"
    result.save(str(tmp_path / "b.ome.tif"), plugin="napari-tvdenoise")
    for saved in (save(panel), tv.io.read(tmp_path / "b.ome.tif")):
        assert saved.spacing == pytest.approx({"Y": 0.1, "X": 0.1})
    assert "voxel size have changed" in panel.status.value


def test_the_selected_layers_own_run_is_saved(viewer, dock, run, save, open_channels):
    sources, panel, runs = open_channels("a"), dock(ROF), []
    for panel.form.strength.value in (2, 1):
        run(panel)
        runs.append([done.result for done in panel.finished])
    first, second = runs
    viewer.layers.selection.active = first[0]
    np.testing.assert_array_equal(save(panel).data, [x.data for x in first])
    viewer.layers.selection = {first[0], *second[1:]}
    save(panel)
    assert "different runs" in panel.status.value

    viewer.layers.remove(second[1])
    viewer.layers.selection.active = second[0]
    np.testing.assert_array_equal(save(panel).data, [x.data for x in second[::2]])
    assert panel.status.value.endswith(". It has only 2 of the image's 3 channels: it lacks GFP.")
    viewer.layers.remove(sources[2])
    viewer.layers.selection.active = first[0]
    np.testing.assert_array_equal(save(panel).data, [x.data for x in first])
    assert "only" not in panel.status.value


def test_one_channel_alone_is_said_and_holds_for_its_image_only(
    viewer, dock, run, save, open_channels
):
    first, panel = open_channels("a"), dock(ROF)
    panel.form.all_channels.value = False
    run(panel)
    assert "only 1 of the image's 3 channels" in panel.status.value
    second = open_channels("b")
    assert (panel.form.all_channels.value, panel.form.sources()) == (True, second)
    viewer.layers.remove(second[0])
    run(panel)
    save(panel)
    assert "only 2 of the image's 3 channels" in panel.status.value
    viewer.layers.selection.active = first[1]
    assert (panel.form.all_channels.value, panel.form.sources()) == (False, first[1:2])


def test_channels_go_by_their_names_and_their_file_by_none(dock, run, open_channels, monkeypatch):
    open_channels("a")[0].name = "nuclei"
    panel, suggested = dock(ROF), []
    monkeypatch.setattr(
        "napari_tvdenoise.calibration.notes.on_factors", lambda *_: ("Channels 0, 2: Odd.",)
    )
    run(panel)
    assert "• nuclei, RFP: Odd." in panel.status.value
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *x: suggested.append(x[2]) or ("", "")
    )
    panel.saver.save_button.native.click()
    assert Path(suggested[0]).name == "a_denoised.tif"


def test_a_warning_outlives_saving_and_copying(viewer, dock, run, save, rng):
    y, x = np.indices((128, 128))
    viewer.add_image(rng.normal(6 * np.cos(1.1 * x + 0.5 * y), 3))
    panel = dock(ROF)
    panel.form.noise.kind.value, panel.form.noise.sigma.value = "gaussian", 12
    run(panel)
    assert panel.status.value.startswith("Check the result.")
    for act in (lambda: None, lambda: save(panel), panel.reuse.copy_python):
        act()
        assert ("periodic structure" in panel.status.value, panel.news.level) == (True, "warning")


@pytest.mark.parametrize("axes", ["YX", "CYX"])
def test_a_complex_image_is_shown_as_its_magnitude_and_saved_whole(
    axes, viewer, dock, run, settle, answer, noisy, rng, tmp_path
):
    values = noisy[:2, :32, :36] * np.exp(0.1j * np.arange(36)) + 20j * rng.normal(size=(2, 32, 36))
    values = values[0 if axes == "YX" else slice(None)].astype(np.complex64)
    layers = channel_layers(tv.io.Image(values, axes), "a")
    if axes == "YX":
        layers = read_layers(tv.io.write(tmp_path / "a.nii", tv.io.Image(values, axes))[0])
    sources = [viewer.add_image(data, **rest) for data, rest, _ in layers]
    np.testing.assert_array_equal(np.squeeze([x.data for x in sources]), abs(values))
    library = tv.denoise(values, "rof", axes=axes)
    expected = library.image
    panel = dock(ROF)
    panel.preview.value = True
    settle(panel.live)
    previews = [x.data for x in panel.live.layers.values()]
    np.testing.assert_allclose(np.squeeze(previews), abs(expected), atol=0.02)
    run(panel)
    np.testing.assert_array_equal(
        np.squeeze([x.result.data for x in panel.finished]), abs(expected)
    )
    answer(tmp_path / "b")
    panel.saver.save_button.native.click()
    settle(panel.saver)
    assert panel.news.level == "success", panel.status.value
    saved = np.asarray(nib.load(tmp_path / "b.nii.gz").dataobj)
    np.testing.assert_array_equal(saved.squeeze().T, expected)
    assert tv.io.read_recipe(tmp_path / "b.nii.gz").channels == library.recipe.channels
    panel.reuse.copy_python()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["result"].image, expected)
