"""Awkward arrays and arguments."""

import os
import subprocess
import sys
from dataclasses import replace

import numba
import numpy as np
import pytest
import tifffile

import napari_tvdenoise as tv
from napari_tvdenoise.solvers.kernels import caching

NAMES = ["auto", *tv.models.BY_NAME]


@pytest.fixture
def halves(rng):
    return rng.normal(np.repeat([100, 600], 16) * np.ones((32, 1)), 20).round()


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("name", NAMES)
def test_gain_and_offset_commute(name, halves):
    usual = tv.denoise(halves.astype(np.uint16), name).image
    assert usual[:, :14].std() < 12
    for gain, offset, dtype in ((1, 0, np.float32), (1e-6, 0, np.float32), (1, 1e9, float)):
        result = tv.denoise((gain * halves + offset).astype(dtype), name).image
        np.testing.assert_allclose((result - offset) / gain, usual, atol=0.05)


def test_an_object_keeps_its_digits_under_a_large_offset(halves):
    model = tv.models.ROF(16)
    np.testing.assert_allclose(
        tv.denoise(halves + 1e9, model).image - 1e9, tv.denoise(halves, model).image, atol=1e-3
    )


@pytest.mark.parametrize("dtype", [*"bBhHiIlLefdg", ">u2", ">f4"])
def test_every_type_gives_what_a_clean_copy_does(dtype, halves):
    small = (halves / 6).round()
    result = tv.denoise(small.astype(dtype), "rof")
    np.testing.assert_allclose(result.image, tv.denoise(small, "rof").image, atol=1e-3)
    assert result.image.dtype == np.result_type(np.dtype(dtype), np.float32)


def test_memory_layout_does_not_matter_and_the_input_is_not_written(halves, tmp_path):
    np.save(tmp_path / "a.npy", halves)
    before, usual = halves.copy(), tv.denoise(halves).image
    strided = np.repeat(halves, 2, axis=1)[:, ::2]
    for image in (np.asfortranarray(halves), strided, np.load(tmp_path / "a.npy", mmap_mode="r")):
        result = tv.denoise(image).image
        assert type(result) is np.ndarray
        np.testing.assert_array_equal(result, usual)
        np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64])
def test_the_same_type_is_rounded_and_clipped(dtype):
    top = np.iinfo(dtype).max
    image = np.kron(np.eye(2, dtype=dtype), np.full((9, 9), top, dtype))
    model = tv.models.LLT(12, iterations=20) if dtype is np.uint8 else "llt"
    exact, same = (tv.denoise(image, model, dtype=d).image for d in (float, "same"))
    assert exact.max() >= top
    assert same.dtype == dtype
    np.testing.assert_allclose(same, exact.clip(0, top), atol=0.5, rtol=1e-15)


def test_plain_tv_stays_within_the_range():
    image = np.kron(np.eye(3, dtype=np.uint8), np.full((11, 13), 255, np.uint8))
    result = tv.denoise(image, tv.models.ROF(30)).image
    assert 0 <= result.min() < result.max() <= 255


@pytest.mark.parametrize("name", NAMES)
def test_permuting_the_axes_permutes_the_result(name, rng):
    image = rng.normal(np.indices((5, 7, 11)).sum(axis=0), 2)
    usual = tv.denoise(image, name, spacing=(2, 1, 1.5))
    turned = tv.denoise(image.transpose(2, 0, 1), name, axes="XZY", spacing=(1.5, 2, 1))
    np.testing.assert_array_equal(turned.image, usual.image.transpose(2, 0, 1))


@pytest.mark.parametrize(
    "model", [tv.models.ROF(1), tv.models.JointWeights(1, 1), tv.models.HMinusOne(1)]
)
def test_nothing_wraps_round_and_the_mean_is_kept(model):
    image = np.zeros((24, 12, 10))
    image[16, 4:8, 3:7] = 100
    result = tv.denoise(image, model).image
    assert np.ptp(result[0]) < 0.02
    assert np.ptp(result[-1]) < 0.02
    assert result.mean() == pytest.approx(image.mean(), rel=1e-4)


@pytest.mark.parametrize("model", ["auto", tv.models.ROF(1)])
@pytest.mark.parametrize("shape", [(2, 32, 32), (3, 3), (1, 1), (200,), (1,), (2, 2, 2), (64, 2)])
def test_small_shapes(model, shape, rng):
    result = tv.denoise(rng.normal(size=shape), model)
    assert result.image.shape == shape
    assert np.isfinite(result.image).all()


