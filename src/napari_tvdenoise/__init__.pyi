from . import io, metrics, models
from .api import apply, deblur, decompose, denoise, estimate_noise
from .noise import Noise
from .psf import GaussianPSF, MeasuredPSF, MicroscopePSF
from .recipe import Recipe
from .result import Result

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
