"""A specimen is not taken for noise, whatever it looks like."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tvdenoise as tv


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


y, x = np.indices((192, 192))
DRAWINGS = {
    "edges between cells": (y // 32 + x // 32) % 2,
    "edges between patches": (y // 64 + x // 64) % 2,
    "diagonal lines": (y + x) % 31 == 0,
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_sharp_detail_is_not_taken_for_noise(name, rng):
    truth = 100.0 * DRAWINGS[name]
    noisy = rng.normal(truth, 10)
    told = tv.denoise(noisy, noise=10.0)
    assert rms(tv.denoise(noisy).image - truth) < 1.1 * rms(told.image - truth)


@pytest.mark.parametrize(
    ("count", "width", "peak"), [(600, 1.3, 200), (4000, 1.3, 200), (60, 0.5, 600), (60, 0.5, 60)]
)
def test_spots_are_not_taken_for_noise(count, width, peak, rng):
    points = np.zeros((256, 256))
    np.add.at(points, tuple(rng.integers(0, 256, (2, count))), peak * 2 * np.pi * width**2)
    truth = 20 + ndimage.gaussian_filter(points, width)
    noisy = rng.poisson(truth)
    told = tv.denoise(noisy, noise=tv.Noise("poisson-gaussian", gain=1))
    assert rms(tv.denoise(noisy).image - truth) < 1.15 * rms(told.image - truth)


def test_a_smooth_random_field_is_the_image(rng):
    field = ndimage.gaussian_filter(rng.normal(size=(192, 192)), 2)
    assert rms(tv.denoise(field).image - field) < 0.1 * field.std()


def test_a_drawing_of_thin_lines_is_left_as_it_is(rng):
    drawn = (y == 50) | (x == y) | (np.abs(np.hypot(y - 90, x - 90) - 60) < 0.5)
    image = np.where(drawn | (rng.random(x.shape) < 0.0005), 200, 20).astype(np.uint8)
    np.testing.assert_array_equal(tv.denoise(image).image, image)


def test_a_blur_that_won_on_bare_ground_spares_objects(cells, rng):
    recipe = tv.denoise(rng.normal(100, 10, cells.shape), "rof", strength=0.3).recipe
    blend = {"share": 1.0, "width": 8.0, "limit": 6.0}
    channel = recipe.channels[0].model_dump() | {"blend": blend}
    blended = tv.Recipe(**recipe.model_dump() | {"channels": [channel], "overlap": (40, 40)})
    points = np.zeros(cells.shape)
    points[100, 100] = 5000
    noisy = rng.normal(100 + ndimage.gaussian_filter(points, 1.5), 10)
    plain, mixed = (tv.apply(noisy, r).image for r in (recipe, blended))
    assert mixed.max() == pytest.approx(plain.max(), abs=2)
    assert mixed[:50].std() < plain[:50].std() / 2
    assert np.abs(tv.apply(noisy, blended, tile=(50, 50)).image - mixed).max() < 0.1
