"""Seeded specimens under simulated detectors: a benchmark of any size that needs no data."""

from typing import NamedTuple

import numpy as np

from simulation.detectors import DETECTORS
from simulation.specimens import SPECIMENS, as_series

SIDES = 48, 64, 96, 128, 192, 256, 384, 512
FORMS = "YX", "YX", "YX", "YX", "ZYX", "TYX"
"""The axes of a draw: two thirds are planes."""


class Draw(NamedTuple):
    """A noisy image, its expected value, and the names of what made it."""

    specimen: str
    detector: str
    axes: str
    noisy: np.ndarray
    truth: np.ndarray


def draw(seed, specimen=None, detector=None, side=None, axes=None):
    """Return one draw. What is not given is chosen by the seed."""
    rng = np.random.default_rng(seed)
    chosen = [rng.choice(list(options)) for options in (SPECIMENS, DETECTORS, SIDES, FORMS)]
    specimen, detector = specimen or str(chosen[0]), detector or str(chosen[1])
    axes = axes or str(chosen[3])
    side = side or int(chosen[2] if axes == "YX" else min(chosen[2], 128))
    depth = int(rng.integers(6, 20))
    scene = SPECIMENS[specimen](rng, (depth, side, side) if axes == "ZYX" else (side, side))
    scene = np.clip((scene - scene.min()) / (np.quantile(scene, 0.999) - scene.min()), 0, 1.5)
    if axes == "TYX":
        scene = as_series(rng, scene, depth)
    # The noise is from a twelfth of the specimen's contrast to twice that contrast.
    sigma = scene.std() * np.exp(rng.uniform(np.log(1 / 12), np.log(2)))
    noisy, truth = DETECTORS[detector](rng, scene, sigma)
    return Draw(specimen, detector, axes, 100 + 200 * noisy, 100 + 200 * truth)
