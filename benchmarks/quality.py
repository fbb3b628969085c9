"""Quality with no arguments, beside the peers. Those that are optional run if installed.

TVDENOISE_DATA=... python benchmarks/quality.py [PART ...]
"""

from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import series
from common import brain, classic, data, noisy, psnr, read, row, run, table
from scipy import ndimage
from skimage import restoration

import napari_tvdenoise as tv
from napari_tvdenoise.noise import Transform


def anscombe_bm3d(image):
    """Run BM3D for white noise, under our own noise fit and transform."""
    from bm3d import bm3d

    found = Transform.stabilising(tv.estimate_noise(image), 0.0)
    transform, out = replace(found, removed=1.0), np.empty_like(image)
    transform.inverse(bm3d(transform.forward(image), 1), out)
    return out


def real_pairs(folder):
    for path in sorted(data().glob(f"microscopy/{folder}/*_noisy.*")):
        truth = read(path.with_name(path.name.replace("noisy", "truth")))
        yield path.stem.removesuffix("_noisy"), read(path), truth


def fitted(truth, image):
    """Bring a truth to the noisy image's gain and offset."""
    return np.polyval(np.polyfit(truth.ravel(), image.ravel(), 1), truth)


def both_ways(image):
    return [tv.denoise(image, preserve_flux=flux, maps=False).image for flux in (False, True)]


def fmd():
    table("FMD test set", "raw", "ours", "with `preserve_flux`")
    scores = {
        name: [psnr(truth, x) for x in (image, *both_ways(image))]
        for name, image, truth in real_pairs("fmd48")
    }
    for kind in ("confocal", "twophoton", "widefield"):
        row(kind, *np.mean([v for k, v in scores.items() if k.startswith(kind)], axis=0))
    row(f"**all {len(scores)}**", *np.mean(list(scores.values()), axis=0))


def cameras():
    table("Pair", "raw", "best Gaussian", "ours", "with `preserve_flux`")
    scores = []
    for name, image, truth in real_pairs("cameras"):
        truth = fitted(truth, image)
        score = partial(tv.metrics.psnr, truth, data_range=np.ptp(truth))
        blurs = (ndimage.gaussian_filter(image, s) for s in (0.5, 0.7, 1, 1.4, 2, 2.8, 4, 6))
        scores.append([score(image), max(map(score, blurs)), *map(score, both_ways(image))])
        row(name, *scores[-1])
    row("**mean**", *np.mean(scores, axis=0))


def pairs():
    chambolle, weights = restoration.denoise_tv_chambolle, {"weight": np.geomspace(0.01, 0.5, 10)}
    table("Pair", "ours", "with `preserve_flux`", "calibrated TV", "Anscombe + BM3D")
    scores = []
    for name, image, truth in real_pairs("pairs"):
        calibrated = restoration.calibrate_denoiser(image / 255, chambolle, weights)
        results = [*both_ways(image), 255 * calibrated(image / 255)]
        found = [psnr(fitted(truth, image), x) for x in results]
        # BM3D is run for white noise, which the widefield frames do not have.
        if "widefield" not in name and find_spec("bm3d"):
            found.append(psnr(fitted(truth, image), anscombe_bm3d(image)))
            scores.append(found)
        row(name, *found, *[""] * (4 - len(found)))
    if scores:
        row("**those with white noise**", *np.mean(scores, axis=0))


def others():
    table("With no arguments", "ours (dB)")
    pictures = map(read, sorted(data().glob("bsd68/*.png")))
    row("BSD68, σ = 25, PSNR", np.mean([psnr(c, tv.denoise(noisy(c, 25)).image) for c in pictures]))
    clean, rng = brain(), np.random.default_rng(0)
    magnitude = np.hypot(rng.normal(clean, 20), rng.normal(0, 20, clean.shape))
    row(
        'MRI, Rician σ = 20, told only "rician", PSNR',
        psnr(clean, tv.denoise(magnitude, noise="rician").image),
    )
    clean = classic("phantom512")
    row("phantom512, σ = 15, SNR", tv.metrics.snr(clean, tv.denoise(noisy(clean, 15)).image))


def models():
    images = [
        classic("cameraman256"),
        classic("peppers256"),
        classic("phantom256"),
        brain()[20:84, 20:84, 20:84],
    ]
    table("σ = 20, by name", "cameraman256", "peppers256", "phantom256", "MRI, 64³")
    weights = [tv.models.ROF(w) for w in range(8, 24)]
    row(
        "ROF at its best weight",
        *(max(psnr(c, tv.denoise(noisy(c, 20), m).image) for m in weights) for c in images),
    )
    for name in ("auto", *tv.models.BY_NAME):
        row(name, *(psnr(c, tv.denoise(noisy(c, 20), name).image) for c in images))


def deblur():
    core = np.pad(tv.GaussianPSF(1.1).kernel(2), 2)
    kernels = {
        "Gaussian 1.5": tv.GaussianPSF(1.5).kernel(2),
        "lopsided": 0.7 * core + 0.3 * np.roll(core, (-1, 2), (0, 1)),
    }
    table(
        "σ = 2, mean of three images",
        "ours, untuned",
        "the better of Wiener and Richardson-Lucy, tuned",
    )
    for title, psf in kernels.items():
        scores = []
        for clean in map(classic, ("cameraman256", "peppers256", "boat512")):
            image = noisy(ndimage.convolve(clean, psf), 2)
            # Mirrored margins spare the peers their wrap-around.
            padded = np.pad(image, 32, mode="symmetric").clip(1e-3)
            peers = [
                restoration.wiener(padded, psf, b, clip=False) for b in np.geomspace(1e-4, 0.1, 13)
            ]
            peers += [
                restoration.richardson_lucy(padded, psf, n, clip=False)
                for n in (10, 20, 30, 50, 80, 120)
            ]
            scores.append(
                [
                    psnr(clean, tv.deblur(image, psf).image),
                    max(psnr(clean, x[32:-32, 32:-32]) for x in peers),
                ]
            )
        row(title, *np.mean(scores, axis=0))


def seams():
    images = [
        noisy(clean, 20)
        for clean in (classic("boat512"), classic("phantom512"), brain()[:, :64, :64])
    ]
    table("Largest seam, % of σ", "strength 1", "strength 3")

    def seam(function, image, *given, **keywords):
        whole = function(image, *given, tile=image.shape, maps=False, **keywords)
        tiled = tv.apply(
            image, whole.recipe, tile=[150 if image.ndim == 2 else 64] * image.ndim, maps=False
        )
        return 100 * float(np.abs(tiled.image - whole.image).max())

    for name in tv.models.BY_NAME:
        row(
            name, *(max(seam(tv.denoise, x, name, strength=s) for x in images) / 20 for s in (1, 3))
        )
    for name, image, _ in real_pairs("cameras"):
        if name in ("hagen_mito_60x_noise2", "niddl_657"):
            image[::37, ::41] = 60_000
            sigma = tv.estimate_noise(image).sigma
            found = (seam(tv.denoise, image, strength=s, preserve_flux=True) for s in (1, 3))
            row(f"{name}, hot pixels, `preserve_flux`", *(x / sigma for x in found))
    blurred = noisy(ndimage.gaussian_filter(classic("boat512"), 1.5), 2)
    for name in ("auto", "rof", "three-norm"):
        row(
            f"deblur, {name}",
            *(seam(tv.deblur, blurred, tv.GaussianPSF(1.5), name, strength=s) / 2 for s in (1, 3)),
        )


if __name__ == "__main__":
    run([fmd, cameras, pairs, others, models, deblur, seams, *series.PARTS])
