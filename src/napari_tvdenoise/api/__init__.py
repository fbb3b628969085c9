"""The public functions: check the arguments, calibration, run."""

from napari_tvdenoise.api.functions import (
    apply,
    assess,
    deblur,
    decompose,
    denoise,
    destripe,
    estimate_noise,
)
from napari_tvdenoise.api.result import Result

__all__ = [
    "Result",
    "apply",
    "assess",
    "deblur",
    "decompose",
    "denoise",
    "destripe",
    "estimate_noise",
]
