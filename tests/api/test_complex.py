"""Complex images are denoised as complex."""

import dask.array as da
import nibabel as nib
import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise.cli import main


def rms(x):
    return np.sqrt(np.mean(np.abs(x) ** 2))


@pytest.fixture
def truth(cells):
    y, x = np.indices((128, 160))
    return 100 * (cells[:128, :160] > 0.1) * np.exp(1j * ((y - 50) ** 2 + x**2) / 3000)


def noisy(truth, rng):
    return truth + rng.normal(0, 20, (*truth.shape, 2)) @ (1, 1j)


def test_it_beats_its_parts_and_has_no_rician_bias(truth, rng):
    image = np.complex64(noisy(truth, rng))
    result = tv.denoise(image)
    assert result.image.dtype == np.complex64
    assert all(m.shape == image.shape and m.dtype == np.float32 for m in result.maps.values())
    apart = tv.denoise(image.real).image + 1j * tv.denoise(image.imag).image
    assert rms(result.image - truth) < rms(apart - truth) < rms(image - truth) / 2
    assert np.abs(result.image[truth == 0]).mean() < np.abs(image[truth == 0]).mean() / 4


def test_a_turn_of_the_phase_turns_the_result(truth, rng):
    image, turn, model = noisy(truth, rng), np.exp(0.7j), tv.models.ROF(weight=20)
    turned, plain = (tv.denoise(x, model).image for x in (turn * image, image))
    assert rms(turned - turn * plain) < 0.05


def test_channels_stay_apart_in_tiles_and_one_recipe_serves_them(truth, rng):
    image = noisy(np.stack([truth, truth[::-1]]), rng)
    alone = tv.denoise(image[1])
    recipe = tv.Recipe.from_json(alone.recipe.to_json())
    both = tv.apply(da.from_array(image), recipe, axes="CYX", tile=(1, 64, 64))
    assert rms(both.image[1].compute() - alone.image) < 0.2
    own = tv.denoise(image, axes="CYX")
    assert rms(own.image[1] - alone.image) < 0.2


def test_a_series_uses_its_frames(truth, rng):
    image = noisy(np.stack([truth[:64, :64]] * 12), rng)
    apart, together = (tv.denoise(image, axes="TYX", smooth=s).image for s in ("YX", "auto"))
    assert rms(together - truth[:64, :64]) < 0.8 * rms(apart - truth[:64, :64])


def test_masked_and_missing_pixels_stay(truth, rng):
    image, mask = noisy(truth, rng), np.ones(truth.shape, bool)
    image[5, 5], image[9, 9], mask[40:60] = np.nan, complex(3, np.inf), False
    result, left = tv.denoise(image, mask=mask).image, ~mask | ~np.isfinite(image)
    np.testing.assert_array_equal(result[left], image[left])
    assert np.isfinite(result[~left]).all()


def test_what_needs_real_numbers_says_so(truth, rng, tmp_path):
    image = noisy(truth, rng)
    of_complex, of_real = (tv.denoise(x, "rof") for x in (image, image.real))
    for call, named in {
        lambda: tv.denoise(image, noise="rician"): "only in a magnitude",
        lambda: tv.denoise(image, dtype="float32"): "complex type",
        lambda: tv.denoise(image, guide=abs(image)): "neither a guide",
        lambda: tv.destripe(image): "must be real",
        lambda: tv.deblur(image, tv.GaussianPSF(1)): "must be real",
        lambda: tv.apply(image, of_real.recipe): "for a real image",
        lambda: tv.apply(image.real, of_complex.recipe): "for a complex image",
        lambda: tv.io.write(tmp_path / "a.tif", of_complex): "complex image needs .nii.gz",
    }.items():
        with pytest.raises((TypeError, ValueError), match=named):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_a_complex_nifti_comes_back_complex(suffix, truth, rng, tmp_path, monkeypatch):
    image = np.complex64(noisy(np.stack([truth[:64, :48]] * 4, axis=-1), rng))
    affine = np.diag([2.0, 2, 2, 1])
    monkeypatch.chdir(tmp_path)
    nib.save(nib.Nifti1Image(image, affine), f"in{suffix}")
    words = f"tvdenoise denoise in{suffix} -o out{suffix} --maps --picture --report r.html"
    monkeypatch.setattr("sys.argv", words.split())
    with pytest.raises(SystemExit, match="0"):
        main()
    written = nib.load(f"out{suffix}")
    assert written.get_data_dtype() == np.complex64
    np.testing.assert_array_equal(written.affine, affine)
    np.testing.assert_allclose(written.dataobj, tv.denoise(image, axes="XYZ").image, atol=0.2)
