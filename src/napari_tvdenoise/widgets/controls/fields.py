"""The kinds of field that the panels are built from."""

import html
from collections.abc import Callable
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QComboBox, QLabel, QScrollArea, QSizePolicy, QWidget

from napari_tvdenoise.models.model import Parameter
from napari_tvdenoise.widgets.layers.conversion import PREVIEW
from napari_tvdenoise.widgets.settings.options import CONTROLS, Options

_LABEL_WIDTH = 116
MISSING = "#e69600"
"""The colour that marks a field which must be filled."""
_PRIMARY = """
QPushButton { background: #1f6fd0; color: white; font-weight: bold; padding: 6px }
QPushButton:hover { background: #3584e4 }
QPushButton:disabled { background: rgba(128, 128, 128, 70); color: gray }
"""


def tip(text: str) -> str:
    """Return a tooltip that wraps, and in which markup stays text."""
    return f"<p>{html.escape(text)}</p>"


def group(*members: Any, row: bool = False, labels: bool = True, **keywords: Any) -> Any:
    """Return some widgets in a column or a row, with no margin."""
    layout = "horizontal" if row else "vertical"
    box: Any = widgets.Container(
        widgets=members, layout=layout, labels=labels and not row, **keywords
    )
    box.margins = (0, 0, 0, 0)
    if box.labels:
        _align_labels(box.native)
        for member in members:  # magicgui narrows them all when one changes.
            member.label_changed.connect(lambda: _align_labels(box.native))
    box.native.layout().setSpacing(4)
    return box


def _align_labels(native: QWidget) -> None:
    for label in native.findChildren(QLabel):
        label.setMinimumWidth(_LABEL_WIDTH)


def button(text: str, help_text: str, action: Callable[[], object], name: str = "") -> Any:
    """Return a button."""
    made = widgets.PushButton(text=text, tooltip=tip(help_text), name=name)
    made.changed.connect(lambda: action())
    return made


def primary(made: Any) -> Any:
    """Make a button stand out, as the one that starts the work, and return it."""
    made.native.setStyleSheet(_PRIMARY)
    return made


def tick(text: str, help_text: str, value: bool = False, name: str = "") -> Any:
    """Return a check box."""
    return widgets.CheckBox(text=text, value=value, tooltip=tip(help_text), name=name)


def choice(label: str, help_text: str, choices: Any, name: str = "", **keywords: Any) -> Any:
    """Return a drop-down list that long names do not widen."""
    made = widgets.ComboBox(
        label=label, choices=choices, tooltip=tip(help_text), name=name, **keywords
    )
    _keep_narrow(made.native)
    return made


def _keep_narrow(box: QComboBox) -> None:
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(12)


def option_field(name: str, **settings: Any) -> Any:
    """Return the control that `Options` declares for one of its fields."""
    control = CONTROLS[name]
    if control.widget == "Number":
        typed = Number(name, control.help, **control.settings)
        typed.label = control.label
        return typed
    given = {"value": getattr(Options, name)} | control.settings | settings
    made = getattr(widgets, control.widget)(
        name=name, label=control.label, tooltip=tip(control.help), **given
    )
    if isinstance(made.native, QComboBox):
        _keep_narrow(made.native)
    return made


def mark_missing(field: Any, is_missing: bool) -> None:
    """Outline a field that must be filled, or take the outline away."""
    style = f"QLineEdit, QComboBox {{ border: 1px solid {MISSING} }}" if is_missing else ""
    if field.native.styleSheet() != style:
        field.native.setStyleSheet(style)


def layer_choice(
    viewer: Any, kinds: Any, label: str, help_text: str, name: str, optional: bool = True
) -> Any:
    """Return a list of the viewer's layers of some kinds. `reset_choices` refreshes it."""

    def choices(_: object) -> list[tuple[str, Any]]:
        found = [
            (x.name, x) for x in viewer.layers if isinstance(x, kinds) and PREVIEW not in x.metadata
        ]
        return [("(none)", None)] * optional + found

    made = choice(label, help_text, choices, name)
    if optional:  # magicgui does not report a change to None.
        made.native.currentIndexChanged.connect(lambda k: k == 0 and made.changed.emit(None))
    return made


