"""The panel's two folded sections that do work of their own."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari import layers
from napari.utils.theme import get_theme
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_tvdenoise import io
from napari_tvdenoise.widgets import export, trust
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.compare import pixmap
from napari_tvdenoise.widgets.fields import button, group, layer_choice, message, tip
from napari_tvdenoise.widgets.geometry import full_resolution
from napari_tvdenoise.widgets.session import Session

if TYPE_CHECKING:
    from napari_tvdenoise.widgets.panel import Panel


class Evidence:
    """Plots of the noise and the estimated error, and metrics against a reference."""

    def __init__(self, panel: "Panel", viewer: Any, session: Session) -> None:
        self._panel, self._viewer, self._session = panel, viewer, session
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
        self.widget = group(group(self.reference), self.metrics, self.plots, labels=False)
        self.metrics.visible = False
        self.background = Background(panel.native, panel.say)
        self.reference.changed.connect(self.update)

    def update(self, *_: object) -> None:
        """Work out the plots and the metrics anew, if they are on show."""
        panel, reference = self._panel, self.reference.value
        if not panel.folds["check"].is_open:
            return
        with panel.reporting():
            settings = panel.form.settings(panel.form.layer.value)
            ink = get_theme(self._viewer.theme).text.as_hex()
            ran = [f for f in panel.finished if f.source is panel.form.layer.value]
            compared = [reference, *ran[0]] if ran and reference is not None else []
            arrays = [full_resolution(layer.data, layer.multiscale) for layer in compared]
            self.metrics.visible = reference is not None
            if not arrays:
                self.metrics.value = "Press Run to measure against the reference."

            def work(ticket: Ticket) -> None:
                if isinstance(settings.model, str) and not settings.recipe:
                    ticket.post(self._show, trust.plots(self._session, settings, ink, ticket.check))
                if arrays:
                    ticket.post(setattr, self.metrics, "value", trust.against(*arrays))

            self.background.submit(work)

    def _show(self, rgba: Any) -> None:
        picture = pixmap(rgba)
        picture.setDevicePixelRatio(2)
        self.plots.native.setPixmap(picture)
        self.plots.native.setFixedHeight(trust.PLOT_SIZE[1])


class Carrying:
    """Save and load a recipe, and copy the run as code."""

    def __init__(self, panel: "Panel", session: Session) -> None:
        self._panel, self._session = panel, session
        self._loaded: Path | None = None
        self.background = Background(panel.native, panel.say)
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
        panel = self._panel
        with panel.reporting():
            settings = panel.form.settings(panel.form.layer.value)

            def work(ticket: Ticket) -> None:
                path.write_text(self._session.recipe(settings, ticket.check).to_json(), "utf-8")
                ticket.post(panel.say, f"Saved the recipe as {path}")

            self.background.submit(work)

    def load(self, path: Path | None) -> None:
        """Follow a saved recipe, or with None go back to the fields."""
        panel = self._panel
        with panel.reporting():
            recipe = io.read_recipe(path) if path else None
            if recipe and recipe.task != panel.task:
                raise ValueError(f"That recipe is to {recipe.task}: load it in that widget.")
            self._loaded, self.forget.visible = path, recipe is not None
            panel.form.follow(recipe)
            panel.say(f"Following the recipe: {recipe}" if recipe else "")

    def copy_python(self) -> None:
        """Put the run on the clipboard as Python."""
        with self._panel.reporting():
            self._copy(export.as_python(*self._run()), "Python for napari's console")

    def copy_shell(self) -> None:
        """Put the run on the clipboard as a shell command."""
        with self._panel.reporting():
            self._copy(export.as_shell(*self._run(), self._loaded), "the command")

    def _run(self) -> tuple[Any, dict[str, Any]]:
        form = self._panel.form
        used = {"image": form.layer.value} | form.companions()
        return form.settings(form.layer.value), {k: v for k, v in used.items() if v is not None}

    def _copy(self, text: str, what: str) -> None:
        if clipboard := QApplication.clipboard():
            clipboard.setText(text)
            self._panel.say(f"Copied {what}.")

    def _ask_save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self._panel.native, "Save the recipe", "recipe.json", "Recipe (*.json)"
        )
        if name:
            self.save(Path(name))

    def _ask_load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(
            self._panel.native, "Load a recipe", "", "Recipe (*.json)"
        )
        if name:
            self.load(Path(name))
