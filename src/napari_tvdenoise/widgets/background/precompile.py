"""Compile the kernels while the user is still looking at the panel."""

import threading
from functools import cache, partial

import numpy as np

from napari_tvdenoise import api
from napari_tvdenoise.arrays.lazy import LazyArray
from napari_tvdenoise.widgets.background.threads import start_thread

_SHAPES = {2: (64, 64), 3: (12, 32, 32)}


@cache
def precompile(model: str, ndim: int) -> threading.Thread:
    """Start a calibration of a little noise, which needs the kernels that a real one will."""
    noise = np.random.default_rng(0).normal(size=_SHAPES[ndim])
    # A lazy image is calibrated, and no more.
    return start_thread(partial(api.denoise, LazyArray.holding(noise), model, workers=1))
