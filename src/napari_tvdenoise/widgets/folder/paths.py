"""A field for a path, which may be typed or chosen in a dialog."""

from collections.abc import Callable
from pathlib import Path

from magicgui import widgets
from qtpy.QtWidgets import QFileDialog

from napari_tvdenoise.widgets.controls.fields import button, group, tip


class PathField:
    """A line of text with a button for each dialog that fills it.

    Parameters
    ----------
    kinds
        Any of ``"Folder"``, ``"File"`` and ``"Files"``.
    """

    def __init__(self, name: str, label: str, help_text: str, *kinds: str) -> None:
        self.line = widgets.LineEdit(name=name, tooltip=tip(help_text))
        self.line.native.setMinimumWidth(40)
        self._several: list[str] = []
        self._summary = ""
        buttons = (
            button(f"{kind}…", help_text, self._asker(kind), f"{name}_{kind.lower()}")
            for kind in kinds
        )
        self.widget = group(self.line, *buttons, row=True, label=label)

    @property
    def paths(self) -> list[str]:
        """What was typed or chosen. Windows' "Copy as path" adds quotes, which are dropped."""
        if self._several and self.line.value == self._summary:
            return self._several
        text = self.line.value.strip()
        text = text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
        return [text] if text else []

    def choose(self, paths: list[str]) -> None:
        """Take some paths. None at all, as from a dialog that was cancelled, changes nothing."""
        if len(paths) > 1:
            self._several, self._summary = paths, f"{len(paths)} files"
            self.line.value = self._summary
        elif paths and paths[0]:
            self.line.value = str(Path(paths[0]))

    def _asker(self, kind: str) -> Callable[[], None]:
        def ask() -> None:
            parent, start = self.line.native, next(iter(self.paths), "")
            if kind == "Folder":
                self.choose([QFileDialog.getExistingDirectory(parent, "Choose a folder", start)])
            elif kind == "File":
                self.choose([QFileDialog.getOpenFileName(parent, "Choose a file", start)[0]])
            else:
                self.choose(QFileDialog.getOpenFileNames(parent, "Choose files", start)[0])

        return ask
