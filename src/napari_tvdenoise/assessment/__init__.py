"""Find out what a recipe does to an image, on a bounded sample of it.

Each function takes a `Source`, which `api.arguments.source_for` makes from an array and a recipe.

- `assess_recipe` gives the whole `Assessment`, and `gist` its essence for a fraction of the time.
- `inspect` gives the warnings and notes for an image that the recipe was not made on.
- `measure_noise` gives the points of each channel's noise level function, for a plot.
"""

from napari_tvdenoise.assessment.fit import measure_noise
from napari_tvdenoise.assessment.remarks import inspect
from napari_tvdenoise.assessment.summary import Assessment, assess_recipe, gist

__all__ = ["Assessment", "assess_recipe", "gist", "inspect", "measure_noise"]
