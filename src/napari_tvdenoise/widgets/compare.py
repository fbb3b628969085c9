"""The models side by side, on the region in view."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QDialog, QGridLayout, QLabel, QToolButton, QWidget

from napari_tvdenoise.arrays.source import fetch
from napari_tvdenoise.models import BY_NAME
from napari_tvdenoise.widgets import view
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.fields import pixmap
from napari_tvdenoise.widgets.session import Session, Settings

_SIDE = 160
_COLUMNS = 4


class Comparison(QDialog):
    """A window that fills with each model's result. A click adopts that model."""

    def __init__(
        self,
        parent: QWidget,
        viewer: Any,
        layer: Any,
        settings: Settings,
        session: Session,
        adopt: Callable[[str], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Compare models")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._layer, self._adopt = layer, adopt
        self._errors: dict[str, float] = {}
        self.note = QLabel("Trying each model…")
        self.note.setTextFormat(Qt.TextFormat.PlainText)
        self.note.setWordWrap(True)
        names = [
            name
            for name, model in BY_NAME.items()
            if (model.deblurs or settings.task != "deblur")
            and (model.takes_guide() or "guide" not in settings.arrays)
        ]
        grid = QGridLayout(self)
        grid.addWidget(self.note, 0, 0, 1, _COLUMNS)
        self.tiles = {name: self._tile(name) for name in ("", *names)}
        for k, tile in enumerate(self.tiles.values()):
            grid.addWidget(tile, 1 + k // _COLUMNS, k % _COLUMNS)

        window = view.middle_of(
            view.visible_window(viewer, layer, settings.image.data.shape), _SIDE
        )
        deep = [k for k, part in enumerate(window[: layer.ndim]) if part.stop - part.start > 1][:-2]
        window = tuple(
            view.middle_of(window, 1)[k] if k in deep else part for k, part in enumerate(window)
        )

        def work(ticket: Ticket) -> None:
            noise = session.error(settings, "rof", 0.0, ticket.check)
            ticket.post(self._fill, "", fetch(settings.image.data, window), noise, None)
            for name in names:
                recipe = session.recipe(replace(settings, model=name, recipe=None), ticket.check)
                error = session.error(settings, name, settings.strength, ticket.check)
                tiling = session.tiling(settings, recipe, maps=False)
                start = time.perf_counter()
                pixels = view.restore(tiling, window, ticket.progress)
                ticket.post(self._fill, name, pixels, error, time.perf_counter() - start)
            ticket.post(self._conclude)

        self.background = Background(self, lambda error: self.note.setText(str(error)))
        self.finished.connect(self.background.cancel)
        self.background.submit(work)

    def _tile(self, name: str) -> QToolButton:
        tile = QToolButton()
        tile.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        tile.setIconSize(QSize(_SIDE, _SIDE))
        tile.setFixedSize(_SIDE + 70, _SIDE + 44)
        tile.setText(_title(name))
        tile.setEnabled(False)
        if name:
            tile.setToolTip("Use this model.")
            tile.clicked.connect(lambda: self._choose(name))
        return tile

    def _choose(self, name: str) -> None:
        self._adopt(name)
        self.accept()

    def _fill(self, name: str, pixels: Any, error: float, seconds: float | None) -> None:
        layer = self._layer
        low, high = layer.contrast_limits
        sides = [side for side in pixels.shape[: layer.ndim] if side > 1]
        plane = np.reshape(pixels, [*[1, 1, *sides][-2:], -1]).astype(float)
        level = np.clip(np.nan_to_num((plane - low) / (high - low)), 0, 1) ** layer.gamma
        colours = level if layer.rgb else layer.colormap.map(level[..., 0])
        rgba = np.full((*plane.shape[:2], 4), 255, np.uint8)
        rgba[..., :3] = 255 * colours[..., :3]
        tile = self.tiles[name]
        tile.setIcon(QIcon(pixmap(rgba).scaled(_SIDE, _SIDE, Qt.AspectRatioMode.KeepAspectRatio)))
        figures = [f"error {error:.3g}"] * math.isfinite(error)
        figures += [] if seconds is None else [f"{1000 * seconds:.0f} ms"]
        tile.setText(f"{_title(name)}\n{', '.join(figures)}")
        tile.setEnabled(True)
        self._errors[name] = error

    def _conclude(self) -> None:
        best = min(self._errors, key=self._errors.__getitem__)
        if math.isnan(self._errors[best]):
            self.note.setText("Click a model to use it. The times are for this region.")
            return
        self.note.setText(
            f"Click a model to use it. {_title(best)} has the least estimated error "
            "(RMS, in intensity, over the whole image). The times are for this region."
        )


def _title(name: str) -> str:
    return BY_NAME[name].title if name else "The source"
