"""Magnitudes from several coils, and complex images.

python benchmarks/mri.py [coils] [complex_images]
"""

import numpy as np
from common import rms, row, run, table
from simulation.specimens import SPECIMENS, between, smooth_field

import napari_tvdenoise as tv


def anatomy(rng, has_air=True):
    """Return an organ of about 100, with air around it or with even, dark tissue."""
    side = rng.choice([128, 192, 256])
    organ = 200 * SPECIMENS["anatomy"](rng, (side, side))
    return organ if has_air else organ + between(rng, 15, 100)


def root_sum_of_squares(rng, signal, sigma, count):
    parts = rng.normal(0, sigma, (2 * count, *signal.shape))
    parts[0] += signal
    return np.sqrt(np.square(parts).sum(axis=0))


def coils():
    """Twelve draws a row, with a sigma from 2 to 20. The bias is that of tissue from 40 to 110."""
    headings = "found: least", "median", "most", "raw bias (%)", "bias (%)", "worst (%)"
    table("Coils", *headings, "gain (dB)")
    for count, has_air in [(1, True), (1, False), *((n, True) for n in (2, 4, 8, 32)), (8, False)]:
        found, biases, gains = [], [], []
        for seed in range(35000, 35012):
            rng = np.random.default_rng(seed)
            truth = anatomy(rng, has_air)
            image = root_sum_of_squares(rng, truth, between(rng, 2, 20), count)
            result = tv.denoise(image, noise="rician", maps=False)
            found.append(result.recipe.channels[0].noise.coils)
            grey = (truth > 40) & (truth < 110)
            biases.append([x[grey].mean() / truth[grey].mean() - 1 for x in (image, result.image)])
            gains.append(20 * np.log10(rms(image - truth) / rms(result.image - truth)))
        sizes = 100 * np.abs(biases)
        counts = min(found), round(np.median(found)), max(found)
        name = f"{count}{'' if has_air else ', no air'}"
        row(name, *counts, *np.median(sizes, axis=0), sizes[:, 1].max(), np.mean(gains))


def complex_images():
    """Twelve organs under a smooth phase, by the error of the complex result."""
    table("Gain (dB)", "as complex", "each part on its own")
    for name, turns in (("gentle phase", 0.1), ("strong phase", 1.0)):
        gains = []
        for seed in range(36000, 36012):
            rng = np.random.default_rng(seed)
            size = anatomy(rng)
            truth = size * np.exp(2j * np.pi * turns * smooth_field(rng, size.shape, 25))
            image = truth + rng.normal(0, between(rng, 8, 50), (*size.shape, 2)) @ (1, 1j)
            whole, real, imaginary = (
                tv.denoise(x, maps=False).image for x in (image, image.real, image.imag)
            )
            errors = [rms(abs(x - truth)) for x in (image, whole, real + 1j * imaginary)]
            gains.append(20 * np.log10(errors[0] / np.array(errors[1:])))
        row(name, *np.mean(gains, axis=0))


if __name__ == "__main__":
    run([coils, complex_images])
