"""How the automatic mode compares with a run that is told the true noise, on simulated images.

    python benchmarks/no_harm.py [FIRST_SEED [DRAWS]]

The rules and constants of `noise` and `calibration` are settled on seeds below 5000. The
figures in the docs are from seeds 10000 to 10419.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import rms, row, table
from scipy import ndimage
from simulation import draw

import napari_tvdenoise as tv

HARM = -0.1
"""In dB. A result that gains less than this is counted as worse than the raw image."""


def true_noise(case):
    """Describe the noise from the difference between the image and its truth."""
    noise = case.noisy - case.truth
    noise[np.abs(noise) > 12 * np.quantile(np.abs(noise), 0.9)] = 0  # Hot pixels.
    parts = np.array_split(np.argsort(case.truth, axis=None), 8)
    means, variances = (
        np.array([x.take(part).mean() for part in parts]) for x in (case.truth, noise**2)
    )
    gain, at_zero = np.polyfit(means, variances, 1, w=1 / variances)
    dark = max(at_zero + gain * means[0], 0.5 * variances[0])
    law = {"sigma": rms(noise)}
    if gain * np.ptp(means) > 0.3 * dark:
        law |= {"kind": "poisson-gaussian", "gain": gain, "offset": means[0]}
        law |= {"read_noise": np.sqrt(dark)}
    noise /= np.sqrt(np.interp(case.truth, means, variances))
    noise /= rms(noise)
    correlation = {}
    for axis, letter in enumerate(case.axes):
        lines = np.moveaxis(noise, axis, 0)
        lags = np.array([np.mean(lines[k:] * lines[:-k]) for k in range(1, min(len(lines), 33))])
        if letter != "T" and lags[-len(lags) // 2 :].mean() > 0.008:
            correlation[letter] = tuple(lags.clip(-1, 1))
        elif letter != "T" and abs(lags[0]) > 0.08:
            correlation[letter] = tuple(lags[:6].clip(-1, 1))
    local = ndimage.gaussian_filter(noise**2, 16, axes=(-2, -1))
    is_white = all(lags[0] < 0.15 for lags in correlation.values())
    return tv.Noise(
        **law,
        correlation=correlation,
        heavy_tails=bool(is_white and np.mean(noise**4) > 4.5),
        uneven=bool(is_white and np.log(local).std() > 0.25),
    )


def gains(seed):
    """Return a draw's names, and its gains over the raw image: automatic, and told the noise."""
    case = draw(seed)
    results = (
        tv.denoise(case.noisy, axes=case.axes, noise=noise, maps=False, workers=1).image
        for noise in ("auto", true_noise(case))
    )
    raw = rms(case.noisy - case.truth)
    return case[:3], [20 * np.log10(raw / rms(result - case.truth)) for result in results]


def report(rows):
    names, scores = (np.array(column) for column in zip(*rows, strict=True))
    table("", "draws", "gain", "loss to the true noise", "median loss", "worse than raw (%)")
    groups = [(name, column == name) for column in names.T for name in np.unique(column)]
    for name, chosen in [*groups, ("**all**", slice(None))]:
        ours, stated = scores[chosen].T
        loss = stated - ours
        row(name, len(ours), ours.mean(), loss.mean(), np.median(loss), 100 * np.mean(ours < HARM))


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(10000, 420)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor() as pool:
        report(list(pool.map(gains, range(first, first + count))))