def caption(text: str) -> Any:
    """Return a few fixed words that take no more room than they need."""
    made = widgets.Label(value=text)
    made.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
    return made


def message(name: str = "") -> Any:
    """Return a line of text that wraps, and never reads what it shows as markup."""
    made = widgets.Label(name=name)
    made.native.setTextFormat(Qt.TextFormat.PlainText)
    made.native.setWordWrap(True)
    made.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    made.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return made


def pixmap(rgba: Any) -> QPixmap:
    """Return an array of (rows, columns, 4) bytes as a picture."""
    rows, columns, _ = rgba.shape
    image = QImage(rgba.tobytes(), columns, rows, 4 * columns, QImage.Format.Format_RGBA8888)
    return QPixmap.fromImage(image.copy())


def show_picture(label: Any, rgba: Any) -> None:
    """Fill a `message` with a picture that was drawn at twice its size."""
    picture = pixmap(rgba)
    picture.setDevicePixelRatio(2)
    label.native.setPixmap(picture)
    label.native.setFixedHeight(len(rgba) // 2)
    # Around text that wraps, Qt's layouts would keep the heights that they have cached.
    widget = label.native
    while not isinstance(widget := widget.parentWidget(), QScrollArea | None):
        widget.updateGeometry()


class Number(widgets.LineEdit):
    """A number as text. A spin box would round 0.00012 to zero."""

    def __init__(
        self, title: str, help_text: str, unit: str = "", value: object = None, empty: str = ""
    ) -> None:
        super().__init__(name=title, tooltip=tip(help_text))
        self._title = title
        self.show_unit(unit)
        self.put(value)
        self.native.setPlaceholderText(empty)

    def show_unit(self, unit: str) -> None:
        """Name the unit in the label."""
        self.label = f"{self._title} ({unit})" if unit else self._title

    def put(self, value: object) -> None:
        """Show a number, or nothing for None."""
        self.value = (
            "" if value is None else f"{value:.9g}" if isinstance(value, float) else str(value)
        )


def parameter_field(parameter: Parameter) -> Any:
    """Return the field for a model's parameter."""
    if parameter.kind is bool:
        return tick(parameter.name, parameter.help, parameter.default, parameter.name)
    if parameter.kind is int and parameter.choices:
        return choice(
            parameter.name,
            parameter.help,
            parameter.choices,
            parameter.name,
            value=parameter.default,
        )
    empty = "required" if parameter.required else "automatic"
    return Number(parameter.name, parameter.help, parameter.unit, parameter.default, empty)


class Fold:
    """A section that opens under its heading."""

    def __init__(self, title: str, help_text: str, *members: Any) -> None:
        self._title, self._help = title, help_text
        self.heading = button(title, help_text, lambda: self.set_open(not self.is_open))
        self.heading.native.setStyleSheet("text-align: left; background: transparent; padding: 2px")
        self.body = group(*members, labels=False)
        self.widget = group(self.heading, self.body, labels=False)
        self.toggled: list[Callable[[], None]] = []
        self._marks = ""
        self.set_open(False)

    def set_open(self, wanted: bool) -> None:
        """Open or close the section."""
        self.is_open = wanted
        self.body.visible = wanted
        self._show_heading()
        for callback in self.toggled:
            callback()

    def mark(self, labels: list[str]) -> None:
        """Name in the heading a field within that is not at its default, or count several."""
        names = list(dict.fromkeys(label.partition(" (")[0] for label in labels))
        said = names[0] if len(names) == 1 else f"{len(names)} changed"
        self._marks = f"   ● {said}" if names else ""
        self.heading.tooltip = tip(self._help + f" You have set: {', '.join(names)}." * bool(names))
        self._show_heading()

    def _show_heading(self) -> None:
        self.heading.text = f"{'▾' if self.is_open else '▸'} {self._title}{self._marks}"
