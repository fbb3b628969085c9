"""`preserve_flux` gives faint objects back their summed intensity."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tvdenoise as tv


def kept_share(result, noisy, objects):
    near = ndimage.binary_dilation(objects > 0.05 * objects.max())
    sums = [(x[near] - x[objects < 1e-3].mean()).sum() for x in (result, noisy)]
    return sums[0] / sums[1]


@pytest.mark.parametrize("shape", [(200, 232), (20, 72, 72)], ids=["2-D", "3-D"])
def test_faint_spots_keep_their_sum(shape, rng):
    points = np.zeros(shape)
    points[(slice(9, None, 18),) * len(shape)] = 1
    spots = ndimage.gaussian_filter(points, 1.3)
    spots *= 12 / spots.max()
    noisy = rng.poisson(20 + spots)
    usual, kept = (tv.denoise(noisy, preserve_flux=flux).image for flux in (False, True))
    assert kept_share(usual, noisy, spots) < 0.85
    assert kept_share(kept, noisy, spots) == pytest.approx(1, abs=0.1)
    assert np.std(kept - 20 - spots) < 0.35 * np.std(noisy - 20 - spots)


def test_a_model_object_gets_it_back_too(rng):
    disc = 30.0 * (np.hypot(*np.ogrid[-32:32, -32:32]) < 4)
    noisy = rng.normal(disc, 1)
    usual, kept = (
        tv.denoise(noisy, tv.models.ROF(20), preserve_flux=f).image for f in (False, True)
    )
    around = np.s_[22:42, 22:42]
    assert usual[around].sum() < 0.8 * noisy[around].sum()
    assert kept[around].sum() == pytest.approx(noisy[around].sum(), rel=0.03)


def test_the_bias_of_a_magnitude_is_not_given_back(rng):
    signal = np.kron([[0.0, 100.0]], np.ones((96, 96)))
    noisy = np.hypot(rng.normal(signal, 10), rng.normal(0, 10, signal.shape))
    result = tv.denoise(noisy, noise="rician", preserve_flux=True).image
    assert result[:, :80].mean() < 0.4 * noisy[:, :80].mean()
