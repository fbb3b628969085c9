"""Follow a widget into its dock and out of it, and make tabs of docks that have no room."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject
from qtpy.QtWidgets import QDockWidget, QMainWindow, QWidget

_OURS = "tvdenoise"
"""The Qt property that marks a dock as holding one of our widgets."""
_TAB, _RAISE = (QEvent.Type(QEvent.registerEventType()) for _ in range(2))
_BEFORE_LAYOUT = 1
"""The priority of an event that comes before Qt would grow the window to stack the docks."""
_MOST_FILLED = 0.65
"""If two docks need more of the window's height at their smallest, neither could be used."""


class Docking(QObject):
    """Tabs a widget's dock with another of ours, since a laptop has room for two at most.

    It also reports the closing. napari does not destroy a widget then, but takes its parent away.
    """

    def __init__(
        self,
        native: QWidget,
        docked: Callable[[], None] = lambda: None,
        closed: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(native)
        self._docked, self._closed = docked, closed
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:  # noqa: N802
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._closed()
        elif event.type() == QEvent.Type.ParentChange:
            self._docked()
            # The dock is not in the window yet.
            QCoreApplication.postEvent(self, QEvent(_TAB), _BEFORE_LAYOUT)
        elif event.type() == QEvent.Type.Show and not event.spontaneous():
            QCoreApplication.postEvent(self, QEvent(_RAISE))
        return False

    def customEvent(self, event: Any) -> None:  # noqa: N802
        dock: Any = self.parent()
        while not isinstance(dock, QDockWidget | None):
            dock = dock.parent()
        if dock is None:
            return
        if event.type() == _TAB:
            _tab_with_ours(dock)
        dock.raise_()


def _tab_with_ours(dock: QDockWidget) -> None:
    window = dock.parent()
    if not isinstance(window, QMainWindow):
        return
    area = window.dockWidgetArea(dock)
    ours = (x for x in window.findChildren(QDockWidget) if x.property(_OURS) and x is not dock)
    beside = [x for x in ours if window.dockWidgetArea(x) == area and not x.isFloating()]
    dock.setProperty(_OURS, True)
    # A second one goes below the first if it can, so that both Run buttons stay in sight.
    needed = sum(x.minimumSizeHint().height() for x in (*beside, dock))
    if len(beside) > 1 or (beside and needed > _MOST_FILLED * window.height()):
        window.tabifyDockWidget(beside[-1], dock)
    dock.show()  # Qt would do so later, and the tabs would be raised out of order.
