"""How a layer's axes are read, and buttons that correct a guess in one click."""

from collections.abc import Callable, Mapping
from functools import partial

from napari_tvdenoise.widgets.controls.fields import button, group, message

_MEANINGS = {"Z": "depth", "T": "time", "C": "channels"}
_HELP = {
    "Z": "Its planes are neighbouring slices, and are smoothed together.",
    "T": "Its planes are frames, and are kept apart.",
    "C": "Its planes are channels: kept apart, each with its own noise.",
}


class AxisButtons:
    """A line of text, and a row of buttons for each axis beyond the plane."""

    def __init__(self, correct: Callable[[str], None]) -> None:
        self._correct = correct
        self._axes = ""
        self._places: list[int] = []
        self.reading = message("reading")
        self._labels = [message() for _ in _MEANINGS]
        self.rows = [
            {
                a: button(text, _HELP[a], partial(self._choose, k, a))
                for a, text in _MEANINGS.items()
            }
            for k in range(len(_MEANINGS))
        ]
        self._boxes = []
        for label, row in zip(self._labels, self.rows, strict=True):
            label.native.setFixedWidth(80)
            for field in row.values():
                field.native.setCheckable(True)
            self._boxes.append(group(label, *row.values(), row=True))
        self.widget = group(self.reading, *self._boxes, labels=False)

    def show(self, text: str, sides: Mapping[str, int] = {}, guessed: bool = False) -> None:
        """Say how the axes are read, and offer to change those of `sides`."""
        self._axes = "".join(sides)
        self._places = [k for k, a in enumerate(sides) if a not in "YXS" and sides[a] > 1]
        self.reading.value = text + ". Which is right?" * (guessed and bool(self._places))
        for k, (label, row, box) in enumerate(
            zip(self._labels, self.rows, self._boxes, strict=True)
        ):
            box.visible = k < len(self._places)
            if k < len(self._places):
                letter = self._axes[self._places[k]]
                label.value = f"axis of {sides[letter]}"
                for axis, field in row.items():
                    with field.changed.blocked():
                        field.native.setChecked(axis == letter and not guessed)

    def _choose(self, row: int, letter: str) -> None:
        """Give an axis a meaning. One that had it gets the other's."""
        if row < len(self._places):
            old = self._axes[self._places[row]]
            self._correct(self._axes.translate({ord(old): letter, ord(letter): old}))
