"""`preserve_flux` keeps the sums of objects however faint, and clear events survive without it."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tvdenoise as tv


def kept_share(image, signal, aperture, **keywords):
    """Return what a signal adds to the result within an aperture, over what it adds to the data."""
    result = tv.denoise(image + signal, maps=False, **keywords)
    without = tv.apply(image, result.recipe, maps=False).image
    return (result.image - without)[aperture].sum() / signal[aperture].sum()


def spots(shape, height, width):
    points = np.zeros(shape)
    points[(slice(9, None, 18),) * len(shape)] = 1
    signal = ndimage.gaussian_filter(points, width)
    return height * signal / signal.max(), ndimage.maximum_filter(
        points, 2 * round(3 * width) + 1
    ) > 0


@pytest.mark.parametrize("width", [1.0, 2.0])
@pytest.mark.parametrize("shape", [(108, 126), (18, 54, 54)], ids=["2-D", "3-D"])
def test_spots_that_the_smoothing_erases_keep_their_sum(shape, width, rng):
    image, (signal, aperture) = rng.poisson(20, shape), spots(shape, 1.0, width)
    assert kept_share(image, signal, aperture) < 0.8
    assert kept_share(image, signal, aperture, preserve_flux=True) == pytest.approx(1, abs=0.08)


def test_most_of_the_noise_still_goes(rng):
    image = rng.normal(20, 4, (96, 96))
    assert np.std(tv.denoise(image, preserve_flux=True).image) < 0.35 * 4


def test_a_faint_lesion_keeps_its_contrast_under_correlated_noise(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.8)
    discs = np.hypot(*(np.indices(noise.shape) % 32 - 16)) < 6
    image, keywords = 20 * noise / noise.std(), {"noise": "correlated", "preserve_flux": True}
    assert kept_share(image, -10.0 * discs, discs, **keywords) > 0.88


def test_a_model_object_gets_it_back_too(rng):
    disc = 30.0 * (np.hypot(*np.ogrid[-32:32, -32:32]) < 4)
    noisy = rng.normal(disc, 1)
    usual, kept = (
        tv.denoise(noisy, tv.models.ROF(20), preserve_flux=f).image for f in (False, True)
    )
    around = np.s_[22:42, 22:42]
    assert usual[around].sum() < 0.8 * noisy[around].sum()
    assert kept[around].sum() == pytest.approx(noisy[around].sum(), rel=0.01)


def test_the_bias_of_a_magnitude_is_not_given_back(rng):
    signal = np.kron([[0.0, 100.0]], np.ones((96, 96)))
    noisy = np.hypot(rng.normal(signal, 10), rng.normal(0, 10, signal.shape))
    result = tv.denoise(noisy, noise="rician", preserve_flux=True).image
    assert result[:, :80].mean() < 0.4 * noisy[:, :80].mean()


def test_what_is_masked_gives_nothing(rng):
    image, mask = rng.normal(20, 4, (64, 64)), np.indices((64, 64))[1] < 40
    recipe = tv.denoise(image, mask=mask, preserve_flux=True).recipe
    dark, bright = (tv.apply(np.where(mask, image, x), recipe, mask=mask).image for x in (0, 1e6))
    np.testing.assert_array_equal(dark[mask], bright[mask])


@pytest.fixture(scope="module")
def still():
    """A movie with nothing in it, whose recipe therefore averages over many frames."""
    movie = np.random.default_rng(1).normal(100, 5, (24, 80, 80))
    return movie, tv.denoise(movie, "rof", axes="TYX", smooth="auto", maps=False)


@pytest.mark.parametrize("radius", [3, 5, 7, 11, 15])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_event_of_nine_sigmas_over_its_cell_survives(still, radius, sign):
    movie, result = still
    cell = np.hypot(*np.ogrid[-40:40, -40:40]) < radius
    events = np.isin(np.arange(24), (5, 12, 19))[:, None, None] & cell
    height = sign * 9 * 5 / np.sqrt(cell.sum())
    change = tv.apply(movie + height * events, result.recipe, maps=False).image - result.image
    assert change[events].mean() / height > 0.6


def test_noise_alone_is_not_taken_for_events(still):
    _, result = still
    assert result.image.std(axis=(1, 2)).max() < 0.08 * 5


def test_events_leave_no_seams(still):
    movie, result = still
    wide = np.tile(movie[:8], (1, 1, 3))
    wide[4, 25:55, 105:135] += 1.2
    whole, cut = (tv.apply(wide, result.recipe, tile=(8, 80, n)).image for n in (240, 120))
    assert whole[4, 25:55, 105:135].mean() - whole[2].mean() > 0.6
    assert np.abs(whole - cut).max() < 0.01 * 5
