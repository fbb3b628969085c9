"""Whether a job ten times the size takes ten times as long, in CPU time through the command.

python benchmarks/growth.py [plate] [strip] [overwrite] [channels]
"""

import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import row, run, table
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.cli.commands import app

FIXED = "--model", "rof", "-p", "weight=9", "-p", "iterations=20"


def noise(*shape):
    return np.random.default_rng(0).integers(400, 600, shape, np.uint16)


def seconds(*words):
    start = time.process_time()
    done = CliRunner().invoke(app, ["denoise", *words, "--quiet"])
    assert done.exit_code == 0, done.output
    return time.process_time() - start


def compare(title, job, size):
    """Time a job at a tenth of a size and at that size, after a first run that warms up."""
    times = []
    for count in (size // 10, size // 10, size):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            times.append(job(count))
    row(title, *times[1:], times[2] / times[1])


def plate():
    def job(wells):
        places = [(chr(ord("A") + k // 24), str(k % 24 + 1)) for k in range(wells)]
        rows, columns = (
            [{"name": x} for x in dict.fromkeys(xs)] for xs in zip(*places, strict=True)
        )
        listed = {
            "rows": rows,
            "columns": columns,
            "wells": [{"path": "/".join(x)} for x in places],
        }
        root = zarr.open_group("in.zarr", mode="w", attributes={"ome": {"plate": listed}})
        for place in places:
            well = {"ome": {"well": {"images": [{"path": "0"}]}}}
            root.create_group("/".join(place), attributes=well)
            tv.io.write("field.zarr", tv.io.Image(noise(32, 32), "YX"))
            Path("field.zarr").rename(Path("in.zarr", *place, "0"))
        return seconds("in.zarr", "-o", "out.zarr", *FIXED)

    compare("a plate of 384 wells", job, 384)


def strip():
    def job(rows):
        tifffile.imwrite("in.tif", noise(rows, 6400), rowsperstrip=rows, compression="zlib")
        return seconds("in.tif", "-o", "out.zarr", *FIXED)

    compare("one compressed strip of 40 megapixels", job, 6400)


def overwrite():
    def job(files):
        Path("in").mkdir()
        for k in range(files):
            np.save(f"in/{k}.npy", noise(16, 16))
        seconds("in", "-o", "out", *FIXED)
        return seconds("in", "-o", "out", "--overwrite", *FIXED)

    compare("`--overwrite` over 3,000 files", job, 3000)


def channels():
    def job(count):
        tifffile.imwrite("in.ome.tif", noise(count, 32, 32), metadata={"axes": "CYX"})
        return seconds("in.ome.tif", "-o", "out.ome.tif")

    compare("1,000 channels, each calibrated", job, 1000)


if __name__ == "__main__":
    table("CPU seconds", "a tenth", "the whole", "ratio")
    run([plate, strip, overwrite, channels])
