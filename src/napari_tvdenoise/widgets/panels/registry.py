"""The panels that are open in each viewer. The one last used has the before / after key."""

import weakref
from typing import Any, Protocol

from napari_tvdenoise.widgets.layers.conversion import unproxied
from napari_tvdenoise.widgets.settings.snapshot import Settings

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
    panels = _PANELS.get(unproxied(viewer))
    return panels[-1].settings() if panels else None


def _flip(viewer: Any) -> None:
    _PANELS[unproxied(viewer)][-1].flip()
