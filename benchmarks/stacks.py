"""How alike neighbouring planes are, in real stacks and in folders of unrelated images.

TVDENOISE_DATA=... python benchmarks/stacks.py
"""

import warnings
from collections import defaultdict
from itertools import pairwise

import numpy as np
from common import data, row, table

import napari_tvdenoise as tv
from napari_tvdenoise.batch.stacks import LEAST_CORRELATION, typical_correlation


def stacks(step):
    """Yield the planes along each axis of depth or time, or every `step`th of them."""
    folders = "microscopy/stacks", "microscopy/movies", "microscopy/blur", "medical"
    for path in sorted(x for folder in folders for x in (data() / folder).iterdir()):
        if path.name.endswith((".tif", ".nii", ".nii.gz")) or path.name.startswith("dicom"):
            image = tv.io.read(path)
            for axis in set(image.axes) & set("ZT"):
                index = [
                    slice(None) if a in "YX" + axis else side // 2
                    for a, side in zip(image.axes, image.data.shape, strict=True)
                ]
                kept = [a for a in image.axes if a in "YX" + axis]
                planes = np.moveaxis(
                    np.asarray(image.data[tuple(index)], float), kept.index(axis), 0
                )
                if len(planes) > step:
                    yield planes[::step]


def unrelated(rng):
    """Yield 50 folders of 2 to 8 pictures of one shape from each of two collections."""
    for pattern in "bsd68/*.png", "microscopy/fmd48/*_1_noisy.png":
        by_shape = defaultdict(list)
        for path in sorted(data().glob(pattern)):
            pixels = np.asarray(tv.io.read(path).data, float)
            by_shape[pixels.shape].append(pixels)
        pictures = max(by_shape.values(), key=len)
        for _ in range(50):
            yield [pictures[k] for k in rng.permutation(len(pictures))[: rng.integers(2, 9)]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table("Correlation of neighbours", "folders", "count", "least", "median", "most", "refused")
    kinds = {
        "stacks": stacks(1),
        "every third plane": stacks(3),
        "unrelated": unrelated(np.random.default_rng(0)),
    }
    for name, folders in kinds.items():
        found = np.array([typical_correlation(pairwise(planes)) for planes in folders])
        ends = (f"{x:.2f}" for x in np.percentile(found, [0, 50, 100]))
        row(name, len(found), *ends, int(np.sum(found < LEAST_CORRELATION)))
