"""Removing stripes, beside pyvsnr and a wavelet-Fourier filter, if those are installed.

    python benchmarks/stripes.py [quality] [detection] [photographs] [seams] [overhead]

Each peer is told the angle, and the truth chooses among its settings and whether it works on the
logarithm. The score is the PSNR after a blur of 1 pixel, which stands in for denoising.
"""

import time
from collections import Counter, defaultdict
from functools import partial
from importlib.util import find_spec
from itertools import product
from unittest.mock import patch

import numpy as np
from common import data, fastest, rms, row, run, table
from scipy import fft, ndimage
from simulation import draw
from simulation.stripes import KINDS, draw_striped, draw_unstriped

import napari_tvdenoise as tv


def score(truth, image):
    return 20 * np.log10(np.ptp(truth) / rms(ndimage.gaussian_filter(image - truth, 1)))


def vsnr(image, angle, length, width, level):
    import pyvsnr

    gabor = {"name": "Gabor", "noise_level": level, "sigma": (length, width), "theta": -angle}
    peak = image.max()
    return peak * pyvsnr.vsnr2d(np.float32(image / peak), [gabor], algo="numpy", norm=False)


def wavelet_fourier(image, angle, levels, damping):
    """Münch, Trtik, Marone and Stampanoni (2009), for stripes along an axis."""
    import pywt

    bands = pywt.wavedec2(image if angle else image.T, "db8", level=levels)
    for _, vertical, _ in bands[1:]:
        kept = 1 - np.exp(-((np.arange(len(vertical) // 2 + 1) / damping) ** 2) / 2)
        vertical[:] = fft.irfft(fft.rfft(vertical, axis=0) * kept[:, None], len(vertical), axis=0)
    result = pywt.waverec2(bands, "db8")
    return result if angle else result.T


PEERS = {
    "pyvsnr": (vsnr, list(product((15, 30, 100, 1000), (0.2, 0.5, 1.5), (1, 3, 10, 30)))),
    "pywt": (wavelet_fourier, list(product((2, 3, 4), (0.3, 0.6, 1.2, 2.5, 5)))),
}


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def tuned(case, peer, settings):
    """Return a peer's best score, and the time of one run."""
    tried = []
    for values, (there, back) in product(settings, [(np.asarray,) * 2, (np.log, np.exp)]):
        given = there(np.maximum(case.noisy, 1))
        result, seconds = timed(partial(peer, given, case.angle, *values))
        tried.append((score(case.truth, back(result)), seconds))
    return max(tried)[0], np.median([seconds for _, seconds in tried])


def quality():
    """Six draws of each kind, of 256², with stripes along an axis, as one of the peers needs."""
    peers = {name: peer for name, peer in PEERS.items() if find_spec(name)}
    table("Stripes", "raw", "ours, untuned", *(f"{name}, tuned" for name in peers))
    tv.destripe(draw_striped(0).noisy)
    scores, times = [], []
    for kind in KINDS:
        cases = (draw_striped(seed, kind) for seed in range(30000, 30100))
        for case in [case for case in cases if case.angle % 90 == 0][:6]:
            ours, seconds = timed(lambda case=case: tv.destripe(case.noisy, workers=1).image)
            theirs = [tuned(case, *peer) for peer in peers.values()]
            own = (score(case.truth, x) for x in (case.noisy, ours))
            scores.append([*own, *(best for best, _ in theirs)])
            times.append([1.0, *(x / seconds for _, x in theirs)])
        row(kind, *np.mean(scores[-6:], axis=0))
    row("**mean**", *np.mean(scores, axis=0))
    row("CPU time of one run, over ours", "", *np.median(times, axis=0))


def detection():
    """How often stripes are found at their angle, and how often a specimen is taken for them."""
    table("Stripes", "draws", "found", "to multiply", "noticed by `denoise`", "worse than raw")
    counts = defaultdict(Counter)
    for seed in range(31000, 31150):
        case = draw_striped(seed, side=(128, 256, 384)[seed % 3])
        result = tv.destripe(case.noisy)
        stripes = result.recipe.channels[0].stripes
        errors = [(x.angle - case.angle + 90) % 180 - 90 for x in stripes.ridges] if stripes else []
        counts[case.kind].update(
            draws=1,
            found=any(abs(error) < 3 for error in errors),
            multiply=bool(stripes and stripes.shading),
            noticed=any("stripes" in x for x in tv.denoise(case.noisy, "rof", maps=False).notes),
            worse=score(case.truth, result.image) < score(case.truth, case.noisy) - 0.3,
        )
    for kind, count in counts.items():
        row(kind, *map(int, count.values()))
    table("No stripes", "draws", "changed")
    counts = defaultdict(Counter)
    for seed in range(32000, 32300):
        name, image = draw_unstriped(seed, (128, 256, 384)[seed % 3])
        counts[name].update(draws=1, changed=bool(tv.destripe(image).texture.any()))
    for name, count in counts.items():
        row(name, *map(int, count.values()))


def photographs():
    """Real pictures have horizons, walls and poles, and no stripes."""
    changes = []
    for path in sorted(data().glob("bsd68/*.png")):
        image = np.random.default_rng(1).normal(tv.io.read(path).data, 15)
        changes.append(rms(tv.destripe(image).texture))
    table("BSD68 with a sigma of 15", "changed", "by more than that sigma's third")
    row(len(changes), np.count_nonzero(changes), int(np.sum(np.array(changes) > 5)))


def seams():
    """Tiles of 256² against the whole of 1024², as a share of the noise's sigma."""
    table("Stripes", "angle", "overlap", "RMS (%)", "worst pixel (%)")
    for seed in range(33000, 33010):
        case = draw_striped(seed, side=1024)
        whole = tv.destripe(case.noisy, tile=(1024, 1024))
        seam = tv.apply(case.noisy, whole.recipe, tile=(256, 256)).image - whole.image
        seam *= 100 / tv.estimate_noise(whole.image).sigma
        row(case.kind, round(case.angle), whole.recipe.overlap, rms(seam), float(abs(seam).max()))


def overhead():
    """Time `denoise` with and without its look for stripes, on images that have none."""
    table("Side", "median (%)", "worst (%)")
    for side in (128, 256, 512):
        added = []
        for seed in range(34000, 34008):
            case = draw(seed, detector="photon", side=side, axes="YX")
            looking = partial(tv.denoise, case.noisy, maps=False, workers=1)

            def blind(looking=looking):
                with patch("napari_tvdenoise.calibration.destriping.notice_stripes", lambda *_: {}):
                    looking()

            one, other = fastest(looking, blind, repeats=3, clock=time.process_time)
            added.append(100 * (one / other - 1))
        row(side, float(np.median(added)), max(added))


if __name__ == "__main__":
    run([quality, detection, photographs, seams, overhead])
