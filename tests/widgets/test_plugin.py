"""The manifest, the samples, and opening and saving."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import yaml
from npe2 import PluginManager

import napari_tvdenoise as tv

MANIFEST = (Path(__file__).parents[2] / "napari.yaml").read_text(encoding="utf-8")


def test_the_installed_manifest_is_current_and_lists_every_model():
    installed = files("napari_tvdenoise_manifest") / "napari.yaml"
    assert installed.read_text(encoding="utf-8") == MANIFEST, "reinstall the project"
    given = yaml.safe_load(MANIFEST)["contributions"]
    *tasks, models = given["menus"]["napari/layers/filter"]
    assert len(tasks) == 5
    filters = {entry["command"] for entry in given["menus"][models["submenu"]]}
    titles = {w["display_name"] for w in given["widgets"] if w["command"] in filters}
    assert titles == {model.title for model in tv.models.BY_NAME.values()}


@pytest.mark.parametrize(
    ("key", "kind"),
    [
        ("cells", "poisson-gaussian"),
        ("head", "rician"),
        ("photograph", "gaussian"),
        ("blurred", "gaussian"),
    ],
)
def test_each_sample_opens_with_its_kind_of_noise(key, kind, viewer, dock):
    layer = viewer.open_sample("napari-tvdenoise", key)[0]
    assert tv.estimate_noise(layer.data, noise=dock().form.noise.kind.value).kind == kind


def test_the_blurred_sample_brings_its_psf_to_the_widget(viewer, dock):
    image, psf = viewer.open_sample("napari-tvdenoise", "blurred")
    form = dock("Deblur").form
    assert (form.layer.value, form.blur.layer.value) == (image, psf)


def test_tiffs_pngs_and_folders_are_not_claimed(viewer, tmp_path):
    for path in (tmp_path / "a.tif", tmp_path / "a.ome.tif", tmp_path / "a.png", tmp_path):
        readers = PluginManager.instance().iter_compatible_readers([str(path)])
        assert not any("tvdenoise" in reader.command for reader in readers)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr", ".nii.gz"])
def test_geometry_survives_opening_running_and_saving(
    suffix, viewer, dock, run, settle, noisy, tmp_path
):
    affine = np.array([[0, -2, 0, 5], [1, 0, 0, 6], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    image = tv.io.Image(
        noisy, "XYZ", {"X": 1, "Y": 2, "Z": 3}, dict.fromkeys("XYZ", "millimeter"), affine
    )
    (path,) = tv.io.write(tmp_path / f"a{suffix}", image)
    opener = dock("Open with voxel size")
    opener.open(path)
    settle(opener)
    (layer,) = viewer.layers
    assert (layer.axis_labels, layer.scale.tolist(), str(layer.units[0])) == (
        tuple("ZYX"),
        [3, 2, 1],
        "millimeter",
    )
    result = run(dock("Total variation (ROF)"))
    result.save(str(tmp_path / "b.nii"), plugin="napari-tvdenoise")
    saved = tv.io.read(tmp_path / "b.nii")
    np.testing.assert_allclose(saved.affine, affine, atol=1e-6)
    np.testing.assert_array_equal(saved.data, result.data.T)
    assert tv.io.read_recipe(tmp_path / "b.nii").model == "rof"


def test_the_writer_takes_several_layers_as_channels(viewer, dock, run, noisy, tmp_path):
    pixels = np.stack([noisy[:4], 3 * noisy[4:8]])
    names, colours = ["DAPI", "<GFP>"], ["blue", "green"]
    placed = {"scale": (0.3, 0.1, 0.1), "units": ("um",) * 3, "axis_labels": tuple("ZYX")}
    for data, name, colour in zip(pixels, names, colours, strict=True):
        viewer.add_image(data, name=name, colormap=colour, **placed)
    panel = dock("Total variation (ROF)")
    viewer.layers.select_all()
    run(panel)
    viewer.layers.save(str(tmp_path / "a.ome.tif"), selected=True, plugin="napari-tvdenoise")
    saved = tv.io.read(tmp_path / "a.ome.tif")
    assert [(x.name, x.colour) for x in saved.channels] == [
        ("DAPI", "#0000ff"),
        ("<GFP>", "#00ff00"),
    ]
    assert saved.spacing == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1})
    np.testing.assert_array_equal(
        np.moveaxis(np.asarray(saved.data), saved.axes.index("C"), 0),
        [done.result.data for done in panel.finished],
    )
    assert len(tv.io.read_recipe(tmp_path / "a.ome.tif").channels) == 2
