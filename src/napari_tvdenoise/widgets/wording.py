"""What the panel says, in a biologist's words. Nothing here touches Qt."""

from collections.abc import Iterable
from typing import NamedTuple

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io._metadata import RICIAN
from napari_tvdenoise.models import BY_NAME
from napari_tvdenoise.noise.correlation import is_correlated_in_plane, plane_lags
from napari_tvdenoise.noise.estimation.estimator import CORRELATED, WHITE
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.widgets.session import Settings

_NOISES = {
    "gaussian": "Plain noise",
    "poisson-gaussian": "Photon noise",
    "rician": "MRI noise",
    "measured": "Detector noise",
}
_NO_GAIN = 0.05
_SHORTEST_WAIT = 2.0
"""The seconds of work after which the time left is worth saying, and can be told."""


class Offer(NamedTuple):
    """A button under the news."""

    text: str
    help: str


_GRAIN = (
    "A grain that spans several pixels may be noise, or the specimen's texture. Look at the "
    "result, and press this to try the other answer."
)
OFFERS = {
    WHITE: Offer("The grain is specimen: keep it", _GRAIN),
    CORRELATED: Offer("The grain is noise: remove it", _GRAIN),
}
"""For each other answer to whether the noise is correlated."""
DISCARD = Offer("Delete the unfinished store", "It cannot be resumed after that.")
GUESSED = "The axes were a guess. Check them, and the voxel size, and run again if need be."


def summary(recipe: Recipe, removed: float | None) -> str:
    """Say what was found and what was done, given the share of the noise that goes."""
    if recipe.task == "decompose":
        return "Split into a cartoon and a texture."
    noises = [channel.noise for channel in recipe.channels if channel.noise]
    if not noises:
        return f"{BY_NAME[recipe.model].title}, with your parameters."
    kinds = {_NOISES.get(noise.kind, "Noise") for noise in noises if noise.sigma}
    if not kinds:
        return "Nothing was changed."
    found = kinds.pop() if len(kinds) == 1 else "Noise of several kinds"
    if any(is_correlated_in_plane(plane_lags(x.correlation, recipe.smooth)) for x in noises):
        found = f"{found.replace('Plain noise', 'Noise')} with a coarse grain"
    if recipe.task == "deblur":
        return f"{found}; sharpened as far as it allows."
    if removed is None:
        return f"{found}, treated as the recipe says."
    amount = "nearly all" if removed > 0.97 else f"about {5 * round(20 * removed)}%"
    return f"{found}; {amount} of it removed."


def headline(recipes: Iterable[Recipe]) -> str:
    """Return the first words after a run."""
    return "Check the result." if any(recipe.warnings for recipe in recipes) else "Done."


def on_rician(settings: Settings) -> tuple[str, ...]:
    """Point out a kind of noise that the file tells of, and that cannot be detected."""
    is_measured = (
        isinstance(settings.model, str) and not settings.recipe and "noise" not in settings.keywords
    )
    if not (settings.image.metadata.is_magnitude and settings.task == "denoise" and is_measured):
        return ()
    return (f"{RICIAN} To remove that, choose Rician under Noise and back end.",)


def forecast(gain: float | None, for_measuring: bool) -> str:
    """Say what the neighbouring frames are worth, if that is known."""
    if gain is None:
        return "They should help, but the noise is too uncertain to say how much."
    if gain < _NO_GAIN:
        return "No gain expected from them here."
    if for_measuring:
        return f"Expected gain: {gain:.1f} dB, less what giving intensities back costs."
    return f"Expected gain: {gain:.1f} dB, or {100 * (1 - 10 ** (-gain / 20)):.0f}% less error."


def distinction(settings: Settings, recipe: Recipe) -> str:
    """Return the words that tell a run from others on the same layer."""
    keywords = settings.keywords
    parts = [recipe.model]
    if settings.recipe:
        parts.append("from a recipe")
    elif settings.model is None:
        parts = [f"scale {settings.scale:g}"]
    elif isinstance(settings.model, str):
        parts.append(f"strength {settings.strength:g}")
    else:
        parts.append("by hand")
    noise = keywords.get("noise")
    parts += [str(getattr(noise, "kind", noise))] * bool(noise)
    axes = settings.image.axes
    parts += [f"as {axes}"] * (len(axes.removesuffix("S")) > 2)
    if settings.is_open and recipe.smooth[0] not in SPACE:
        parts.append("with neighbouring frames")
    elif set(recipe.smooth) != set(axes) & set(SPACE):
        parts.append(f"along {recipe.smooth}")
    parts += ["for measuring"] * recipe.preserve_flux
    parts += [{"mask": "in a region", "guide": "guided"}[k] for k in settings.arrays if k != "psf"]
    return ", ".join(parts)


def time_left(seconds: float, done: float, rest: float) -> str:
    """Say how long the `rest` will take, if a share was `done` in some seconds."""
    if seconds < _SHORTEST_WAIT or done <= 0:
        return ""
    left = seconds * rest / done
    if left < 90:
        return f"About {max(5 * round(left / 5), 5)} seconds left."
    if left < 5400:
        return f"About {round(left / 60)} minutes left."
    return f"About {left / 3600:.1f} hours left."