@pytest.mark.parametrize("shape", [(1, 64, 64), (64, 64, 1), (1, 64, 1, 64)])
def test_an_axis_of_length_one_changes_nothing(shape, camera, rng):
    image = rng.normal(camera[:64, :64], 10)
    assert tv.estimate_noise(image.reshape(shape)) == tv.estimate_noise(image)
    result = tv.denoise(image.reshape(shape), spacing=[0.01 if n == 1 else 1 for n in shape])
    np.testing.assert_array_equal(result.image.squeeze(), tv.denoise(image).image)


@pytest.mark.parametrize("name", tv.models.BY_NAME)
@pytest.mark.parametrize("value", [0, 0.3])
def test_a_constant_is_unchanged(name, value):
    image = np.full((12, 20), value)
    for model in (name, tv.models.BY_NAME[name].for_noise(1.0)):
        result = tv.denoise(image, model)
        np.testing.assert_array_equal(result.image, image)
        assert result.maps
        assert all(np.isfinite(values).all() for values in result.maps.values())


@pytest.mark.parametrize("padding", [100, -1500, 0])
def test_padding_stays_flat_and_the_noise_is_measured_in_the_data(padding, rng):
    image = np.full((64, 64), float(padding))
    image[:24, :24] = rng.normal(100, 10, (24, 24))
    assert tv.estimate_noise(image).sigma == pytest.approx(10, rel=0.15)
    result = tv.denoise(image).image
    assert result[:24, :24].std() < 4
    np.testing.assert_array_equal(result[24:], padding)
    np.testing.assert_array_equal(result[:, 24:], padding)


@pytest.mark.parametrize("name", NAMES)
def test_invalid_pixels_stay_and_affect_no_others(name, camera, rng):
    image = rng.normal(camera[:64, :96], 10)
    bad = np.zeros(image.shape, bool)
    bad[5, 7] = bad[32:, 64:] = True
    usual = tv.denoise(image, name, mask=~bad, tile=(32, 32))
    np.testing.assert_array_equal(usual.image[bad], image[bad])
    assert np.std((usual.image - camera[:64, :96])[~bad]) < 8
    for spoiled in (
        np.where(bad, np.nan, image),
        np.where(bad, np.inf, image),
        np.ma.array(np.where(bad, 1e30, image), mask=bad),
    ):
        result = np.ma.getdata(tv.denoise(spoiled, name, tile=(32, 32)).image)
        np.testing.assert_array_equal(result[~bad], usual.image[~bad])
        np.testing.assert_array_equal(result[bad], np.ma.getdata(spoiled)[bad])


@pytest.mark.parametrize("name", tv.models.BY_NAME)
def test_a_mask_is_as_good_as_a_crop(name, rng):
    image = rng.normal(size=(20, 40))
    model = replace(tv.models.BY_NAME[name].for_noise(1.0), iterations=20)
    masked = tv.denoise(image, model, mask=np.arange(40) < 23).image
    np.testing.assert_allclose(masked[:, :23], tv.denoise(image[:, :23], model).image, atol=1e-4)


def test_an_image_with_nothing_valid_comes_back():
    for model in ("auto", tv.models.ROF(1)):
        assert np.isnan(tv.denoise(np.full((9, 9), np.nan), model).image).all()


@pytest.mark.parametrize("axes", ["ZYX", "TYX"])
def test_empty_planes_at_the_start_cost_no_quality(axes, volume, rng):
    noisy = rng.normal(volume, 20)
    usual = np.std(tv.denoise(noisy, axes=axes).image - volume)
    result = tv.denoise(np.pad(noisy, [(200, 0), (0, 0), (0, 0)]), axes=axes).image
    assert np.std(result[200:] - volume) < 1.03 * usual
    assert not result[:200].any()


def test_colours_are_apart_and_alpha_passes_through(camera, rng):
    clean = np.stack([camera, 100 * camera, camera[::-1], camera], axis=-1)
    noisy = rng.normal(clean, [10, 1000, 10, 10])
    result = tv.denoise(noisy, axes="YXS").image
    assert np.all(np.std(result - clean, axis=(0, 1))[:3] < [7, 700, 7])
    np.testing.assert_array_equal(result[..., 3], noisy[..., 3])


def test_smoothing_across_time_gains_on_a_still_scene(camera, rng):
    noisy = rng.normal(camera[:64, :64], 20, (12, 64, 64))
    apart, together = (tv.denoise(noisy, axes="TYX", smooth=s).image for s in ("YX", "TYX"))
    assert np.std(together - camera[:64, :64]) < 0.8 * np.std(apart - camera[:64, :64])


SETUP = """
import numpy as np, napari_tvdenoise as tv
a = np.random.default_rng(0).normal(size=(400, 400))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork on this system")
def test_two_threads_and_then_a_forked_child():
    code = """
import os, concurrent.futures as f
with f.ThreadPoolExecutor(2) as pool:
    x, y = pool.map(lambda _: tv.denoise(a, "rof").image, range(2))
