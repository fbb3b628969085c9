"""Take an image's recipe apart for the layers of its channels, and put it together again."""

from collections.abc import Sequence

from napari_tvdenoise.recipe import Recipe

_WITHOUT_EFFECT = {"axes", "channels", "overlap", "strength", "software", "notes", "warnings"}
"""The fields in which the recipes of one image's channels may differ."""


def for_channels(recipe: Recipe, numbers: Sequence[int], axes: str) -> Recipe:
    """Return the part of a recipe that is for some channels, as an image with these axes.

    A recipe whose channels depend on one another has no such part, and is returned whole.
    """
    if recipe.couple_channels or any(channel.mixed for channel in recipe.channels):
        return recipe
    serves_all = len(recipe.channels) == 1
    if not serves_all and max(numbers) >= len(recipe.channels):
        return recipe
    channels = recipe.channels if serves_all else tuple(recipe.channels[k] for k in numbers)
    return recipe.model_copy(update={"axes": axes, "channels": channels})


def joined(recipes: Sequence[Recipe], axes: str) -> Recipe | None:
    """Return one recipe for the channels that each of some is for, if one can express them all."""
    first = recipes[0]
    if any(len(recipe.channels) > 1 for recipe in recipes):
        is_whole = len(first.channels) == len(recipes) and all(x == first for x in recipes)
        return first.model_copy(update={"axes": axes}) if is_whole else None
    shared = first.model_dump(exclude=_WITHOUT_EFFECT)
    if any(recipe.model_dump(exclude=_WITHOUT_EFFECT) != shared for recipe in recipes):
        return None
    overlaps = zip(*(recipe.overlap for recipe in recipes), strict=True)
    update = {
        "axes": axes,
        "channels": tuple(recipe.channels[0] for recipe in recipes),
        "overlap": tuple(map(max, overlaps)),
        "notes": tuple(dict.fromkeys(x for recipe in recipes for x in recipe.notes)),
        "warnings": tuple(dict.fromkeys(x for recipe in recipes for x in recipe.warnings)),
    }
    return first.model_copy(update=update)
