from . import io, metrics, models
from .api import Result, apply, deblur, decompose, denoise, estimate_noise
from .noise import Noise
from .psf import GaussianPSF, MeasuredPSF, MicroscopePSF
from .recipe import Recipe

__version__: str

__all__ = [
    "GaussianPSF",
    "MeasuredPSF",
    "MicroscopePSF",
    "Noise",
    "Recipe",
    "Result",
    "apply",
    "deblur",
    "decompose",
    "denoise",
    "estimate_noise",
    "io",
    "metrics",
    "models",
]
