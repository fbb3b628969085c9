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
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.psf import GaussianPSF
from napari_tvdenoise.recipe import Recipe, Task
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
from napari_tvdenoise.widgets.session import Outlines, Settings

_NOISES = {
    "Find out": "auto",
    "Gaussian": "gaussian",
    "Photon (Poisson-Gaussian)": "poisson-gaussian",
    "Rician (magnitude MRI)": "rician",
}
_SMOOTHING = {"As a volume": "ZYX", "Slice by slice": "YX", "Across time too": "TZYX"}


def state_of(layer: Any) -> dict[str, Any]:
    """Return a layer's keywords."""
    state: dict[str, Any] = layer.as_layer_data_tuple()[1]
    return state


class NoiseFields:
    """What the user knows of the noise. Whatever is left empty is measured."""

    def __init__(self) -> None:
        self.kind = choice(
            "noise",
            "The kind of noise. Magnitude MRI is Rician, which is not detected by itself.",
            list(_NOISES.items()),
            "noise",
        )
        self.sigma = Number(
            "sigma", "The noise's standard deviation.", "intensity", empty="measured"
        )
        self.gain = Number(
            "gain", "The rise in intensity for one photon.", "intensity", empty="measured"
        )
        self.offset = Number(
            "offset", "The intensity with no light. Used with a gain.", "intensity", empty="0"
        )
        self.read = Number(
            "read noise", "The noise with no light. Used with a gain.", "intensity", empty="0"
        )
        self.fields = [self.kind, self.sigma, self.gain, self.offset, self.read]
        self.kind.changed.connect(self.refresh)

    def refresh(self) -> None:
        """Show the numbers that the kind of noise has."""
        self.sigma.visible = self.kind.value in ("gaussian", "rician")
        for field in (self.gain, self.offset, self.read):
            field.visible = self.kind.value == "poisson-gaussian"

    def value(self) -> str | Noise:
        """Return the ``noise`` keyword."""
        kind = self.kind.value
        if kind == "poisson-gaussian" and (gain := self.gain.number()) is not None:
            return Noise(kind, 0.0, gain, self.offset.number() or 0.0, self.read.number() or 0.0)
        if kind in ("gaussian", "rician") and (sigma := self.sigma.number()) is not None:
            return Noise(kind, sigma)
        return str(kind)


class BlurFields:
    """The point spread function: a layer, or a Gaussian's widths."""

    def __init__(self, viewer: Any) -> None:
        self.layer = layer_choice(
            viewer,
            (layers.Image,),
            "PSF layer",
            "A measured point spread function, centred, with the image's voxel size. "
            "With none, the blur is a Gaussian.",
            "psf",
        )
        self.sigmas = {
            a: Number(f"blur {a}", f"The Gaussian's standard deviation along {a}.", value=1.5)
            for a in SPACE
        }
        self.physical = choice(
            "blur unit",
            "Whether the widths are in pixels, or in the unit of the voxel size.",
            [("pixels", False), ("as the voxel size", True)],
            "blur_unit",
        )
        self.non_negative = tick(
            "Never below zero", "Keep the result at or above zero.", name="non_negative"
        )
        self.fields = [self.layer, *self.sigmas.values(), self.physical, self.non_negative]

    def refresh(self, smoothed: str, unit: str) -> None:
        """Show the widths that apply."""
        self.physical.visible = gaussian = self.layer.value is None
        for axis, field in self.sigmas.items():
            field.visible = gaussian and axis in smoothed
            field.show_unit(unit if self.physical.value else "pixels")

    def gaussian(self, image: Image, smoothed: str) -> GaussianPSF:
        """Return the Gaussian, in pixels along each of the image's axes."""
        sizes = known_spacing(image) if self.physical.value else {}
        return GaussianPSF(
            [
                (self.sigmas[a].number() or 0.0) / sizes.get(a, 1.0)
                if a in smoothed and a in SPACE
                else 0.0
                for a in image.axes
            ]
        )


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
        self.main = group(self.layer, *first, *self.blur.fields * (task == "deblur"))
        self.image = group(
            self.axes, self.smooth, *self.sizes.values(), self.region, self.guide, self.couple
        )
        self.solver = group(*self.noise.fields * (task != "decompose"), self.backend)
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
        self.model.enabled = self.scale.enabled = self.recipe is None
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
        }
        keywords |= {k: v for k, v in optional.items() if v not in ("auto", "numba", False)}
        used = {k: v for k, v in self.companions().items() if v is not None}
        arrays = {name: _array_of(other, layer, image) for name, other in used.items()}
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


def _array_of(other: Any, layer: Any, image: Image) -> Any:
    """Return another layer's pixels, or its shapes in the pixels of `layer`."""
    if not isinstance(other, layers.Shapes):
        return full_resolution(other.data, other.multiscale)
    polygons = []
    for points, kind in zip(other.data, other.shape_type, strict=True):
        if kind == "ellipse":  # Given by the corners of its box.
            angles = np.linspace(0, 2 * np.pi, 128)[:, None]
            radii = (points[1] - points[0]) / 2, (points[2] - points[1]) / 2
            points = points.mean(axis=0) + np.cos(angles) * radii[0] + np.sin(angles) * radii[1]
        if kind not in ("line", "path"):
            world = np.array([other.data_to_world(point) for point in points])
            padded = np.pad(world, [(0, 0), (max(layer.ndim - other.ndim, 0), 0)])
            polygons.append(np.array([layer.world_to_data(point) for point in padded]))
    if not polygons:
        raise ValueError(f"The region {other.name!r} has no rectangle, ellipse or polygon yet.")
    return Outlines(tuple(image.data.shape), tuple(polygons))
