"""What describes an image comes from its file or its user, and stays with its layer."""

import threading

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels

import napari_tvdenoise as tv
from napari_tvdenoise.widgets.layers import state
from napari_tvdenoise.widgets.layers.channels import LayerGroup
from napari_tvdenoise.widgets.results import messages
from napari_tvdenoise.widgets.settings.options import Options
from napari_tvdenoise.widgets.settings.resolving import settings_for


@pytest.fixture
def hyperstack(noisy, tmp_path):
    pixels = np.stack([noisy[:6], 4 * noisy[:-7:-1, ::-1]], axis=1).clip(0).astype(np.uint16)
    ramp, none = np.arange(256, dtype=np.uint8), np.zeros(256, np.uint8)
    stated = {"axes": "ZCYX", "spacing": 0.3, "unit": "um", "Labels": ["DAPI", "GFP"] * 6}
    stated["LUTs"] = [np.stack([none, none, ramp]), np.stack([none, ramp, none])]
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, resolution=(10, 10), metadata=stated)
    return tmp_path / "a.tif"


def test_settings_need_no_widget_and_no_layer_affects_another(noisy):
    first, second = Image(noisy), Image(noisy)
    state.state_of(first).overrides |= {"axes": "TYX", "noise": "rician", "voxel X": "2"}
    stated, plain = (
        settings_for(Options(), LayerGroup.of(x), [first, second]) for x in (first, second)
    )
    assert (stated.image.axes, stated.guessed, plain.image.axes, plain.guessed) == (
        "TYX",
        False,
        "ZYX",
        True,
    )
    assert stated.keywords == {"smooth": "auto", "spacing": {"Y": 2, "X": 2}, "noise": "rician"}
    assert "noise" not in plain.keywords


def test_a_dragged_in_hyperstack_is_read_as_its_file_says(
    viewer, dock, run, hyperstack, tmp_path, monkeypatch
):
    threads, read = [], tv.io.read
    monkeypatch.setattr(
        tv.io, "read", lambda *a, **k: threads.append(threading.current_thread()) or read(*a, **k)
    )
    (layer,) = viewer.open(hyperstack, plugin="napari")
    panel = dock("Total variation (ROF)")
    result = run(panel)  # At once: the file has not been read yet.
    assert threads
    assert threading.main_thread() not in threads
    expected = tv.denoise(layer.data, "rof", axes="ZCYX", spacing=(3, 1, 1, 1))
    np.testing.assert_array_equal(result.data, expected.image)
    assert panel.form.reading.value == "From the file: 6 slices, 2 channels, 52 × 44 pixels"
    assert "guess" not in panel.status.value

    result.save(str(tmp_path / "b.ome.tif"), plugin="napari-tvdenoise")
    assert tv.io.read(tmp_path / "b.ome.tif").spacing == pytest.approx(
        {"Z": 0.3, "Y": 0.1, "X": 0.1}
    )
    (again,) = viewer.open(tmp_path / "b.ome.tif", plugin="napari")
    run(panel)
    assert again.scale == pytest.approx([0.3, 1, 0.1, 0.1])
    assert again.metadata["recipe"] == result.metadata["recipe"]


def test_a_file_is_not_believed_once_the_layer_holds_other_planes(viewer, dock, run, hyperstack):
    (layer,) = viewer.open(hyperstack, plugin="napari")
    layer.data = np.ascontiguousarray(layer.data[..., ::-1, ::-1])
    panel = dock("Total variation (ROF)")
    run(panel)
    assert panel.form.reading.value.startswith("A guess")


def test_a_guess_is_corrected_in_one_click_and_stays_corrected(viewer, dock, run, picture):
    channels = viewer.add_image(np.stack([picture, picture[::-1]]))
    panel = dock("Total variation (ROF)")
    run(panel)
    assert "too unlike" in panel.status.value
    assert messages.GUESSED in panel.status.value
    panel.form.buttons.rows[0]["C"].native.click()
    viewer.add_image(channels.data.copy())
    assert panel.form.reading.value.startswith("A guess: 2 slices")
    viewer.layers.selection.active = channels
    for each in (panel, dock()):
        assert each.form.reading.value.startswith("Read as 2 channels")
    expected = tv.denoise(channels.data, "rof", axes="CYX")
    np.testing.assert_array_equal(run(panel).data, expected.image)
    assert "guess" not in panel.status.value


def test_nothing_carries_over_to_the_next_image_and_folds_show_what_is_set(
    viewer, dock, run, picture
):
    panel = dock("Total variation (ROF)")
    (head,) = viewer.open_sample("napari-tvdenoise", "head")
    panel.form.region.value = viewer.add_labels(np.ones(head.data.shape, int))

    def marks():
        return [panel.folds[name].heading.text.partition("● ")[2] for name in ("image", "noise")]

    assert marks() == ["region", "noise"]
    viewer.open_sample("napari-tvdenoise", "photograph")
    assert marks() == ["", ""]
    viewer.add_image(picture)
    assert marks() == ["", ""]
    np.testing.assert_array_equal(run(panel).data, tv.denoise(picture, "rof").image)
    viewer.layers.selection.active = head
    assert (panel.form.noise.kind.value, marks()) == ("rician", ["region", "noise"])
    panel.form.region.value = None
    panel.form.sizes["Z"].value = panel.form.sizes["X"].value = "3"
    assert marks()[0] == "voxel size"


