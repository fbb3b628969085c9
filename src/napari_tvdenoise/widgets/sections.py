"""The panel's two folded sections that do work of their own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari import layers
from napari.utils.theme import get_theme
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from napari_tvdenoise import io
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.widgets import export, trust
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.fields import button, group, layer_choice, message, show_picture, tip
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
            settings = self._form.settings(self._form.layer.value)
            self.tracer.follow(settings)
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


class Carrying:
    """Save and load a recipe, and copy the run as code."""

    def __init__(self, parent: QWidget, form: Form, session: Session, status: Status) -> None:
        self._parent, self._form, self._session, self._status = parent, form, session, status
        self._loaded: Path | None = None
        self.background = Background(parent, status.say)
        self.forget = button(
            "Stop following the recipe", "Go back to measuring each image.", lambda: self.load(None)
        )
        self.widget = group(
            group(
                button(
                    "Save recipe…",
                    "Keep these decisions, to treat other images alike.",
                    self._ask_save,
                ),
                button(
                    "Load recipe…", "Follow a saved recipe, and measure nothing.", self._ask_load
                ),
                row=True,
            ),
            self.forget,
            group(
                button(
                    "Copy as Python",
                    "Code for napari's console that gives the same pixels.",
                    self.copy_python,
                ),
                button(
                    "Copy as command",
                    "A shell command that gives the same pixels.",
                    self.copy_shell,
                ),
                row=True,
            ),
            labels=False,
        )
        self.forget.visible = False

    def save(self, path: Path) -> None:
        """Write the recipe that the fields lead to."""
        with self._status.reporting():
            settings = self._form.settings(self._form.layer.value)

            def work(ticket: Ticket) -> None:
                path.write_text(self._session.recipe(settings, ticket.check).to_json(), "utf-8")
                ticket.post(self._status.say, f"Saved the recipe as {path}")

            self.background.submit(work)

    def load(self, path: Path | None) -> None:
        """Follow a saved recipe, or with None go back to the fields."""
        with self._status.reporting():
            recipe = io.read_recipe(path) if path else None
            if recipe and recipe.task != self._form.task:
                raise ValueError(f"That recipe is to {recipe.task}: load it in that widget.")
            self._loaded, self.forget.visible = path, recipe is not None
            self._form.follow(recipe)
            self._status.say(f"Following the recipe: {recipe}" if recipe else "")

    def copy_python(self) -> None:
        """Put the run on the clipboard as Python."""
        with self._status.reporting():
            self._copy(export.as_python(*self._run()), "Python for napari's console")

    def copy_shell(self) -> None:
        """Put the run on the clipboard as a shell command."""
        with self._status.reporting():
            self._copy(export.as_shell(*self._run(), self._loaded), "the command")

    def _run(self) -> tuple[Any, dict[str, Any]]:
        form = self._form
        return form.settings(form.layer.value), {"image": form.layer.value} | form.companions()

    def _copy(self, text: str, what: str) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(text)
            self._status.say(f"Copied {what}.")

    def _ask_save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self._parent, "Save the recipe", "recipe.json", "Recipe (*.json)"
        )
        if name:
            self.save(Path(name))

    def _ask_load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._parent, "Load a recipe", "", "Recipe (*.json)")
        if name:
            self.load(Path(name))
