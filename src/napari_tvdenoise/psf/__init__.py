"""What the optics did: one file for each source of a point spread function."""

from napari_tvdenoise.psf.beads import MeasuredPSF
from napari_tvdenoise.psf.fitting import Blur, PSFArgument, read_psf
from napari_tvdenoise.psf.gaussian import GaussianPSF
from napari_tvdenoise.psf.microscope import MicroscopePSF

__all__ = ["Blur", "GaussianPSF", "MeasuredPSF", "MicroscopePSF", "PSFArgument", "read_psf"]
