"""What the panels of one viewer share: a key, and safe ways to remove layers."""

import gc
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

FLIP_KEY = "B"

_FLIPS: weakref.WeakKeyDictionary[Any, list[Callable[[], None]]] = weakref.WeakKeyDictionary()
_DISPLACED: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_GUARDED: weakref.WeakSet[Any] = weakref.WeakSet()


def take_key(viewer: Any, flip: Callable[[], None]) -> None:
    """Let the key work this panel, until another is used or this one is closed."""
    flips = _FLIPS.setdefault(viewer, [])
    if not flips:
        bound = (action for key, action in viewer.keymap.items() if str(key) == FLIP_KEY)
        _DISPLACED[viewer] = next(bound, None)
        viewer.bind_key(FLIP_KEY, _flip, overwrite=True)
    flips[:] = [*(other for other in flips if other != flip), flip]


def give_up_key(viewer: Any, flip: Callable[[], None]) -> None:
    """Hand the key to the panel that was used before, or back to what had it first."""
    flips = _FLIPS.get(viewer, [])
    if flip in flips:
        flips.remove(flip)
        if not flips:
            viewer.bind_key(FLIP_KEY, _DISPLACED.pop(viewer), overwrite=True)


def _flip(viewer: Any) -> None:
    _FLIPS[getattr(viewer, "__wrapped__", viewer)][-1]()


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
