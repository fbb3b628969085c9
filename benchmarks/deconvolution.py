"""Deconvolution of photons, beside Richardson-Lucy. RedLionfish is run if it is installed.

TVDENOISE_DATA=... python benchmarks/deconvolution.py [quality] [speed] [seams] [memory]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import zarr
from common import fastest, read, rms, row, run, table
from scipy import fft, ndimage, signal
from skimage import restoration

import napari_tvdenoise as tv
from napari_tvdenoise import samples
from napari_tvdenoise.psf.kernels import cropped

VOXEL = 0.3, 0.1, 0.1
WIDEFIELD = cropped(samples.OPTICS.kernel(VOXEL), (10, 20, 20))
CONFOCAL = tv.GaussianPSF((2.5, 1.5, 1.5)).kernel(3)
FLAT = tv.GaussianPSF(2).kernel(2)


def plain_steps(counts, psf, stops):
    """Yield Richardson-Lucy's results, on a scene that goes on beyond the image, in float32."""
    shape = [
        fft.next_fast_len(n + k - 1, real=True)
        for n, k in zip(counts.shape, psf.shape, strict=True)
    ]
    seen, inner = (
        tuple(slice(start(k), start(k) + n) for n, k in zip(counts.shape, psf.shape, strict=True))
        for start in (lambda k: k - 1, lambda k: k // 2)
    )
    transfer, image = fft.rfftn(np.float32(psf), shape), np.zeros(shape, np.float32)

    def back(values):
        image[seen] = values
        return fft.irfftn(fft.rfftn(image) * transfer.conj(), shape)

    cover, scene = np.maximum(back(1), 0.01), np.full(shape, counts.mean(), np.float32)
    for step in range(1, max(stops) + 1):
        expected = np.maximum(fft.irfftn(fft.rfftn(scene) * transfer, shape)[seen], 1e-6)
        scene = np.maximum(scene * (1 + back(counts / expected - 1) / cover), 1e-9)
        if step in stops:
            yield scene[inner]


def observed(truth, psf):
    padded = np.pad(truth, [(k // 2, k // 2) for k in psf.shape], "reflect")
    light = np.maximum(signal.fftconvolve(padded, psf, "valid"), 0)
    return np.float32(np.random.default_rng(0).poisson(light))


def balls(shape):
    rng, points = np.random.default_rng(1), np.zeros(shape, bool)
    points[tuple(rng.integers(0, shape, (np.prod(shape) // 11_000, 3)).T)] = True
    inside = ndimage.distance_transform_edt(~points, (3, 1, 1)) < 4
    return ndimage.gaussian_filter(5 + 1500.0 * inside, (0.4, 0.8, 0.8))


def scenes():
    def specimen(name):
        image = ndimage.gaussian_filter(read(f"microscopy/fmd48/{name}_truth.png"), 1)[
            128:384, 128:384
        ]
        return (image - image.min()) / np.ptp(image)

    spots = 1e4 * (np.random.default_rng(2).random((256, 256)) < 0.0012)
    pollen = ndimage.gaussian_filter(read("microscopy/blur/pollen_clean.tif") / 65535, 0.6)
    yield "filaments, 100 photons", 100 * specimen("confocal_bpae_g_2"), FLAT
    yield "tissue, 2000 photons", 2000 * specimen("confocal_mice_2"), FLAT
    yield "tissue, 30 photons", 30 * specimen("confocal_mice_2"), FLAT
    yield "spots", 2 + ndimage.gaussian_filter(spots, 1), FLAT
    yield "widefield balls", balls((24, 80, 80)), WIDEFIELD
    yield "confocal pollen", 2 + 200 * pollen, CONFOCAL


def quality():
    table("PSNR", "raw", "best Richardson-Lucy", "ours", "our sum over the truth's (%)")
    for name, truth, psf in scenes():
        counts, score = (
            observed(truth, psf),
            partial(tv.metrics.psnr, truth, data_range=np.ptp(truth)),
        )
        ours = tv.deblur(2 * counts + 100, psf, maps=False).image / 2 - 50
        best = max(map(score, plain_steps(counts, psf, (5, 10, 20, 40, 80, 160))))
        row(name, score(counts), best, score(ours), float(100 * ours.sum() / truth.sum()))


def speed():
    table("Seconds", "plain, 100 steps", "ours", "ratio", "scikit-image", "RedLionfish")
    large = np.tile(balls((32, 128, 128)), (2, 4, 4))
    for name, truth, psf in [*list(scenes())[-2:], ("64 × 512 × 512, widefield", large, WIDEFIELD)]:
        counts = observed(truth, psf)
        # A step of these takes as long as any other, so a large volume gets a tenth of them.
        steps = 100 if counts.size < 2**22 else 10
        peers = [partial(restoration.richardson_lucy, counts, np.float32(psf), steps, clip=False)]
        if find_spec("RedLionfishDeconv"):
            import RedLionfishDeconv

            lionfish = RedLionfishDeconv.doRLDeconvolutionFromNpArrays
            peers.append(partial(lionfish, counts, psf, niter=steps, method="cpu"))
        ours, plain, *others = fastest(
            partial(tv.deblur, counts, psf, maps=False),
            lambda counts=counts, psf=psf: list(plain_steps(counts, psf, [100])),
            *peers,
            repeats=2 if steps == 100 else 1,
        )
        row(name, plain, ours, ours / plain, *(x * 100 / steps for x in others))


def seams():
    table("Seam, % of σ", "largest", "RMS")
    cases = [(name, truth, psf) for name, truth, psf in scenes() if psf is FLAT]
    cases += [("confocal balls", balls((96, 96, 96)), CONFOCAL)]
    cases += [("widefield balls", balls((24, 96, 400)), WIDEFIELD)]
    for name, truth, psf in cases:
        whole = tv.deblur(image := observed(truth, psf), psf, tile=truth.shape, maps=False)
        tile = [side // 2 if side == max(truth.shape) else side for side in truth.shape]
        seam = tv.apply(image, whole.recipe, tile=tile, maps=False).image - whole.image
        seam *= 100 / whole.recipe.channels[0].noise.sigma
        row(name, float(np.abs(seam).max()), rms(seam))


def memory():
    """Start on a 4 GiB stack, which takes hours, and watch its first blocks."""
    table("4 GiB, store to store", "blocks watched", "seconds", "peak memory (MiB)")
    block = np.tile(samples.widefield().image.data[:, :128, :128], (3, 2, 2))[:64]
    with tempfile.TemporaryDirectory() as folder:
        shape = 128, 4096, 4096
        array = zarr.create_array(
            Path(folder, "in.zarr"), shape=shape, chunks=block.shape, dtype="u2"
        )
        for index in np.ndindex(array.cdata_shape):
            array.blocks[index] = block
        line = "deblur in.zarr -o out.ome.zarr -q --workers 2 --spacing 0.3,0.1,0.1 "
        line += "--microscope widefield --na 1.2 --wavelength 520 --immersion water"
        child = subprocess.Popen(
            [sys.executable, "-m", "napari_tvdenoise", *line.split()], cwd=folder
        )
        log, start = Path(folder, "out.ome.zarr.partial/logs/full"), time.perf_counter()
        peak = done = 0
        while child.poll() is None and done < int(os.getenv("BLOCKS", 8)):
            peak = max(peak, psutil.Process(child.pid).memory_info().rss)
            done = log.read_text().count("(") if log.exists() else 0
            time.sleep(0.05)
        child.kill()
        child.wait()
        row(" × ".join(map(str, shape)), done, round(time.perf_counter() - start), peak // 2**20)


if __name__ == "__main__":
    run([quality, speed, seams, memory])
