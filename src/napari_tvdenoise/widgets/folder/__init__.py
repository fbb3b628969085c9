"""The widget "Process a folder", which runs the command's own batch in the background."""

from napari_tvdenoise.widgets.folder.widget import FolderWidget

__all__ = ["FolderWidget"]
