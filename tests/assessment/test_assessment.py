"""`assess` forecasts what becomes of real signals, and `apply` says when a recipe does not fit."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tvdenoise as tv
from napari_tvdenoise.api.arguments import source_for
from napari_tvdenoise.assessment import gist


@pytest.fixture(scope="module")
def light(cells):
    return 10 + 20 * cells[:160, :160]


@pytest.fixture(scope="module")
def image(light):
    return 2.0 * np.random.default_rng(0).poisson(light) + 100


@pytest.fixture(scope="module")
def recipe(image):
    return tv.denoise(image).recipe


@pytest.fixture(scope="module")
def assessment(image, recipe):
    return tv.assess(image, recipe)


def summary(image, recipe):
    return gist(source_for(recipe, image, None, None, None), recipe, "choose Measuring")


@pytest.mark.parametrize(("photons", "width"), [(4, 1.3), (20, 1.0), (60, 1.3), (4, 3.0)])
def test_it_forecasts_what_real_spots_keep(image, recipe, assessment, photons, width, rng):
    points = np.zeros(image.shape)
    points[14::26, 14::26] = 1
    signal = ndimage.gaussian_filter(points, width)
    extra = 2 * rng.poisson(photons * signal / signal.max())
    boxes = ndimage.maximum_filter(points, 2 * round(2.2 * width) + 1) > 0
    change = tv.apply(image + extra, recipe).image - tv.apply(image, recipe).image
    real = change[boxes].sum() / extra[boxes].sum()
    assert assessment.kept(height=2 * photons, width=width) == pytest.approx(real, abs=0.08)


def test_it_tells_how_far_the_noise_fell(light, recipe, assessment, rng):
    one, other = (tv.apply(2.0 * rng.poisson(light) + 100, recipe).image for _ in range(2))
    left = np.std(one - other) / np.sqrt(2 * 4 * light.mean())
    assert assessment.noise_left == pytest.approx(left, rel=0.15)


def test_a_residual_with_specimen_in_it_is_not_white(image, assessment):
    too_strong = tv.denoise(image, tv.models.ROF(400)).recipe
    assert abs(assessment.residual_correlation) < 0.1
    assert tv.assess(image, too_strong).residual_correlation > 0.2


def test_a_recipe_that_changes_nothing_keeps_everything(image):
    untouched = tv.assess(image, tv.denoise(image, "rof", strength=0).recipe)
    assert untouched.noise_left == pytest.approx(1)
    assert untouched.discs[6][0.5] == pytest.approx(1)
    assert untouched.kept(-5, 2) == pytest.approx(1)


def test_the_gist_is_an_entry_of_the_tables(image, recipe, assessment):
    exact = tv.denoise(image, preserve_flux=True).recipe
    usual, kept = assessment.spots[1.3][3], tv.assess(image, exact).spots[1.3][3]
    start = "Spots 3 times the noise keep"
    assert usual < 0.9 < kept
    assert summary(image, recipe) == (
        f"{start} {usual:.0%} of their light; choose Measuring to keep {kept:.0%}."
    )
    assert summary(image, exact) == f"{start} {kept:.0%} of their light."


def test_brief_events_are_planted_if_frames_are_used_together(assessment, rng):
    movie = rng.poisson(20, (16, 40, 40))
    recipe = tv.denoise(movie, "rof", axes="TYX", smooth="auto").recipe
    events = tv.assess(movie, recipe).events
    assert not assessment.events
    assert events[1][0.25] < 0.5 < events[1][1]
    assert "events of one frame" in summary(movie, recipe)


def test_a_vast_lazy_image_is_only_sampled(image, recipe, assessment):
    vast = da.broadcast_to(da.from_array(image), (10**5, *image.shape), chunks=(1000, -1, -1))
    found = tv.assess(vast, recipe, axes="TYX")
    assert found.spots[1.3][3] == pytest.approx(assessment.spots[1.3][3], abs=0.06)


def test_each_channel_is_assessed_apart(image, recipe, assessment):
    both = tv.assess(np.stack([np.zeros_like(image), image]), recipe, axes="CYX")
    assert both.channels[1].kept(12, 1.3) == pytest.approx(assessment.kept(12, 1.3), abs=0.06)
    assert "Channel 1" in str(both)


def test_what_is_masked_or_missing_does_not_count(image, recipe, assessment):
    wide = np.hstack([image, np.full_like(image, np.nan)])
    assert tv.assess(wide, recipe).kept(12, 1.3) == pytest.approx(assessment.kept(12, 1.3), abs=0.1)


def test_an_assessment_can_go_to_another_process(assessment):
    assert pickle.loads(pickle.dumps(assessment)).kept(9, 2) == assessment.kept(9, 2)


@pytest.mark.parametrize(("height", "width"), [(0, 1), (5, 0), (np.nan, 1), (5, 100)])
def test_an_impossible_spot_is_refused(assessment, height, width):
    with pytest.raises(ValueError, match="spot"):
        assessment.kept(height, width)


def test_a_recipe_for_deblurring_is_refused(image):
    recipe = tv.deblur(image[:48, :48], tv.GaussianPSF(1)).recipe
    with pytest.raises(ValueError, match="deblurring"):
        tv.assess(image, recipe)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("gain", "effect"), [(10, "noise is left"), (0.4, "detail is lost")])
def test_a_recipe_for_another_gain_is_said_not_to_fit(light, recipe, gain, effect, lazy, rng):
    other = gain * rng.poisson(2 * light / gain) + 100.0
    warning = tv.apply(da.from_array(other) if lazy else other, recipe).notes[0]
    assert "recipe does not fit" in warning
    assert effect in warning


def test_a_recipe_fits_the_same_detector_under_other_light(light, recipe, rng):
    for scene in (light, 3 * light[::-1], light / 2):
        assert tv.apply(2.0 * rng.poisson(scene) + 100, recipe).notes == ()


def test_only_the_channel_that_does_not_fit_is_named(image, recipe):
    [warning] = tv.apply(np.stack([image, 3 * image - 240]), recipe, axes="CYX").notes[:1]
    assert warning.startswith("Channel 1: The recipe does not fit")


def test_the_notes_are_of_this_image(light, image, recipe):
    clipped = np.minimum(image, np.quantile(image, 0.8).round())
    made = tv.denoise(clipped)
    assert any("clipped" in note for note in made.notes)
    assert not any("clipped" in note for note in tv.apply(image, made.recipe).notes)
    assert any("clipped" in note for note in tv.apply(clipped, recipe).notes)


def test_a_lattice_that_a_recipe_erases_gets_its_warning(rng):
    y, x = np.indices((128, 128))
    noise = rng.normal(0, 10, x.shape)
    recipe = tv.denoise(noise).recipe
    lattice = 6 * (np.cos(1.1 * x + 0.3 * y) + np.cos(1.1 * y - 0.3 * x))
    assert any("periodic" in note for note in tv.apply(noise + lattice, recipe).notes)


def test_a_result_that_outgrows_its_type_is_said_to_be_clipped(rng):
    points = np.zeros((64, 64))
    points[16::32, 16::32] = 2500
    blurred = rng.poisson(ndimage.gaussian_filter(points + 5, 1.6)).astype(np.uint8)
    narrow, wide = (tv.deblur(blurred, tv.GaussianPSF(1.6), dtype=t) for t in ("same", "uint16"))
    assert "uint8 cannot hold" in narrow.notes[0]
    assert not any("cannot hold" in note for note in wide.notes)
