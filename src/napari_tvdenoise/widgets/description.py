"""The fields that describe one layer. They show its `LayerState`, and write edits back."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from magicgui import widgets
from napari import layers

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.io._units import SYMBOLS
from napari_tvdenoise.widgets.blurs import stated
from napari_tvdenoise.widgets.choices import are_frames, image_in, named_smoothing, series_in
from napari_tvdenoise.widgets.degradation import BlurFields, NoiseFields
from napari_tvdenoise.widgets.fields import Number, choice, layer_choice, tick, tip
from napari_tvdenoise.widgets.guesses import AxisButtons
from napari_tvdenoise.widgets.state import array_in, axes_in, state_of

_SMOOTHING = {
    "As a volume": "ZYX",
    "Depth as the data suggest": "auto",
    "Slice by slice": "YX",
    "Time as if it were space": "TZYX",
}
_COUPLING = {"Colours together, channels apart": "auto", "All together": True, "All apart": False}
_ALWAYS_TOLD = "axes", "neighbours", "microscope"
"""The fields whose usual value depends on the layer."""
_NEVER_SHARED = "emission", "excitation"
_BASES = {"file": "From the file: ", "guess": "A guess: "}


class Description(ABC):
    """Axes, voxel size, companions, noise and blur."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._layer: Any = None
        self.has_series = False
        self._filling = False
        self.axes = widgets.LineEdit(
            name="axes",
            tooltip=tip(
                "One letter for each axis: T time, C channel, Z depth, Y and X the plane, "
                "S colour. Correct it if the guess is wrong."
            ),
        )
        self.buttons = AxisButtons(partial(self.tell, "axes"))
        self.reading = self.buttons.reading
        self.smooth = choice(
            "smooth",
            "A volume borrows from neighbouring slices, which is usually better. "
            "If its voxel size is unknown, let the data suggest how much.",
            list(_SMOOTHING.items()),
            "smooth",
        )
        self.sizes = {
            a: Number(f"voxel {a}", f"The size of a voxel along {a}, from the layer or its file.")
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
        self.couple = choice(
            "channels",
            "For the channels or colours within one layer. Together they are cleaner, "
            "but one may show faintly in another.",
            list(_COUPLING.items()),
            "couple_channels",
        )
        self.neighbours = tick(
            "Use neighbouring frames",
            "Much cleaner, unless the scene jumps. Untick it if you will study the "
            "fluctuations from frame to frame. It needs the usual choice under smooth.",
            name="neighbours",
        )
        self.noise, self.blur = NoiseFields(), BlurFields(viewer)
        self.geometry = [
            self.axes,
            self.smooth,
            *self.sizes.values(),
            self.region,
            self.guide,
            self.couple,
        ]
        every: list[Any] = [*self.geometry, self.neighbours, *self.noise.fields, *self.blur.fields]
        self._fields = {field.name: field for field in every}
        self._defaults = {name: field.value for name, field in self._fields.items()}
        self._of_layers = self.region.name, self.guide.name, self.blur.layer.name
        for name, field in self._fields.items():
            field.changed.connect(partial(self._edited, name))

    @abstractmethod
    def sources(self) -> list[Any]:
        """Return the layers that a run would take."""

    @abstractmethod
    def refresh(self) -> None:
        """Act on an edit."""

    def told(self, fields: list[Any]) -> list[str]:
        """Return the labels of those of some fields that are not at their defaults."""
        told = state_of(self._layer).told if self._layer is not None else {}
        return [
            f.label or f.text
            for f in fields
            if f.name in told and f.value is not None and not f.native.isHidden()
        ]

    def tell(self, name: str, value: Any) -> None:
        """Set a field for the layer on show, and for sources of its shape, as in a composite."""
        if self._layer is None:
            return
        shape = array_in(self._layer).shape
        fellows = [x for x in self.sources() if x is not None and array_in(x).shape == shape]
        is_shared = self._layer in fellows and name not in _NEVER_SHARED
        for layer in fellows if is_shared else [self._layer]:
            told = state_of(layer).told
            told[name] = getattr(value, "unique_id", value)
            if value == self._defaults[name] and name not in _ALWAYS_TOLD:
                del told[name]
        self.refresh()

    def _edited(self, name: str, value: Any) -> None:
        if not self._filling:
            self.tell(name, value)

    def show(self, layer: Any) -> None:
        """Fill the fields from a layer's state, and show those that apply."""
        self._layer, self._filling = layer, True
        try:
            self._fill(layer)
        finally:
            self._filling = False

    def _fill(self, layer: Any) -> None:
        values, unit = dict(self._defaults), ""
        self.has_series = False
        values["axes"], basis = ("", "layer") if layer is None else axes_in(layer)
        try:
            image = image_in(layer)
        except ValueError as error:
            self.buttons.show(str(error))
        else:
            sides = dict(zip(image.axes, image.data.shape, strict=True))
            listed = " × ".join(f"{a} {side}" for a, side in sides.items())
            offered = sides if basis in ("guess", "user") else {}
            self.buttons.show(_BASES.get(basis, "Read as ") + listed, offered, basis == "guess")
            named = next((image.units[a] for a in SPACE if a in image.units), "")
            unit = SYMBOLS.get(named, "any unit")
            values |= {f"voxel {a}": f"{s:.9g}" for a, s in known_spacing(image).items()}
            values |= stated(image)
            self.has_series, values["neighbours"] = bool(series_in(image)), are_frames(layer, image)
        values |= {} if layer is None else state_of(layer).told
        present = {other.unique_id: other for other in self._viewer.layers}
        for name in self._of_layers:
            self._fields[name].reset_choices()
            other = present.get(values[name])
            values[name] = other if other in self._fields[name].choices else None
        for name, field in self._fields.items():
            if field.value != values[name]:  # Setting text anew would move the cursor.
                field.value = values[name]
        axes = values["axes"].upper()
        for axis, field in self.sizes.items():
            field.visible = axis in axes
            field.show_unit(unit)
        self.noise.refresh()
        smoothed = named_smoothing(values, axes)
        self.neighbours.enabled = smoothed is None
        self.blur.refresh("".join(a for a in smoothed or SPACE if a in axes), unit)
