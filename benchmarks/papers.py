"""The papers' tables, published beside measured.

TVDENOISE_DATA=... python benchmarks/papers.py [hsieh] [ma] [liu] [li] [chang]
"""

from itertools import product

from common import classic, noisy, psnr, row, run, table
from scipy import ndimage

import napari_tvdenoise as tv
from napari_tvdenoise.metrics import snr
from napari_tvdenoise.models import (
    LLT,
    ROF,
    TGV,
    AdaptiveDiffusivity,
    HMinusOne,
    Hybrid,
    InverseGradient,
    JointWeights,
    ThreeNorm,
)


def best(measure, clean, image, models, **keywords):
    return max(measure(clean, tv.denoise(image, model, **keywords).image) for model in models)


def hsieh():
    table("Image", "σ", "λ", "TV: paper", "ours (iterations)", "(1, 2): paper", "ours (iterations)")
    for name, sigma, fidelity, *published in [
        ("lena512", 15, 0.085, 17.80, 17.82),
        ("lena512", 15, 0.04, 15.85, 16.24),
        ("lena512", 25, 0.045, 15.55, 15.60),
        ("woman_blonde512", 20, 0.05, 13.67, 13.80),
        ("cameraman512", 20, 0.05, 19.06, 19.19),
        ("mandril512", 20, 0.05, 10.03, 10.25),
        ("pirate512", 20, 0.05, 14.44, 14.61),
    ]:
        clean, cells = classic(name), []
        for q, figure in zip((1, 2), published, strict=True):
            result = tv.denoise(noisy(clean, sigma), AdaptiveDiffusivity(1 / fidelity, q=q))
            count = result.recipe.channels[0].model.iterations
            cells += [figure, f"{snr(clean, result.image):.2f} ({count})"]
        row(name, sigma, str(fidelity), *cells)

    table("σ = 15", "paper", "ours")
    lena, phantom = classic("lena512"), classic("phantom512")
    image = noisy(lena, 15)
    row(
        "lena512, the clean image as guide",
        19.07,
        best(snr, lena, image, [AdaptiveDiffusivity(1 / 0.085)], guide=lena),
    )
    row(
        "lena512, (0.6, 2)",
        17.13,
        best(snr, lena, image, [AdaptiveDiffusivity(1 / 0.015, 0.6, 2, 0.5 / 255)]),
    )
    row(
        "lena512, variable exponent",
        17.02,
        best(snr, lena, image, [AdaptiveDiffusivity(1 / 0.45, "curvature")]),
    )
    row(
        "lena512, TGV, best of a grid",
        17.75,
        best(snr, lena, image, [TGV(w, r) for w, r in product((10, 12), (1, 2))]),
    )
    for p, q, fidelity, figure in (
        (0.6, 1, 0.018, 31.96),
        (0.4, 1, 0.012, 32.85),
        (0.4, 2, 0.012, 32.45),
    ):
        model = AdaptiveDiffusivity(1 / fidelity, p, q, 0.005, iterations=100)
        row(f"phantom512, ({p}, {q})", figure, best(snr, phantom, noisy(phantom, 15), [model]))


def ma():
    table("σ = 0.1", "ROF", "LLT", "hybrid", "Model 1", "Model 2")
    barbara = classic("barbara512").reshape(256, 2, 256, 2).mean(axis=(1, 3))
    for name, clean, window, alphas, published in (
        ("lena256", classic("lena256"), 3, (0.26, 0.36), (13.24, 12.99, 13.53, 13.61, 13.87)),
        ("barbara, halved", barbara, 7, (0.28, 0.39), (11.41, 11.71, 11.85, 12.23, 12.38)),
    ):
        weights = (0.035, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09)
        candidates = [
            [ROF(w) for w in weights],
            [LLT(w) for w in weights],
            [Hybrid(w, k) for w, k in product(weights, (300, 1000, 3000))],
            *([JointWeights(alpha, window=window, gradient=g)] for g, alpha in enumerate(alphas)),
        ]
        row(f"{name}: paper", *published)
        row(
            f"{name}: ours",
            *(best(snr, clean / 255, noisy(clean / 255, 0.1), m) for m in candidates),
        )


def liu():
    table("Image", "model", "PSNR: paper", "ours", "figure of merit: paper", "ours")
    for name, sigma, fidelity, width, adaptive, plain in (
        ("cameraman256", 10, 0.125, 0.5, (31.59, 0.9848), (31.27, 0.9765)),
        ("peppers256", 15, 0.1, 1.0, (30.56, 0.9583), (29.93, 0.9497)),
    ):
        clean = classic(name)
        for title, models, (figure, merit) in (
            ("adaptive", [HMinusOne(1 / fidelity, 0.001, width)], adaptive),
            ("OSV, best weight", [HMinusOne(w, 0) for w in (2, 3, 4, 5, 6, 8)], plain),
        ):
            results = (tv.denoise(noisy(clean, sigma), model).image for model in models)
            result = max(results, key=lambda image, clean=clean: psnr(clean, image))
            row(
                name,
                title,
                figure,
                psnr(clean, result),
                f"{merit:.3f}",
                f"{tv.metrics.figure_of_merit(clean, result):.3f}",
            )


def li():
    names = "lena512", "barbara512", "boat512", "mandril512"
    table("paper / ours", *names)
    for sigma, tau, published in (
        (10, 1e-4, (32.43, 30.50, 31.88, 28.30)),
        (20, 4e-4, (28.49, 26.84, 27.87, 25.20)),
    ):
        ours = [best(psnr, c, noisy(c, sigma), [InverseGradient(tau)]) for c in map(classic, names)]
        row(
            f"σ = {sigma}, τ = {tau}",
            *(f"{a:.2f} / {b:.2f}" for a, b in zip(published, ours, strict=True)),
        )


def chang():
    table(
        "Image",
        "anisotropic TV, best of a grid",
        "three norms, best of a grid",
        "three norms, by name",
    )
    for name in ("cameraman256", "peppers256", "phantom256"):
        clean = classic(name)
        image, weights = noisy(clean, 20), (11, 12, 13, 14, 16, 18, 23)
        three = [
            ThreeNorm(w, high / 60, high, penalty=k)
            for w, (high, k) in product(weights, ((60, 4), (11, 8), (11, 1)))
        ]
        plain = [ROF(w, isotropic=False) for w in weights]
        row(
            f"{name}, σ = 20",
            *(best(psnr, clean, image, m) for m in (plain, three, ["three-norm"])),
        )
    for name in ("cameraman256", "peppers256"):
        clean, weights = classic(name), (0.05, 0.07, 0.1)
        image = noisy(ndimage.gaussian_filter(clean, 1.5), 2)
        grids = (
            [ROF(w, isotropic=False) for w in weights],
            [ThreeNorm(w, 2, 100) for w in weights],
            ["three-norm"],
        )
        row(
            f"{name}, blur 1.5, σ = 2",
            *(
                max(psnr(clean, tv.deblur(image, tv.GaussianPSF(1.5), m).image) for m in grid)
                for grid in grids
            ),
        )


if __name__ == "__main__":
    run([hsieh, ma, liu, li, chang])
