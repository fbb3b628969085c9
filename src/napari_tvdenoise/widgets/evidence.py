"""The section with the noise's figures, the plots, and metrics against a reference."""

from collections.abc import Callable
from typing import Any

from napari import layers
from napari.utils.theme import get_theme
from qtpy.QtCore import QObject

from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.widgets import trust
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.fields import group, layer_choice, message, show_picture, tip
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.runner import Finished
from napari_tvdenoise.widgets.session import Session, Settings
from napari_tvdenoise.widgets.state import array_in
from napari_tvdenoise.widgets.status import Status
from napari_tvdenoise.widgets.tracing import Tracer


class Evidence:
    """Plots of the noise and the estimated error, and metrics against a reference."""

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        form: Form,
        session: Session,
        status: Status,
        finished: Callable[[], list[Finished]],
        result_of: Callable[[Settings], ArrayLike | None],
    ) -> None:
        self._viewer, self._form, self._session, self._status = viewer, form, session, status
        self._finished, self._on_show = finished, False
        self._asked: object = None
        self.figures = message("figures")
        self.reference = layer_choice(
            viewer,
            (layers.Image,),
            "reference",
            "A clean image of the same scene, to measure the result against.",
            "reference",
        )
        self.metrics, self.plots = message("metrics"), message("plots")
        self.plots.tooltip = tip(
            "Above, the dots should lie near the line: then the noise is understood. "
            "Below, the lowest point is the most faithful strength."
        )
        self.tracer = Tracer(parent, viewer, form, session, status, result_of)
        self.widget = group(
            self.tracer.plot,
            self.figures,
            group(self.reference),
            self.metrics,
            self.plots,
            labels=False,
        )
        self.metrics.visible = False
        self.background = Background(parent, status.say)
        self.reference.changed.connect(self.update)

    def show(self, on: bool) -> None:
        """Say whether the section is open. Closed, it does no work."""
        self._on_show = on
        self.update()

    def update(self, *_: object) -> None:
        """Work out the plots and the metrics anew, if they are on show."""
        reference = self.reference.value
        if not self._on_show or self._form.layer.value is None:
            self.tracer.follow(None)
            return
        with self._status.reporting():
            settings = self._form.settings(self._form.group())
            self.tracer.follow(self._form.settings(self._form.layer.value))
            ink = get_theme(self._viewer.theme).text.as_hex()
            ran = [f for f in self._finished() if f.source is self._form.layer.value]
            compared = [reference, *ran[0]] if ran and reference is not None else []
            arrays = [array_in(layer) for layer in compared]
            asked = settings.key, ink, reference is None, [x.unique_id for x in compared]
            if asked == self._asked:
                return
            self._asked = asked
            self.metrics.visible = reference is not None
            if not arrays:
                self.metrics.value = "Press Run to measure against the reference."

            def work(ticket: Ticket) -> None:
                figures = str(self._session.recipe(settings, ticket.check))
                ticket.post(setattr, self.figures, "value", figures[:1].upper() + figures[1:])
                if isinstance(settings.model, str) and not settings.recipe:
                    rgba = trust.plots(self._session, settings, ink, ticket.check)
                    ticket.post(show_picture, self.plots, rgba)
                if arrays:
                    ticket.post(setattr, self.metrics, "value", trust.against(*arrays))

            self.background.submit(work)
