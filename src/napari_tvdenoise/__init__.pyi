from . import io, metrics, models
from .api import Result, apply, assess, deblur, decompose, denoise, destripe, estimate_noise
from .assessment import Assessment
from .noise import Noise
from .psf import GaussianPSF, MeasuredPSF, MicroscopePSF
from .recipe import Recipe

__version__: str

__all__ = [
    "Assessment",
    "GaussianPSF",
    "MeasuredPSF",
    "MicroscopePSF",
    "Noise",
    "Recipe",
    "Result",
    "apply",
    "assess",
    "deblur",
    "decompose",
    "denoise",
    "destripe",
    "estimate_noise",
    "io",
    "metrics",
    "models",
]
