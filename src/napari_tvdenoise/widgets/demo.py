"""Open napari on a sample, and denoise it."""

from typing import Any

import napari


def open_demo(viewer: Any) -> Any:
    """Add the sample stack and the widget to a viewer, press Run, and return the widget."""
    viewer.open_sample("napari-tvdenoise", "cells")
    _, panel = viewer.window.add_plugin_dock_widget("napari-tvdenoise", "Denoise")
    panel.run()
    return panel


def show_demo() -> None:
    """Show the demo until its window is closed."""
    viewer = napari.Viewer(title="napari-tvdenoise")
    viewer.window.resize(1280, 760)
    open_demo(viewer)
    napari.run()
