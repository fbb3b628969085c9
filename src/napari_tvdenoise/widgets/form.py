"""The fields that say what to do, in the groups in which a panel shows them."""

import inspect
from collections.abc import Callable
from typing import Any

from magicgui import widgets
from napari import layers
from psygnal import Signal
from pydantic import TypeAdapter
from qtpy.QtCore import QObject

from napari_tvdenoise.api.keywords import TEXTURE_SCALE
from napari_tvdenoise.models import BY_NAME, Model
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.widgets import choices
from napari_tvdenoise.widgets.description import Description
from napari_tvdenoise.widgets.fields import (
    Number,
    choice,
    group,
    layer_choice,
    message,
    parameter_field,
    tick,
    tip,
)
from napari_tvdenoise.widgets.following import Follower
from napari_tvdenoise.widgets.session import Settings
from napari_tvdenoise.widgets.state import array_in, origin_of


class Form(Description):
    """The chosen layer with its description, and the method for any layer."""

    changed = Signal()

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        task: Task,
        only: type[Model] | None,
        failed: Callable[[Exception], None],
    ) -> None:
        super().__init__(viewer)
        self._only, self.task = only, task
        self.recipe: Recipe | None = None
        """A loaded recipe, which takes the place of the calibration."""
        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "layer",
            "The image to work on. Select several layers to run them in one go.",
            "layer",
            optional=False,
        )
        self._make_method()
        self.follower = Follower(parent, viewer, task, self.layer, self.refresh, failed)

        first = [self.scale] if task == "decompose" else [self.model, self.strength]
        self.main = group(
            self.layer,
            *first,
            *[*self.blur.fields, self.non_negative] * (task == "deblur"),
            self.dtype,
            *[self.flux, self.neighbours] * (task == "denoise"),
        )
        self.image = group(*self.geometry)
        self.solver = group(*self.noise.fields * (task != "decompose"), self.backend)
        # Fields that this task has no use for still need a parent, or they show as windows.
        self._unused = group(
            *self.blur.fields * (task != "deblur"),
            *self.noise.fields * (task == "decompose"),
            *[self.neighbours] * (task != "denoise"),
        )
        self.written = group(self.by_hand, *self.parameters.values())
        method = self.layer, self.model, self.strength, self.scale, self.flux, self.non_negative
        for field in (*method, self.dtype, self.backend, self.written):
            field.changed.connect(self.refresh)
        self.refresh()

    def _make_method(self) -> None:
        able = [m for m in BY_NAME.values() if self.task != "deblur" or m.deblurs]
        models = [("Automatic", "auto"), *((m.title, m.name) for m in able)]
        if only := self._only:
            models = [(only.title, only.name)]
        self.model = choice("model", "", models, "model")
        self.strength = widgets.FloatSlider(
            name="strength",
            label="strength (×)",
            value=1.0,
            min=0.0,
            max=3.0,
            step=0.05,
            tooltip=tip(
                "1 has the least estimated error. More is smoother, and 0 changes nothing."
            ),
        )
        self.scale = widgets.FloatSlider(
            name="scale",
            label="scale (pixels)",
            value=TEXTURE_SCALE,
            min=2.0,
            max=32.0,
            step=0.5,
            tooltip=tip("Patterns that repeat within this many pixels count as texture."),
        )
        self.flux = tick(
            "For measuring intensities",
            "Give faint objects back the summed intensity that smoothing takes from them. "
            "A little more noise stays on them.",
            name="preserve_flux",
        )
        self.gain = message("gain")
        self.non_negative = tick(
            "Never below zero", "Keep the result at or above zero.", name="non_negative"
        )
        self.dtype = choice(
            "result type",
            "Decimals keep what smoothing gains in dim images. The image's own type can be "
            "saved as PNG. Automatic gives that to colour pictures, and decimals to the rest.",
            [("Automatic", "auto"), ("As the image (for PNG)", True), ("Decimals", False)],
            "dtype",
        )
        self.backend = choice(
            "back end",
            "Numba is many times faster. NumPy runs the same formulas.",
            [("Numba", "numba"), ("NumPy", "numpy")],
            "backend",
        )
        self.by_hand = tick(
            "Set the parameters by hand",
            "Solve the model as its paper writes it, in the image's own units.",
            name="by_hand",
        )
        self.parameters = {p.name: parameter_field(p) for p in (only.parameters() if only else [])}

    def refresh(self, *_: object) -> None:
        """Show the chosen layer's description, and the fields that apply."""
        layer = self.layer.value
        self.follower.watch(self.sources())
        self.show(layer)
        kind = BY_NAME.get(self.model.value)
        self.model.tooltip = tip(
            inspect.cleandoc(kind.__doc__ or "").splitlines()[0]
            if kind
            else "Tries the best models on your image, and picks one."
        )
        self.dtype.visible = layer is not None and array_in(layer).dtype.kind in "iu"
        for field in self.parameters.values():
            field.enabled = self.by_hand.value
        for settled in (self.model, self.scale, self.flux, self.noise.outliers):
            settled.enabled = self.recipe is None
        self.strength.enabled = is_automatic = self.recipe is None and not self.by_hand.value
        self.neighbours.enabled = self.neighbours.enabled and is_automatic
        self.neighbours.visible = self.has_series
        self.changed.emit()

    def follow(self, recipe: Recipe | None) -> None:
        """Follow a recipe, or go back to the fields."""
        self.recipe = recipe
        self.refresh()

    def sources(self) -> list[Any]:
        """Return the images that the selection means, if they include the chosen one; or it."""
        chosen, present = self.layer.value, self._viewer.layers
        meant = [origin_of(layer, present) for layer in present.selection]
        selected = [layer for layer in self.layer.choices if layer in meant]
        return selected if chosen in selected else [chosen]

    def settings(self, layer: Any) -> Settings:
        """Return what is asked for a layer, or raise a `ValueError` to show."""
        method = choices.Method(
            self.task,
            None if self.task == "decompose" else self._model(),
            self.strength.value,
            self.scale.value,
            self.flux.value,
            self.non_negative.value,
            self.backend.value,
            None if self.dtype.value == "auto" else self.dtype.value,
            self.recipe,
        )
        return choices.settings_for(method, layer, self._viewer.layers)

    def companions(self) -> dict[str, Any]:
        """Return the layers that stand for the chosen one's ``guide``, ``mask`` and ``psf``."""
        return choices.companions(self.task, self.layer.value, self._viewer.layers)

    def _model(self) -> str | Model:
        if not (self._only and self.by_hand.value):
            return str(self.model.value)
        given = {
            k: f.value.strip().replace(",", ".") if isinstance(f, Number) else f.value
            for k, f in self.parameters.items()
        }
        return TypeAdapter(self._only).validate_python({k: v for k, v in given.items() if v != ""})
