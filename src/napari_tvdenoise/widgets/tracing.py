"""The trace through a series under the cursor or a shape, raw beside denoised."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari import layers
from napari.utils.theme import get_theme
from qtpy.QtCore import QObject, QTimer

from napari_tvdenoise.arrays.source import ArrayLike, fetch
from napari_tvdenoise.widgets import trust, view
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.choices import series_in
from napari_tvdenoise.widgets.fields import message, show_picture, tip
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.regions import Outlines, outlines_of
from napari_tvdenoise.widgets.session import Session, Settings
from napari_tvdenoise.widgets.status import Status

_WATCH_MILLISECONDS = 80
_GRACE_SECONDS = 0.5
_MOST_FRAMES = 512
_MOST_PIXELS = 2**24


class Tracer:
    """Follows the cursor, or the shape that is selected, while it is on show.

    Parameters
    ----------
    result_of
        Returns the pixels that Run has made with some settings, if it has.

    Attributes
    ----------
    trace
        The one on show.
    """

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        form: Form,
        session: Session,
        status: Status,
        result_of: Callable[[Settings], ArrayLike | None],
    ) -> None:
        self._viewer, self._form, self._session, self._result_of = viewer, form, session, result_of
        self._settings: Settings | None = None
        self._asked: object = None
        self._pointed: tuple[float, ...] | None = None
        self.trace: trust.Trace | None = None
        self.plot = message("trace")
        self.plot.tooltip = tip(
            "The pixel under the cursor, or the mean in a shape while its layer is selected. "
            "The line should run through the middle of the raw trace, at its peaks too."
        )
        self.background = Background(parent, status.say)
        self._watch = QTimer(parent)
        self._watch.setInterval(_WATCH_MILLISECONDS)
        self._watch.timeout.connect(self._look)
        self.plot.visible = False

    def follow(self, settings: Settings | None) -> None:
        """Trace the chosen layer with these settings, or stop."""
        self._settings = settings if settings and series_in(settings.image) else None
        self.plot.visible = self._settings is not None
        if self._settings:
            self._watch.start()
            self._look()
        else:
            self._watch.stop()
            self.background.cancel()
            self._asked = None

    def _look(self) -> None:
        settings, layer = self._settings, self._form.layer.value
        if settings is None or layer is None or layer.unique_id != settings.identity[0][1]:
            return
        axes, shape = settings.image.axes, tuple(settings.image.data.shape)
        series = series_in(settings.image)
        axis = axes.index("T" if "T" in series else series[0])
        outlines = self._shape(layer, shape)
        window = list(self._around(layer, shape, outlines))
        area = np.prod([part.stop - part.start for part in window])
        length = max(min(_MOST_FRAMES, _MOST_PIXELS // area), 2)
        # In steps, so that playing a long movie does not ask anew for every frame.
        middle = window[axis].start // (length // 2) * (length // 2)
        start = max(min(middle - length // 4, shape[axis] - length), 0)
        window[axis] = slice(start, min(start + length, shape[axis]))
        ink = get_theme(self._viewer.theme).text.as_hex()
        drawn = outlines and [np.delete(p, axis, 1).tolist() for p in outlines.polygons]
        if (asked := (settings.key, window, ink, drawn)) == self._asked:
            return
        self._asked, session, region = asked, self._session, tuple(window)
        result = self._result_of(settings)
        named = (f"{a} {region[k].start}" for k, a in enumerate(axes) if k != axis and a != "S")
        title = "mean in the shape" if outlines else "at " + ", ".join(named)

        def work(ticket: Ticket) -> None:
            if result is None:
                tiling = session.tiling(settings, session.recipe(settings, ticket.check), False)
                after = view.restore(tiling, region, ticket.progress)
            else:
                after = fetch(result, region)
            inside = outlines.within(region).mask() if outlines else True
            before = fetch(settings.image.data, region)
            trace = trust.Trace.of(before, after, inside, axis, start)
            ticket.post(self._show, trace, trust.trace_plot(trace, title, ink))

        self.background.submit(work, _GRACE_SECONDS)

    def _shape(self, layer: Any, shape: tuple[int, ...]) -> Outlines | None:
        """Return the selected shapes of the active layer, or else its last."""
        active = self._viewer.layers.selection.active
        if not isinstance(active, layers.Shapes) or not active.nshapes:
            return None
        outlines = outlines_of(active, layer, shape, active.selected_data or [active.nshapes - 1])
        last = np.array(shape[: layer.ndim])[-2:] - 1
        touches = ((p.max(0)[-2:] >= 0) & (p.min(0)[-2:] <= last) for p in outlines.polygons)
        return outlines if any(map(np.all, touches)) else None

    def _around(
        self, layer: Any, shape: tuple[int, ...], outlines: Outlines | None
    ) -> tuple[slice, ...]:
        """Return the box of some outlines, or else the last pixel that the cursor was on."""
        dims, position = self._viewer.dims, self._viewer.cursor.position
        shown = [k - (dims.ndim - layer.ndim) for k in dims.displayed]
        window = list(view.middle_of(view.visible_window(self._viewer, layer, shape), 1))
        if len(position) == dims.ndim and any(position):
            point = layer.world_to_data(position)
            if all(-0.5 <= point[k] < shape[k] - 0.5 for k in shown):
                self._pointed = tuple(point)
        if outlines:
            corners = np.concatenate(outlines.polygons)
        elif self._pointed and len(self._pointed) == layer.ndim:
            corners = np.array([self._pointed])
        else:
            return tuple(window)
        for k in shown:
            ends = np.rint([corners[:, k].min(), corners[:, k].max()]).clip(0, shape[k] - 1)
            window[k] = slice(int(ends[0]), int(ends[1]) + 1)
        return (*window[: layer.ndim], *(slice(0, side) for side in shape[layer.ndim :]))

    def _show(self, trace: trust.Trace, rgba: Any) -> None:
        self.trace = trace
        show_picture(self.plot, rgba)
