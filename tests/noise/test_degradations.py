"""Any few degradations at once give a result that is no worse than the image."""

import numpy as np
import pytest
from scipy import ndimage

import napari_tvdenoise as tv


def banded(noisy, truth, rng):
    return noisy + rng.normal(0, 3, (*noisy.shape[:-1], 1)), truth


def fixed_pattern(noisy, truth, rng):
    return noisy + rng.normal(0, 3, noisy.shape[-1]), truth


def hot(noisy, truth, rng):
    return np.where(rng.random(noisy.shape) < 0.002, 900, noisy), truth


def missing(noisy, truth, rng):
    return np.where(np.indices(noisy.shape)[-1] % 50 > 44, np.nan, noisy), truth


def rounded(noisy, truth, rng):
    return 8 * np.round(noisy / 8), truth


def on_both(change):
    return lambda noisy, truth, rng: (change(noisy), change(truth))


DEGRADATIONS = {
    **{f.__name__: f for f in (banded, fixed_pattern, hot, missing, rounded)},
    "doubled": on_both(lambda x: x.repeat(2, -1).repeat(2, -2)),
    "stretched": on_both(lambda x: x.repeat(3, -2)),
    "interpolated": on_both(lambda x: ndimage.gaussian_filter(x, 0.6, axes=(-2, -1))),
    "lagging": on_both(lambda x: ndimage.convolve1d(x, [0.7, 0.3])),
    "padded": on_both(lambda x: np.pad(x, [(0, 0)] * (x.ndim - 1) + [(20, 0)])),
    "saturated": on_both(lambda x: np.minimum(x, 90)),
}


@pytest.mark.parametrize("seed", range(40))
def test_combined_degradations_do_no_harm(seed, cells):
    rng = np.random.default_rng(seed)
    axes = rng.choice(["YX", "YX", "ZYX", "TYX"])
    rows, columns = rng.integers(32, 72, 2)
    truth = 30 + 80 * cells[60 : 60 + rows, 80 : 80 + columns]
    truth = np.broadcast_to(truth, (rng.integers(2, 7),) * (len(axes) - 2) + truth.shape)
    noisy = rng.normal(truth, 10) if rng.random() < 0.5 else 2.0 * rng.poisson(truth / 2)
    chosen = rng.choice(list(DEGRADATIONS), rng.integers(2, 4), replace=False)
    for name in chosen:
        noisy, truth = DEGRADATIONS[name](noisy, truth, rng)
    result = tv.denoise(noisy, "rof", axes=str(axes), smooth="auto")
    assert tv.Recipe.from_json(result.recipe.to_json()) == result.recipe
    before, after = (np.nanmean((x - truth) ** 2) for x in (noisy, result.image))
    assert after <= 1.02 * before, chosen


def test_a_correlation_along_an_unknown_axis_is_refused(rng):
    with pytest.raises(ValueError, match="'Q'"):
        tv.denoise(
            rng.normal(size=(32, 32)), noise=tv.Noise("gaussian", 1, correlation={"Q": [0.3]})
        )
