"""Stripes: their power spectrum, how it is found in an image, and defective detector lines."""

from napari_tvdenoise.stripes.description import Lines, Ridge, Shading, Spectrum, Stripes

__all__ = ["Lines", "Ridge", "Shading", "Spectrum", "Stripes"]
