"""A live layer that shows, for the region in view, the pixels that Run will give."""

import math
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_tvdenoise.layout import Window
from napari_tvdenoise.widgets import view
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.fields import PREVIEW
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.outputs import like
from napari_tvdenoise.widgets.session import Session, Settings

DEBOUNCE_MILLISECONDS = 15
_WATCH_MILLISECONDS = 60
"""How often the view is looked at. napari updates it on drawing, with no event."""
_GRACE_SECONDS = 0.1
"""A request that is nearly done may end, so that dragging a slider keeps updating."""


class Preview:
    """Keeps the preview layer up with the fields and the view."""

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        form: Form,
        session: Session,
        say: Callable[[object], None],
    ) -> None:
        self._viewer, self._form, self._session, self._say = viewer, form, session, say
        self.layer: Any = None
        self.background = Background(parent, say)
        self._source: Any = None
        self._settings: Settings | None = None
        self._asked: object = None
        self._surveying: object = None
        self._watch, self._debounce = QTimer(parent), QTimer(parent)
        self._watch.setInterval(_WATCH_MILLISECONDS)
        self._watch.timeout.connect(self._look)
        self._debounce.setInterval(DEBOUNCE_MILLISECONDS)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self._read_form)
        form.changed.connect(self._changed)

    def switch(self, on: bool) -> None:
        """Start previewing, or stop and take the layer away."""
        if on:
            self._watch.start()
            self._read_form()
        else:
            self._watch.stop()
            self._debounce.stop()
            self.clear()

    def _changed(self) -> None:
        if self._watch.isActive() and not self._debounce.isActive():
            self._debounce.start()

    def clear(self) -> None:
        """Drop any request, and take the layer away."""
        self.background.cancel()
        layer, self.layer, self._settings, self._asked = self.layer, None, None, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _read_form(self) -> None:
        if self._form.layer.value is not self._source:
            self.clear()
            self._source = self._form.layer.value
        try:
            self._settings = self._form.settings(self._source)
        except ValueError as error:
            self.clear()
            self._say(error)
        self._look()

    def _look(self) -> None:
        settings = self._settings
        if settings is None or self._source not in self._viewer.layers:
            return
        if self.layer is not None:
            for name in ("contrast_limits", "gamma", "colormap"):
                if getattr(self.layer, name) != (value := getattr(self._source, name)):
                    setattr(self.layer, name, value)
        window = view.visible_window(self._viewer, self._source, tuple(settings.image.data.shape))
        if (settings.key, window) == self._asked:
            return
        if self.layer is None:
            self._say("Measuring the noise, and trying models…")
        self._asked = settings.key, window

        def work(ticket: Ticket) -> None:
            self._surveying = settings.survey_key, settings.model
            try:
                recipe = self._session.recipe(settings, ticket.check)
            finally:
                self._surveying = None
            tiling = self._session.tiling(settings, recipe, maps=False)
            part = view.affordable(tiling, window)
            note = (
                ""
                if part == window
                else "\nThe view is too wide to preview exactly, "
                "so only its middle is shown. Zoom in."
            )
            ticket.post(self._show, view.restore(tiling, part, ticket.progress), part)
            ticket.post(self._say, "\n".join([f"Preview: {recipe}{note}", *recipe.notes]))

        # A survey serves every view and strength, so moving those does not restart it.
        needed = self._surveying == (settings.survey_key, settings.model)
        self.background.submit(work, math.inf if needed else _GRACE_SECONDS)

    def _show(self, pixels: Any, window: Window) -> None:
        source = self._source
        corner = source.data_to_world([part.start for part in window[: source.ndim]])
        translate = source.affine.inverse(corner)
        if self.layer is None:
            selected = list(self._viewer.layers.selection)
            # Opaque, or the noisy source would shine through.
            look = like(source) | {
                "translate": translate,
                "blending": "translucent",
                "opacity": 1.0,
            }
            name = f"{source.name} preview"
            self.layer = self._viewer.add_image(pixels, name=name, metadata={PREVIEW: True}, **look)
            self._viewer.layers.selection = selected
            return
        self.layer.data = pixels
        if list(self.layer.translate) != list(translate):
            self.layer.translate = translate
