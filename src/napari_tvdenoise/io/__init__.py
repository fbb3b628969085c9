"""Read and write images with their axes and geometry."""

from napari_tvdenoise.io.image import Image
from napari_tvdenoise.io.reading import read, read_recipe
from napari_tvdenoise.io.writing import write

__all__ = ["Image", "read", "read_recipe", "write"]
