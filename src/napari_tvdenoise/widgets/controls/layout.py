"""A panel's three zones, of which the middle one, with Run, never scrolls out of sight."""

from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QVBoxLayout, QWidget

_LEAST_HEIGHT = 48
_MARGIN = 6


class _Zone(QScrollArea):
    """Scrolls if it must. One that `fits` asks for just the height of its contents."""

    def __init__(self, contents: QWidget, fits: bool) -> None:
        super().__init__()
        self._fits = fits
        self._holder = QWidget()
        column = QVBoxLayout(self._holder)
        column.setContentsMargins(_MARGIN, 0, _MARGIN, 0)
        column.addWidget(contents)
        column.addStretch()
        self.setWidget(self._holder)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        policy = QSizePolicy.Policy
        self.setSizePolicy(policy.Preferred, policy.Maximum if fits else policy.Expanding)

    def sizeHint(self) -> QSize:  # noqa: N802
        if not self._fits:
            return QSize(0, 2 * _LEAST_HEIGHT)
        inside = self.contentsRect()
        wrapped = self._holder.heightForWidth(inside.width())
        needed = max(wrapped, self._holder.minimumSizeHint().height())
        return QSize(0, needed + self.height() - inside.height())

    def minimumSizeHint(self) -> QSize:  # noqa: N802
        return QSize(0, min(_LEAST_HEIGHT, self.sizeHint().height()))

    def viewportEvent(self, event: Any) -> bool:  # noqa: N802
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return super().viewportEvent(event)


def arrange(panel: Any, questions: Any, actions: Any, rest: Any, width: int) -> QScrollArea:
    """Fill a magicgui container with three groups, and return the zone of the last."""
    panel.extend([questions, actions, rest])
    layout = panel.native.layout()
    layout.setContentsMargins(0, _MARGIN, 0, 0)
    layout.setSpacing(_MARGIN)
    actions.margins = (_MARGIN, 0, _MARGIN, 0)
    layout.insertWidget(0, _Zone(questions.native, fits=True))
    layout.addWidget(last := _Zone(rest.native, fits=False), stretch=1)
    panel.native.setMinimumWidth(width)
    return last
