"""A root sum of squares over several coils."""

import numpy as np
import pytest
from scipy import stats

import napari_tvdenoise as tv
from napari_tvdenoise.noise import Transform


def magnitude(rng, signal, sigma, coils):
    parts = rng.normal(0, sigma, (2 * coils, *signal.shape))
    parts[0] += signal
    return np.sqrt(np.square(parts).sum(axis=0))


@pytest.fixture
def head():
    radius = np.hypot(*np.indices((160, 160)) - 80)
    return np.select([radius < 30, radius < 55], [50.0, 100.0])


@pytest.mark.parametrize("coils", [1, 2, 8, 64])
def test_the_moments_are_those_of_the_non_central_chi_distribution(coils):
    noise, signals = tv.Noise("rician", 1.0, coils=coils), np.array([0.5, 2, 5, 10, 40])
    means = np.array([stats.ncx2(2 * coils, s * s).expect(np.sqrt, lb=0, ub=4000) for s in signals])
    np.testing.assert_allclose(noise.variance(means), 2 * coils + signals**2 - means**2, atol=0.01)
    found = np.empty(5)
    Transform("rician", removed=1.0, coils=coils).inverse(means, found)
    np.testing.assert_allclose(found, signals, atol=0.01)


@pytest.mark.parametrize("coils", [1, 4, 8, 32])
def test_the_coils_are_counted_and_their_bias_removed(coils, head, rng):
    result = tv.denoise(magnitude(rng, head, 8, coils), noise="rician")
    noise = tv.Recipe.from_json(result.recipe.to_json()).channels[0].noise
    assert noise.coils == pytest.approx(coils, rel=0.1)
    assert noise.sigma == pytest.approx(8, rel=0.1)
    assert np.median(result.image[head == 50]) == pytest.approx(50, rel=0.02)
    assert ("coils" in str(noise)) == (coils > 1)


def test_a_higher_level_elsewhere_does_not_hide_the_coils(head, rng):
    image = magnitude(rng, head, np.linspace(6, 14, 160), 8)
    assert tv.estimate_noise(image, noise="rician").coils == pytest.approx(8, abs=1)


def test_even_dark_tissue_is_not_taken_for_air(head, rng):
    assert tv.estimate_noise(magnitude(rng, head + 32, 8, 1), noise="rician").coils == 1


def test_notes_say_when_the_coils_are_in_doubt(head, rng):
    image = magnitude(rng, head, 8, 8)
    whole, stripped = (tv.denoise(x, "rof", noise="rician") for x in (image, image * (head > 0)))
    assert not any("coils" in note for note in whole.notes + tv.apply(image, whole.recipe).notes)
    assert any("count the coils" in note for note in stripped.notes)
    assert "is for 8 coils" in " ".join(tv.apply(magnitude(rng, head, 8, 1), whole.recipe).notes)


def test_coils_go_only_with_rician_noise():
    with pytest.raises(ValueError, match="only with Rician"):
        tv.Noise(sigma=1, coils=4)
