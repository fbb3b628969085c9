"""The blur's fields."""

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.cli.commands import app
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata, Optics

SIZES, UNITS = {"Y": 0.05, "X": 0.05}, dict.fromkeys("YX", "micrometer")


@pytest.fixture
def image(cells, rng):
    return rng.poisson(ndimage.gaussian_filter(200 * cells[:96, :112] + 3, 2)).astype(np.uint16)


def test_a_file_fills_in_the_microscope(viewer, dock, settle, run, paste, image, tmp_path):
    stated = Metadata(
        channels=(ChannelInfo("GFP", None, 510),), optics=Optics("confocal", 1.2, 1.333)
    )
    tv.io.write(tmp_path / "a.ome.tif", tv.io.Image(image, "YX", SIZES, UNITS, metadata=stated))
    viewer.open(tmp_path / "a.ome.tif", plugin="napari")
    panel = dock("Deblur")
    settle(panel.form.selection)
    blur = panel.form.blur
    assert (blur.kind.value, blur.optics["na"].value) == ("confocal", "1.2")
    blur.optics["pinhole"].value = "0,5"
    psf = tv.MicroscopePSF("confocal", 1.2, 510, 1.333, pinhole=0.5)
    panel.psf.show()
    settle(panel.psf)
    np.testing.assert_allclose(panel.psf.layers[0].data, psf.kernel((0.05, 0.05)), rtol=1e-5)
    assert "half height: Y 0.16" in panel.status.value
    assert blur.layer.value is None
    expected = tv.deblur(image, psf, spacing=SIZES).image
    np.testing.assert_array_equal(run(panel).data, expected)
    panel.reuse.copy_shell()
    assert CliRunner().invoke(app, paste(QApplication.clipboard().text())).exit_code == 0
    np.testing.assert_array_equal(tv.io.read(tmp_path / "a_deblur.ome.tif").data, expected)

    blur.optics["na"].value = "1.4"
    panel.run()
    assert "above the immersion's" in panel.status.value


def test_a_bead_layer_has_its_own_voxel_size(viewer, dock, run, image, rng):
    bead = rng.poisson(100 + 2e5 * np.pad(tv.GaussianPSF(4).kernel(2), 14))
    viewer.add_image(image, scale=(0.05, 0.05), name="cells")
    panel = dock("Deblur")
    viewer.add_image(bead, scale=(0.025, 0.025), name="PSF")
    expected = tv.deblur(image, tv.MeasuredPSF(bead, (0.025, 0.025)), spacing=SIZES).image
    np.testing.assert_array_equal(run(panel).data, expected)
    panel.reuse.copy_python()
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    np.testing.assert_array_equal(names["result"].image, expected)
