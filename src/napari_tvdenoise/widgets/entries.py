"""The widgets that napari.yaml names: one for each task, and one for each model."""

from napari_tvdenoise.models import BY_NAME
from napari_tvdenoise.widgets.panels.panel import Panel


class Denoise(Panel):
    """Remove noise, with any model."""


class Deblur(Panel):
    """Undo a known blur."""

    task = "deblur"


class Decompose(Panel):
    """Split an image into cartoon and texture."""

    task = "decompose"


class Destripe(Panel):
    """Remove stripes."""

    task = "destripe"


_FOR_MODELS = {
    model.__name__: type(model.__name__, (Panel,), {"only": model, "__module__": __name__})
    for model in BY_NAME.values()
}


def __getattr__(name: str) -> type[Panel]:
    """Return the widget of the model whose class has this name."""
    if name not in _FOR_MODELS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _FOR_MODELS[name]
