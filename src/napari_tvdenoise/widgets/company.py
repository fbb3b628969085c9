"""What the panels of one viewer share: a key, and safe ways to remove layers."""

import gc
import weakref
from contextlib import suppress
from typing import Any, Protocol

from napari_tvdenoise.widgets.session import Settings

FLIP_KEY = "B"


class OpenPanel(Protocol):
    """What the viewer, and other widgets, ask of a panel."""

    def flip(self) -> None:
        """Show the source in place of the result, or the other way round."""

    def settings(self) -> Settings:
        """Return what is asked for the chosen image, or raise a `ValueError`."""


_PANELS: weakref.WeakKeyDictionary[Any, list[OpenPanel]] = weakref.WeakKeyDictionary()
"""Each viewer's panels, with the one last used at the end."""
_DISPLACED: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_GUARDED: weakref.WeakSet[Any] = weakref.WeakSet()


def mark_used(viewer: Any, panel: OpenPanel) -> None:
    """Let the key work this panel, until another is used or this one is closed."""
    panels = _PANELS.setdefault(viewer, [])
    if not panels:
        bound = (action for key, action in viewer.keymap.items() if str(key) == FLIP_KEY)
        _DISPLACED[viewer] = next(bound, None)
        viewer.bind_key(FLIP_KEY, _flip, overwrite=True)
    panels[:] = [*(other for other in panels if other is not panel), panel]


def mark_closed(viewer: Any, panel: OpenPanel) -> None:
    """Hand the key to the panel that was used before, or back to what had it first."""
    panels = _PANELS.get(viewer, [])
    if any(other is panel for other in panels):
        panels[:] = [other for other in panels if other is not panel]
        if not panels:
            viewer.bind_key(FLIP_KEY, _DISPLACED.pop(viewer), overwrite=True)


def panel_settings(viewer: Any) -> Settings | None:
    """Return the settings of the panel last used in a viewer, or None if none is open.

    Raises
    ------
    ValueError
        If that panel has no image, or its fields are incomplete. The message says which.
    """
    panels = _PANELS.get(getattr(viewer, "__wrapped__", viewer))
    return panels[-1].settings() if panels else None


def _flip(viewer: Any) -> None:
    _PANELS[getattr(viewer, "__wrapped__", viewer)][-1].flip()


def remove_quickly(viewer: Any, layer: Any) -> None:
    """Remove a layer without the search of all Python's objects that napari then makes.

    That stalls the window for 0.2 s, and a preview holds too little memory to be worth it.
    """
    ours_to_freeze = not gc.get_freeze_count()
    if ours_to_freeze:
        gc.freeze()
    try:
        viewer.layers.remove(layer)
    finally:
        if ours_to_freeze:
            gc.unfreeze()


def guard_removals(viewer: Any) -> None:
    """Keep napari from crashing after a layer that was shown in 3-D is removed.

    On a removal napari flushes its OpenGL commands into whichever context is current. That
    is often Qt's own, and the canvas later draws from buffers that it does not have. So the
    canvas is made current first, for as long as the viewer lasts.
    """
    if viewer in _GUARDED:
        return
    _GUARDED.add(viewer)
    alive = weakref.ref(viewer)

    def make_current(_: object) -> None:
        # There is no public way to the canvas, and none at all once the window has gone.
        with suppress(AttributeError, RuntimeError):
            alive().window._qt_viewer.canvas.native.makeCurrent()  # type: ignore[union-attr]

    viewer.layers.events.removing.connect(make_current)
