"""The kinds of noise. A new one is a file here, and its name in the import below."""

from napari_tvdenoise.noise.kind import KINDS
from napari_tvdenoise.noise.kinds import gaussian, measured, photons, rician

__all__ = ["KINDS", "gaussian", "measured", "photons", "rician"]
