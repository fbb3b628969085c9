"""Tell whether an earlier result was made as a batch is now asked to make it."""

import math

from napari_tvdenoise.batch.options import Method
from napari_tvdenoise.calibration.automatic import AUTO
from napari_tvdenoise.recipe import Recipe, decides_alike


def conflict(recipe: Recipe, method: Method) -> str:
    """Say in a sentence how a result's recipe contradicts a method, or return ""."""
    ways = _contradictions(recipe, method)
    return f"The earlier result was made {' and '.join(ways)}, unlike what is asked now." * bool(
        ways
    )


def _contradictions(recipe: Recipe, method: Method) -> list[str]:
    """Compare what a recipe records as it was asked. What was left to calibration may differ."""
    if recipe.task != method.task:
        return [f"to {recipe.task}"]
    if method.recipe:
        return [] if decides_alike(recipe, method.recipe) else ["by another recipe"]
    keywords, ways = method.keywords, []
    if recipe.preserve_flux != bool(keywords.get("preserve_flux")):
        ways.append("for measuring" if recipe.preserve_flux else "for viewing")
    if not math.isclose(recipe.strength, keywords.get("strength", 1.0)):
        ways.append(f"at strength {recipe.strength:g}")
    model = keywords.get("model") or AUTO
    if getattr(model, "name", model) not in (AUTO, recipe.model):
        ways.append(f"by the model {recipe.model}")
    kinds = {channel.noise.kind for channel in recipe.channels if channel.noise and channel.model}
    noise = keywords.get("noise")
    features = {
        "a mask": (recipe.masked, method.mask is not None),
        "a guide": (recipe.guided, method.guide is not None),
    }
    if kinds:  # Rician noise is fitted only if it is named.
        features["Rician noise"] = "rician" in kinds, getattr(noise, "kind", noise) == "rician"
    ways += [
        f"{'with' if had else 'without'} {name}"
        for name, (had, is_asked) in features.items()
        if had != is_asked
    ]
    return ways
