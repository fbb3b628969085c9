"""What a run takes in another way than was meant, or leaves out, it says."""

import nibabel as nib
import numpy as np
import pytest
import tifffile
from PIL import Image
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.cli import app


@pytest.fixture
def denoise(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, ["denoise", *words, "--model", "rof"])


@pytest.mark.parametrize("shape", [(24, 24, 24), (24, 20, 10)])
def test_a_bare_mask_has_the_images_order(shape, denoise, rng):
    image, mask = rng.normal(100, 5, shape).astype("f"), np.zeros(shape, "u1")
    mask[:12] = 1
    nib.save(nib.Nifti1Image(image, np.eye(4)), "a.nii")
    np.save("mask.npy", mask)
    said = denoise("a.nii", "-o", "b.nii", "--mask", "mask.npy").output
    result = nib.load("b.nii").get_fdata()
    np.testing.assert_array_equal(result[12:], image[12:])
    assert result[:12].std() < 2.5
    assert ("taken as XYZ" in said) == (len(set(shape)) == 1)


def test_a_plane_that_a_stack_leaves_out_is_named(tmp_path, rng):
    planes = rng.integers(0, 255, (4, 8, 8), "u1")
    for k in range(3):
        tifffile.imwrite(tmp_path / f"z{k}.ome.tif", planes[k])
    for other in ("z0.json", "notes.txt"):
        (tmp_path / other).write_text("{}")
    assert tv.io.read(tmp_path).data.shape == (3, 8, 8)
    Image.fromarray(planes[3]).save(tmp_path / "z3.png")
    (tmp_path / "z4").touch()
    with pytest.warns(UserWarning, match=r"leaves out z3\.png and 1 more"):
        tv.io.read(tmp_path)


@pytest.mark.parametrize(("level", "is_clipped"), [(250, False), (260, True), (-5, True)])
def test_a_type_that_is_too_narrow_gets_a_note(level, is_clipped, rng):
    notes = tv.denoise(rng.normal(level, 5, (64, 64)), "rof", dtype="uint8").notes
    assert any("uint8 cannot hold" in note for note in notes) == is_clipped


@pytest.mark.parametrize("flag", ["--skip-existing", "--overwrite"])
def test_a_map_is_not_taken_for_another_inputs_result(flag, denoise, tmp_path, rng):
    (tmp_path / "day [1]").mkdir()
    for name in ("x", "x_outliers"):
        tifffile.imwrite(f"day [1]/{name}.tif", rng.normal(100, 5, (32, 32)))
    result = denoise("day [1]/*.tif", "-o", "out", "--maps", "--outliers", flag)
    assert result.exit_code == 1
    assert "would replace another result" in result.output
    assert tifffile.imread("out/x_outliers.ome.tif").max() <= 1


def test_a_size_without_a_unit_takes_none_by_chance(denoise, rng):
    np.save("a.npy", rng.normal(size=(6, 24, 24)))
    refused = denoise("a.npy", "-o", "b.tif", "--spacing", "Z=0.4,Y=100nm,X=100nm")
    assert "a unit on each size" in refused.output
    assert denoise("a.npy", "-o", "b.tif", "--spacing", "0.4,0.1,0.1um").exit_code == 0
    assert tv.io.read("b.tif").units["Z"] == "micrometer"
