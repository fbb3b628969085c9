"""Take an image's recipe apart for the layers of its channels, and put it together again."""

from collections.abc import Sequence

from napari_tvdenoise.recipe import Recipe

_WITHOUT_EFFECT = {"axes", "channels", "overlap", "strength", "software", "notes", "warnings"}
"""The fields in which the recipes of one image's channels may differ."""


def channels_in(recipe: Recipe) -> int:
    """Return for how many channels a recipe is. A complex one has two entries for each."""
    return len(recipe.channels) // (1 + recipe.is_complex)


def for_channels(recipe: Recipe, numbers: Sequence[int], axes: str) -> Recipe:
    """Return the part of a recipe that is for some channels, as an image with these axes.

    A recipe whose channels depend on one another has no such part, and is returned whole.
    """
    if recipe.couple_channels or any(channel.mixed for channel in recipe.channels):
        return recipe
    count, parts = channels_in(recipe), 1 + recipe.is_complex
    if count > 1 and max(numbers) >= count:
        return recipe
    taken = [0] if count == 1 else numbers
    channels = tuple(recipe.channels[parts * k + part] for k in taken for part in range(parts))
    return recipe.model_copy(update={"axes": axes, "channels": channels})


def joined(recipes: Sequence[Recipe], axes: str) -> Recipe | None:
    """Return one recipe for the channels that each of some is for, if one can express them all."""
    first = recipes[0]
    if any(channels_in(recipe) > 1 for recipe in recipes):
        is_whole = channels_in(first) == len(recipes) and all(x == first for x in recipes)
        return first.model_copy(update={"axes": axes}) if is_whole else None
    shared = first.model_dump(exclude=_WITHOUT_EFFECT)
    if any(recipe.model_dump(exclude=_WITHOUT_EFFECT) != shared for recipe in recipes):
        return None
    overlaps = zip(*(recipe.overlap for recipe in recipes), strict=True)
    update = {
        "axes": axes,
        "channels": tuple(channel for recipe in recipes for channel in recipe.channels),
        "overlap": tuple(map(max, overlaps)),
        "notes": tuple(dict.fromkeys(x for recipe in recipes for x in recipe.notes)),
        "warnings": tuple(dict.fromkeys(x for recipe in recipes for x in recipe.warnings)),
    }
    return first.model_copy(update=update)
