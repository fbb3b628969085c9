"""Volumes larger than memory: peak memory, time, and the size of the graph.

    python benchmarks/storage.py [working] [large] [movie] [overhead] [frames] [graph]

`large` needs 25 GB in the temporary folder, and runs the model that MODEL names (auto).
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import zarr
from common import fastest, row, run, table

import napari_tvdenoise as tv
from napari_tvdenoise import samples

CHUNKS = (64, 128, 128)


def make_store(path, shape):
    """Fill a store with copies of one noisy block."""
    block = np.tile(samples.cells().image.data, (3, 1, 1))[:64]
    array = zarr.create_array(path, shape=shape, chunks=CHUNKS, dtype="u2")
    for corner in np.ndindex(*(n // side for n, side in zip(shape, block.shape, strict=True))):
        array[
            tuple(
                slice(k * side, (k + 1) * side) for k, side in zip(corner, block.shape, strict=True)
            )
        ] = block
    return array


def working():
    table("In memory, beyond the input and the outputs (MiB)", "one worker", "two workers")
    block = np.tile(samples.cells().image.data, (3, 1, 1))[:64]
    recipe = tv.denoise(block).recipe
    for side in (256, 512):
        image, peaks = np.tile(block, [side // n for n in block.shape]), []
        for workers in (1, 2):
            tracemalloc.start()
            result = tv.apply(image, recipe, workers=workers)
            outputs = sum(array.nbytes for array in (result.image, *result.maps.values()))
            peaks.append((tracemalloc.get_traced_memory()[1] - outputs) // 2**20)
            tracemalloc.stop()
        row(f"{side}^3", *peaks)


def command(folder, *options):
    """Denoise in.zarr in a new process, and return its peak memory in MiB, and its seconds."""
    words = ["denoise", "in.zarr", "-o", "out.ome.zarr", "--workers", "2", "-q", *options]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "napari_tvdenoise", *words], cwd=folder)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss // 2**10, time.perf_counter() - start


def large():
    table("uint16 zarr to OME-Zarr, two workers", "peak memory (MiB)", "seconds", "ns per voxel")
    for shape in ((384, 1024, 1024), (1024, 2048, 2048)):
        with tempfile.TemporaryDirectory() as folder:
            source = make_store(Path(folder, "in.zarr"), shape)
            peak, seconds = command(folder, "--model", os.getenv("MODEL", "auto"))
            row(
                f"{source.nbytes / 2**30:.2f} GiB",
                peak,
                round(seconds),
                1e9 * seconds / source.size,
            )


def movie():
    table("Frames of 256², `--smooth auto`", "peak memory (MiB)", "seconds")
    block = np.tile(samples.movie().image.data[:50, :128, :128], (1, 2, 2))
    for length in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            shape = length, 256, 256
            array = zarr.create_array(
                Path(folder, "in.zarr"), shape=shape, chunks=block.shape, dtype="u2"
            )
            for start in range(0, length, len(block)):
                array[start : start + len(block)] = block
            peak, seconds = command(folder, "--axes", "TYX", "--smooth", "auto")
            row(length, peak, round(seconds))


def overhead():
    table("256 × 512 × 512", "in memory (s)", "plain copy (s)", "store to store (s)", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        source = make_store(Path(folder, "in.zarr"), (256, 512, 512))
        held = source[:]

        def copy():
            zarr.from_array(Path(folder, "copy.zarr"), data=source, overwrite=True)

        def store(recipe):
            tv.io.write(Path(folder, "out.zarr"), tv.apply(source, recipe), overwrite=True)

        for name in ("auto", "rof"):
            recipe = tv.denoise(source, name).recipe
            times = fastest(
                partial(tv.apply, held, recipe, maps=False), copy, partial(store, recipe), repeats=2
            )
            row(name, *times, times[2] / (times[0] + times[1]))


def frames():
    series = np.tile(samples.cells().image.data[:16, :32, :32], (256, 1, 1))
    apply = partial(tv.apply, recipe=tv.denoise(series, axes="TYX").recipe, axes="TYX", maps=False)
    chunked = da.from_array(series, (1, 32, 32))
    with tempfile.TemporaryDirectory() as folder:
        tv.io.write(Path(folder, "in.tif"), tv.io.Image(series, "TYX"))

        def convert(name):
            image = tv.io.read(Path(folder, "in.tif"))
            tv.io.write(Path(folder, name), apply(image.data), like=image, overwrite=True)

        ways = {
            "in memory": partial(apply, series),
            "TIFF to TIFF": partial(convert, "out.tif"),
            "TIFF to OME-Zarr": partial(convert, "out.zarr"),
            "a dask array with a chunk for each frame": lambda: apply(chunked).image.compute(),
            "its square root, for comparison": np.sqrt(chunked).compute,
        }
        table("4096 frames of 32^2", "seconds")
        for way, seconds in zip(ways, fastest(*ways.values(), repeats=3), strict=True):
            row(way, seconds)


def graph():
    vast = zarr.create_array({}, shape=(8192,) * 3, chunks=CHUNKS, dtype="u2")
    recipe = tv.denoise(samples.cells().image.data).recipe
    start = time.perf_counter()
    lazy = tv.apply(vast, recipe).image
    built = time.perf_counter()
    lazy.blocks[0, 0, 0].compute()
    table("Array", "blocks", "graph built (s)", "first block (s)")
    row(
        f"{vast.nbytes / 1e12:.1f} TB", lazy.npartitions, built - start, time.perf_counter() - built
    )


if __name__ == "__main__":
    run([working, large, movie, overhead, frames, graph])
