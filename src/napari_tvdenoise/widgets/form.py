"""The fields that say what to do, and the settings that they add up to."""

import inspect
from collections.abc import Hashable
from typing import Any

import numpy as np
from magicgui import widgets
from napari import layers
from psygnal import Signal
from pydantic import TypeAdapter

from napari_tvdenoise import api
from napari_tvdenoise.io import Image
from napari_tvdenoise.io._image import known_spacing, resized
from napari_tvdenoise.io._units import SYMBOLS
from napari_tvdenoise.layout import SPACE, read_axes, read_spacing
from napari_tvdenoise.models import BY_NAME, Model
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.widgets.degradation import BlurFields, NoiseFields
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
from napari_tvdenoise.widgets.geometry import OURS, axes_of, full_resolution, image_of
from napari_tvdenoise.widgets.regions import array_of
from napari_tvdenoise.widgets.session import Settings

_SMOOTHING = {"As a volume": "ZYX", "Slice by slice": "YX", "Across time too": "TZYX"}


def state_of(layer: Any) -> dict[str, Any]:
    """Return a layer's keywords."""
    state: dict[str, Any] = layer.as_layer_data_tuple()[1]
    return state


class Form:
    """All the fields that pixels depend on, in the groups in which a panel shows them."""

    changed = Signal()

    def __init__(self, viewer: Any, task: Task, only: type[Model] | None) -> None:
        self._task, self._only = task, only
        self._edits = 0
        self._sized_for: Hashable = None
        self._watched: list[Any] = []
        self.recipe: Recipe | None = None
        """A loaded recipe, which takes the place of the survey."""

        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "layer",
            "The image to work on. Select several layers to run them in one go.",
            "layer",
            optional=False,
        )
        able = [m for m in BY_NAME.values() if task != "deblur" or m.deblurs]
        models = (
            [(only.title, only.name)]
            if only
            else [("Automatic", "auto"), *((m.title, m.name) for m in able)]
        )
        self.model = choice(
            "model",
            "Automatic tries the best models on your image, and picks one.",
            models,
            "model",
        )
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
            value=api.TEXTURE_SCALE,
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
        self.outliers = choice(
            "hot pixels",
            "Hot and dead pixels and cosmic rays. Automatic mends those that the noise cannot "
            "explain. Mending all of them would remove single photons too.",
            [("Automatic", "auto"), ("Mend all", True), ("Leave as they are", False)],
            "outliers",
        )
        self.blur, self.noise = BlurFields(viewer), NoiseFields()

        self.axes = widgets.LineEdit(
            name="axes",
            tooltip=tip(
                "One letter for each axis: T time, C channel, Z depth, Y and X the plane, "
                "S colour. Correct it if the guess is wrong."
            ),
        )
        self.reading = message()
        self.smooth = choice(
            "smooth",
            "A volume borrows from neighbouring slices, which is usually better. "
            "Frames of a movie are kept apart unless you say.",
            list(_SMOOTHING.items()),
            "smooth",
        )
        self.sizes = {
            a: Number(f"voxel {a}", f"The size of a voxel along {a}, taken from the layer.")
            for a in SPACE
        }
        self.region = layer_choice(
            viewer,
            (layers.Labels, layers.Shapes),
            "region",
            "Work only inside these labels or shapes. A shape counts in every slice.",
            "region",
        )
        self.guide = layer_choice(
            viewer,
            (layers.Image,),
            "guide",
            "A cleaner image of the same scene, whose edges are followed.",
            "guide",
        )
        self.couple = tick(
            "Channels share their edges",
            "For the channels or colours within one layer.",
            name="couple_channels",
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

        first = [self.scale] if task == "decompose" else [self.model, self.strength]
        self.main = group(
            self.layer,
            *first,
            *[self.flux] * (task == "denoise"),
            *self.blur.fields * (task == "deblur"),
        )
        self.image = group(
            self.axes, self.smooth, *self.sizes.values(), self.region, self.guide, self.couple
        )
        self.solver = group(
            *[*self.noise.fields, self.outliers] * (task != "decompose"), self.backend
        )
        self.written = group(self.by_hand, *self.parameters.values())
        self.layer.changed.connect(self._take_from_layer)
        for box in (self.main, self.image, self.solver, self.written):
            box.changed.connect(self._refresh)
        self.model.changed.connect(self._explain_model)
        self._explain_model()
        self._take_from_layer()

    def _explain_model(self) -> None:
        kind = BY_NAME.get(self.model.value)
        text = (
            inspect.cleandoc(kind.__doc__ or "").splitlines()[0]
            if kind
            else "Tries the best models on your image, and picks one."
        )
        self.model.tooltip = tip(text)

    def _take_from_layer(self, *_: object) -> None:
        if (layer := self.layer.value) is not None:
            self.axes.value = axes_of(state_of(layer))
            self.noise.kind.value = layer.metadata.get(OURS, {}).get("noise", self.noise.kind.value)
        self._sized_for = None
        self._refresh()

    def _touch(self, *_: object) -> None:
        self._edits += 1
        self._refresh()

    def _refresh(self, *_: object) -> None:
        """Show the fields that apply, and follow the layers that are in use."""
        used = [
            x.value
            for x in (self.layer, self.region, self.guide, self.blur.layer)
            if x.value is not None
        ]
        self.release()
        self._watched = [
            x.events[e] for x in used for e in ("data", "paint", "scale") if e in x.events
        ]
        for emitter in self._watched:
            emitter.connect(self._touch)
        unit = self._fill_sizes()
        for axis, field in self.sizes.items():
            field.visible = axis in self.axes.value.upper()
        if self._task == "deblur":
            self.blur.refresh(self._smoothed(self.axes.value.upper()), unit)
        if self._task != "decompose":
            self.noise.refresh()
        for field in self.parameters.values():
            field.enabled = self.by_hand.value
        for settled in (self.model, self.scale, self.flux, self.outliers):
            settled.enabled = self.recipe is None
        self.strength.enabled = self.recipe is None and not self.by_hand.value
        self.changed.emit()

    def _fill_sizes(self) -> str:
        """Take the voxel size from the layer if that or its reading changed; return the unit."""
        try:
            image = self._image(self.layer.value)
        except ValueError as error:
            self.reading.value = str(error)
            return ""
        unit = SYMBOLS.get(
            next((image.units[a] for a in SPACE if a in image.units), ""), "any unit"
        )
        sides = zip(image.axes, image.data.shape, strict=True)
        self.reading.value = "Read as " + " × ".join(f"{a} {side}" for a, side in sides)
        if (now := (image.axes, *image.spacing.items())) != self._sized_for:
            self._sized_for = now
            for axis, field in self.sizes.items():
                with field.changed.blocked():
                    field.put(image.spacing.get(axis, 1.0))
                field.show_unit(unit)
        return unit

    def _image(self, layer: Any) -> Image:
        if layer is None:
            raise ValueError("Open an image, or a sample from File > Open Sample.")
        data, state = full_resolution(layer.data, layer.multiscale), state_of(layer)
        # Of several layers, those unlike the chosen one are read by their own labels.
        chosen = self.layer.value
        alike = (layer.ndim, layer.rgb) == (chosen.ndim, chosen.rgb)
        axes = read_axes(self.axes.value.strip() if alike else axes_of(state), tuple(data.shape))
        return image_of(data, state, axes)

    def _smoothed(self, axes: str) -> str:
        return "".join(a for a in self.smooth.value if a in axes)

    def release(self) -> None:
        """Stop listening to layers."""
        for emitter in self._watched:
            emitter.disconnect(self._touch)

    def follow(self, recipe: Recipe | None) -> None:
        """Follow a recipe, or go back to the fields."""
        self.recipe = recipe
        self._refresh()

    def settings(self, layer: Any) -> Settings:
        """Return what the fields ask for a layer, or raise a `ValueError` to show."""
        image, chosen = self._image(layer), self.layer.value
        if np.array_equal(layer.scale, chosen.scale):
            typed = {a: f.number() for a, f in self.sizes.items() if a in image.axes}
            sizes = read_spacing({a: s for a, s in typed.items() if s is not None}, image.axes)
            image = resized(
                image,
                {
                    a: s
                    for a, s in sizes.items()
                    if not np.isclose(s, image.spacing.get(a, 1), 1e-8, 0)
                },
            )
        smoothed = self._smoothed(image.axes)
        model = None if self._task == "decompose" else self._model()
        keywords: dict[str, Any] = {"smooth": smoothed or None, "spacing": known_spacing(image)}
        optional = {
            "noise": self.noise.value() if isinstance(model, str) else "auto",
            "couple_channels": self.couple.value,
            "backend": self.backend.value,
            "non_negative": self.blur.non_negative.value,
            "preserve_flux": self.flux.value,
        }
        keywords |= {k: v for k, v in optional.items() if v not in ("auto", "numba", False)}
        if self.outliers.value != "auto":
            keywords["outliers"] = self.outliers.value
        used = {k: v for k, v in self.companions().items() if v is not None}
        arrays = {name: array_of(other, layer, image) for name, other in used.items()}
        if self._task == "deblur" and "psf" not in arrays:
            keywords["psf"] = self.blur.gaussian(image, smoothed)
        return Settings(
            self._task,
            image,
            (layer.unique_id, self._edits, *((k, v.unique_id) for k, v in used.items())),
            model,
            round(self.strength.value, 4) if isinstance(model, str) else 1.0,
            round(self.scale.value, 4),
            keywords,
            arrays,
            # napari shows an alpha channel rightly only in the source's own type.
            "same" if layer.rgb and image.data.shape[-1] == 4 else None,
            self.recipe,
        )

    def companions(self) -> dict[str, Any]:
        """Return the layers, or None, that stand for ``guide``, ``mask`` and ``psf``."""
        return {"guide": self.guide.value, "mask": self.region.value, "psf": self.blur.layer.value}

    def _model(self) -> str | Model:
        if not (self._only and self.by_hand.value):
            return str(self.model.value)
        given = {
            k: f.value.strip().replace(",", ".") if isinstance(f, Number) else f.value
            for k, f in self.parameters.items()
        }
        return TypeAdapter(self._only).validate_python({k: v for k, v in given.items() if v != ""})