if not os.fork():
    os._exit(not np.array_equal(tv.denoise(a, "rof").image, x))
print(np.array_equal(x, y), os.wait()[1])
"""
    assert python(SETUP + code, NUMBA_THREADING_LAYER="workqueue") == "True 0"


def test_no_writable_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    assert (
        python(SETUP + "print(tv.denoise(a, tv.models.ROF(2)).image.std() < 0.2)", **nowhere)
        == "True"
    )


def test_the_library_imports_no_viewer_and_the_help_nothing_heavy():
    loaded = "import sys; print(sorted({%s} & set(sys.modules)))"
    assert (
        python(
            SETUP
            + "tv.denoise(a, 'rof'); tv.io, tv.metrics\n"
            + loaded % "'napari', 'qtpy', 'magicgui'"
        )
        == "[]"
    )
    assert python("import napari_tvdenoise.cli\n" + loaded % "'numpy', 'pydantic'") == "[]"


def test_the_command_takes_a_tiff_to_a_tiff_without_dask_or_the_compiler(tmp_path, rng):
    tifffile.imwrite(tmp_path / "in.tif", rng.normal(size=(40, 40)))
    words = ["denoise", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif"), "--overwrite"]
    code = (
        "import sys; from napari_tvdenoise.cli import app\n"
        f"app({[*words, '-q']}, standalone_mode=False)\n"
        "print(sorted({'dask', 'zarr', 'numba.cpython.unicode'} & set(sys.modules)))"
    )
    python(code)  # This one may have to compile.
    skips_compiler = numba.version_info.short <= caching._NEWEST_TRIED
    assert python(code) == ("[]" if skips_compiler else "['numba.cpython.unicode']")
    assert tifffile.imread(tmp_path / "out.tif").std() < 0.3


@pytest.mark.parametrize(
    ("keywords", "named"),
    [
        ({"image": np.zeros((0, 4))}, "image"),
        ({"image": np.zeros((4, 4), bool)}, "image"),
        ({"image": np.array(["a"])}, "image"),
        ({"image": "stack.tif"}, "image"),
        ({"image": 3.0}, "image"),
        ({"image": np.zeros((8, 8, 3))}, "axes='YXS'"),
        ({"axes": "ZYX"}, "axes"),
        ({"axes": "XX"}, "axes"),
        ({"smooth": "Z"}, "smooth"),
        ({"spacing": (0, 1)}, "spacing"),
        ({"spacing": {"Z": 1}}, "spacing"),
        ({"spacing": 2}, "spacing"),
        ({"model": "bm3d"}, "model"),
        ({"model": tv.models.ROF}, "model"),
        ({"model": tv.models.ROF(1), "strength": 2}, "strength"),
        ({"model": "rof", "guide": np.zeros((8, 8))}, "guide"),
        ({"image": 1e15 * np.eye(8), "model": tv.models.ROF(1)}, "image spans"),
        ({"strength": -1}, "strength"),
        ({"strength": np.nan}, "strength"),
        ({"noise": "pink"}, "noise"),
        ({"noise": -1}, "noise"),
        ({"mask": np.ones((3, 8), bool)}, "mask"),
        ({"dtype": complex}, "dtype"),
        ({"tile": (4,)}, "tile"),
        ({"tile": (0, 4)}, "tile"),
        ({"workers": 0}, "workers"),
        ({"backend": "gpu"}, "backend"),
        ({"progress": True}, "progress"),
    ],
)
def test_a_bad_argument_is_named(keywords, named):
    with pytest.raises((ValueError, TypeError), match=named):
        tv.denoise(**{"image": np.zeros((8, 8))} | keywords)


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, "much"])
def test_a_bad_weight_is_named(weight):
    with pytest.raises(ValueError, match="weight"):
        tv.models.ROF(weight=weight)


@pytest.mark.parametrize("value", [np.finfo(np.float32).min, 1e300])
def test_a_value_that_stands_for_missing_data_must_be_masked(value, halves):
    image = halves.astype(float)
    image[3, 3] = value
    with pytest.raises(ValueError, match="mask them"):
        tv.denoise(image)
    result = tv.denoise(image, mask=image != value).image
    assert result[3, 3] == value
    assert result[8:16, 8:16].std() < image[8:16, 8:16].std() / 2


def test_parameters_that_overflow_give_an_error_and_not_nan(halves):
    model = tv.models.ThreeNorm(weight=1e300, low=1, high=20)
    with pytest.raises(ValueError, match="overflow"), pytest.warns(RuntimeWarning):
        tv.denoise(halves, model)


def test_a_result_too_large_for_memory_is_refused_with_the_way_out():
    with pytest.raises(MemoryError, match="OME-Zarr"):
        tv.denoise(np.broadcast_to(np.uint8(0), (2**14,) * 3))