@pytest.mark.parametrize("psf_first", [False, True])
def test_opening_a_psf_does_not_make_it_the_image(psf_first, viewer, dock, picture, rng):
    form, bead = dock("Deblur").form, rng.normal(100 + 9000 * tv.GaussianPSF(1.5).kernel(2), 3)
    order = -1 if psf_first else 1
    image, psf = [viewer.add_image(x, name="a") for x in (picture, bead)[::order]][::order]
    assert (form.layer.value, form.blur.layer.value) == (image, psf)
    other = viewer.add_image(picture)
    assert (form.layer.value, form.blur.layer.value) == (other, None)


def test_a_cell_is_no_psf_and_a_result_stands_for_its_source(viewer, dock, run, picture):
    panel = dock("Deblur")
    first = viewer.add_image(picture[:96, :96])
    cell = viewer.add_image(100.0 * (np.hypot(*np.ogrid[-30:30, -30:30]) < 8))
    assert (panel.form.layer.value, panel.form.companions()) == (cell, {})
    panel.run()
    assert panel.status.value.startswith("Still needed: microscope, NA, immersion, emission, voxel")
    panel.form.model.value, panel.form.blur.kind.value = "rof", "gaussian"
    panel.form.blur.sigmas["Y"].value = panel.form.blur.sigmas["X"].value = "1"
    result = run(panel)
    for selected, meant in ((first, first), (result, cell)):
        viewer.layers.selection.active = selected
        assert panel.form.sources() == [meant]


def test_a_region_is_followed_when_it_is_moved_or_undone(picture):
    image, region = Image(picture), Labels(np.zeros(picture.shape, int))
    state.state_of(image).overrides["region"] = region.unique_id
    region.paint((20, 20), 1)
    painted = settings_for(Options(), LayerGroup.of(image), [region]).key
    region.undo()
    assert settings_for(Options(), LayerGroup.of(image), [region]).key != painted
    region.translate = (50, 50)
    with pytest.raises(ValueError, match="does not lie on"):
        settings_for(Options(), LayerGroup.of(image), [region])


def test_a_channel_that_napari_split_off_keeps_its_files_voxel_size(viewer, dock, run, hyperstack):
    viewer.open(hyperstack, plugin="napari", channel_axis=1)
    panel = dock("Total variation (ROF)")
    run(panel)
    assert panel.form.reading.value == "From the file: 6 slices, 52 × 44 pixels"
    assert panel.form.sizes["Z"].value == "0.3"


def test_a_result_in_the_images_type_is_saved_as_png(viewer, dock, run, picture, tmp_path):
    grey = picture.clip(0, 255).astype(np.uint8)
    viewer.add_image(grey)
    panel = dock("Total variation (ROF)")
    panel.form.dtype.value = True
    run(panel).save(str(tmp_path / "a.png"), plugin="napari")
    expected = tv.denoise(grey, "rof", dtype="same").image
    np.testing.assert_array_equal(iio.imread(tmp_path / "a.png"), expected)


def test_what_was_removed_is_added_after_a_run(viewer, dock, run, settle, picture):
    viewer.add_image(picture, name="a")
    panel = dock("Total variation (ROF)")
    result = run(panel)
    panel.residual.value = True
    settle(panel)
    np.testing.assert_array_equal(viewer.layers["a removed"].data, picture - result.data)


def test_channels_open_as_named_coloured_layers(viewer, dock, settle, hyperstack):
    opener = dock("Open with voxel size")
    opener.open(hyperstack)
    settle(opener)
    assert [x.name for x in viewer.layers] == ["a DAPI", "a GFP"]
    assert [x.colormap.colors[-1, :3].tolist() for x in viewer.layers] == [[0, 0, 1], [0, 1, 0]]
    for k, layer in enumerate(viewer.layers):
        assert (layer.blending, layer.scale.round(6).tolist()) == ("additive", [0.3, 0.1, 0.1])
        np.testing.assert_array_equal(layer.data, tifffile.imread(hyperstack)[:, k])


def test_mri_is_upright_and_a_region_counts_where_it_is_seen(viewer, dock, run, noisy, tmp_path):
    ras = tv.io.Image(noisy[:3].T, "XYZ", dict.fromkeys("XYZ", 1), affine=np.eye(4))
    (layer,) = viewer.open(tv.io.write(tmp_path / "a.nii", ras)[0], plugin="napari-tvdenoise")
    # The last row is the front, and the last column the patient's right.
    np.testing.assert_allclose(layer.data_to_world((0, 43, 51)), 0)
    painted = np.zeros(layer.data.shape, int)
    painted[:, :20, :30] = 1
    panel = dock("Total variation (ROF)")
    panel.form.region.value = viewer.add_labels(painted)
    np.testing.assert_array_equal(run(panel).data != noisy[:3], painted[:, ::-1, ::-1])


@pytest.mark.parametrize(
    ("seconds", "done", "said"),
    [(1, 0.1, ""), (4, 0.1, "About 35 seconds left."), (60, 0.1, "About 9 minutes left.")],
)
def test_the_time_left(seconds, done, said):
    assert messages.time_left(seconds, done, 1 - done) == said


@pytest.mark.parametrize(
    ("name", "fold", "field"),
    [("Deblur", "optics", "sample index"), ("Total variation (ROF)", "parameters", "weight")],
)
def test_a_fold_shows_its_fields(name, fold, field, viewer, dock, picture):
    viewer.add_image(picture)
    panel = dock(name)
    fields = {x.name: x for x in (*panel.form.optics, *panel.form.written)}
    assert not fields[field].native.isVisibleTo(panel.native)
    panel.folds[fold].set_open(True)
    assert fields[field].native.isVisibleTo(panel.native)
