"""What each part of the automatic mode earns, on the simulated images that it is there for.

python benchmarks/ablation.py
"""

from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from common import rms, row, table
from simulation import draw

import napari_tvdenoise as tv
from napari_tvdenoise.calibration import alternatives, hyperparameters, risk
from napari_tvdenoise.noise.estimation import autocorrelation, distribution, spectra

SEEDS = range(10000, 10024)


def returning(value):
    return lambda *_: value


def first(value, *_):
    return value


# Each part's owner and name, what stands in for it, and the draws that it is tried on.
PARTS = {
    "noise correlated in a plane": (autocorrelation, "is_noise", returning(False), "zero-filled"),
    "the tests against texture": (autocorrelation, "is_noise", returning(True), "white"),
    "the spectrum on the specimen": (autocorrelation, "on_specimen", lambda _, s, *__: s, "CT"),
    "correlation along lines": (autocorrelation, "_WEAKEST_ALONG_LINES", 1, "line-correlated"),
    "banding": (autocorrelation, "with_banding", first, "banded"),
    "differences between planes": (spectra, "_UNLIKE", 1, "demosaicked", "TYX"),
    "heavy tails": (distribution, "has_heavy_tails", returning(False), "sCMOS"),
    "their Stein kernel": (risk, "tail_weights", returning(1), "sCMOS"),
    "a non-stationary level": (distribution, "non_stationarity", returning(0), "non-stationary"),
    "hyperparameters besides the level": (hyperparameters, "_OTHER_RANGE", (0, 0), "photon"),
    "the other two models": (alternatives, "with_best_model", first, "white"),
}


def losses(part):
    """Return in dB what each draw loses without a part."""
    owner, name, stand_in, detector, *axes = PARTS[part]
    found = []
    for seed in SEEDS:
        case = draw(seed, detector=detector, axes=axes[0] if axes else "YX")

        def error(case=case):
            return rms(tv.denoise(case.noisy, axes=case.axes, workers=1).image - case.truth)

        with mock.patch.object(owner, name, stand_in):
            without = error()
        found.append(20 * np.log10(without / error()))
    return found


if __name__ == "__main__":
    table("Without", "on", "mean loss", "greatest")
    with ProcessPoolExecutor() as pool:
        for part, found in zip(PARTS, pool.map(losses, PARTS), strict=True):
            row(part, ", ".join(PARTS[part][3:]), np.mean(found), max(found))
