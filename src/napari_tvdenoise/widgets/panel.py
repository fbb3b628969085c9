"""The dock widget: a few fields and Run in view, the rest folded away."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from magicgui import widgets
from pydantic import ValidationError
from qtpy.QtWidgets import QFileDialog

from napari_tvdenoise.io._formats import written_as
from napari_tvdenoise.models import Model
from napari_tvdenoise.recipe import Recipe, Task, describe
from napari_tvdenoise.widgets import running, trust
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.compare import Comparison
from napari_tvdenoise.widgets.fields import Fold, button, group, make_scrollable, message, tick, tip
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.geometry import OURS, RECIPE
from napari_tvdenoise.widgets.outputs import Output, add_layers, show_result
from napari_tvdenoise.widgets.preview import Preview
from napari_tvdenoise.widgets.sections import Carrying, Evidence
from napari_tvdenoise.widgets.session import Session, Settings

FLIP_KEY = "B"


class Finished(NamedTuple):
    """A run that has ended in a layer."""

    source: Any
    result: Any


class Panel(widgets.Container[Any]):
    """One task, for any model or for one. Subclasses say which."""

    task: ClassVar[Task] = "denoise"
    only: ClassVar[type[Model] | None] = None

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # Less napari's proxy, whose checks on every access would slow the preview.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._session = Session()
        self._running: list[Any] = []
        self._shown = False, 0
        self.finished: list[Finished] = []
        self.form = form = Form(viewer, self.task, self.only)
        self.status = message("status")
        self.background = Background(self.native, self.say, self._show_progress)
        self.live = Preview(self.native, viewer, form, self._session, self.say)

        self.preview = tick(
            "Preview", "Show what Run will give, for the region in view.", name="preview"
        )
        self.flip_button = button(
            "Before / after",
            f"Flip between the source and the result. The key is {FLIP_KEY}.",
            self.flip,
            "flip",
        )
        self.compare_button = button(
            "Compare models", "Show every model on the region in view.", self.compare, "compare"
        )
        self.run_button = button(
            "Run", "Work on the whole image, and add the result as new layers.", self.run, "run"
        )
        self.cancel_button = button("Cancel", "Stop, and keep nothing.", self.cancel, "cancel")
        self.offer = button(
            "Write to OME-Zarr…",
            "Work block by block into a store on disk.",
            self.run_to_store,
            "offer",
        )
        self.progress = widgets.ProgressBar(
            name="progress", max=100, tooltip=tip("How much is done.")
        )
        self.maps = tick(
            "Add maps",
            "Hidden layers that show where the image was smoothed or mended.",
            True,
            "maps",
        )
        self.residual = tick(
            "Add what was removed",
            "A hidden layer that should look like noise, and not like your specimen.",
            name="residual",
        )
        self.evidence = Evidence(self, viewer, self._session)
        self.carrying = Carrying(self, self._session)

        self.folds = {
            "image": Fold("Axes, voxel size and region", "How the layer is read.", form.image),
            "noise": Fold("Noise and back end", "Override what is measured.", form.solver),
            "check": Fold(
                "Check the result",
                "Plots, extra layers and metrics.",
                self.maps,
                self.residual,
                self.evidence.widget,
            ),
            "keep": Fold(
                "Save and reuse",
                "Recipes, code, and results too large for memory.",
                self.carrying.widget,
                button(
                    "Run into OME-Zarr…",
                    "Write the result to disk block by block, and show it from there.",
                    self.run_to_store,
                ),
            ),
        }
        if self.only:
            self.folds = {
                "parameters": Fold("Parameters", "The model's own.", form.written)
            } | self.folds
        compares = self.only is None and self.task != "decompose"
        self.extend(
            [
                form.main,
                form.reading,
                group(self.preview, self.flip_button, *[self.compare_button] * compares, row=True),
                group(self.run_button, self.cancel_button, row=True),
                self.progress,
                self.status,
                self.offer,
                *(fold.widget for fold in self.folds.values()),
            ]
        )
        self.native.layout().setSpacing(4)
        self.native.layout().addStretch()
        make_scrollable(self.native, width=trust.PLOT_SIZE[0] + 30)
        self.offer.visible = False
        self._connect()
        self._layers_changed()
        self._follow_selection()

    def _connect(self) -> None:
        viewer = self._viewer
        self.preview.changed.connect(self.live.switch)
        for fold in self.folds.values():
            # One at a time, so that the panel seldom has to scroll.
            fold.opened.append(partial(self._close_others, fold))
        self.folds["check"].opened.append(self.evidence.update)
        self.form.changed.connect(self.evidence.update)
        events = viewer.layers.events
        links = [
            *(
                (events[name], self._layers_changed)
                for name in ("inserted", "removed", "renamed")
                if name in events
            ),
            (viewer.layers.selection.events.changed, self._follow_selection),
            (viewer.events.theme, self.evidence.update),
        ]
        for emitter, slot in links:
            emitter.connect(slot)
        viewer.bind_key(FLIP_KEY, lambda _: self.flip(), overwrite=True)

        def release() -> None:
            for emitter, slot in links:
                emitter.disconnect(slot)
            self.form.release()
            self.live.clear()
            viewer.bind_key(FLIP_KEY, None, overwrite=True)

        self.native.destroyed.connect(release)

    def say(self, news: object) -> None:
        """Show a line of news, or an error's cause."""
        if isinstance(news, ValidationError):
            news = describe(news)
        elif isinstance(news, Exception) and not isinstance(
            news, ValueError | OSError | MemoryError
        ):
            news = f"That failed: {type(news).__name__}: {news}"
        text = str(news)
        self.status.value = text[:1].upper() + text[1:]

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error that the user can mend, rather than raising it."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.say(error)

    def sources(self) -> list[Any]:
        """Return the selected image layers if the chosen one is among them, or else it."""
        chosen, known = self.form.layer.value, self.form.layer.choices
        selected = [layer for layer in known if layer in self._viewer.layers.selection]
        return selected if chosen in selected else [chosen]

    def run(self, store: Path | None = None) -> None:
        """Start work on the whole of each source, in memory or into a store."""
        with self.reporting():
            sources = [self.form.layer.value] if store else self.sources()
            jobs = [(layer, self.form.settings(layer)) for layer in sources]
            wishes = running.Wishes(self.maps.value, self.residual.value, store)
            size = None if store else running.size_in_memory([s for _, s in jobs], wishes)
            self.offer.visible = size is not None
            if size is not None:
                raise ValueError(
                    f"The result ({size / 2**30:,.0f} GiB) does not fit in memory. "
                    "It can go to disk instead:"
                )
            self.preview.value = False
            self._running, self.finished = sources, []
            self.say(
                "Measuring the noise, and trying models…"
                if self.task != "decompose"
                else "Working…"
            )
            colours = [layer.rgb for layer in sources]

            def work(ticket: Ticket) -> None:
                done = []
                for k, (layer, settings) in enumerate(jobs):
                    ticket.part = k, len(jobs)
                    recipe = self._session.recipe(settings, ticket.check)
                    ticket.post(self.say, f"{recipe}. Working…")
                    shown, notes = running.run(
                        self._session, settings, recipe, wishes, colours[k], ticket
                    )
                    done.append((layer, settings, recipe, shown, notes))
                ticket.post(self._finish, done)

            self.background.submit(work)

    def run_to_store(self) -> None:
        """Ask where to write, and run into that OME-Zarr store."""
        name, _ = QFileDialog.getSaveFileName(
            self.native, "Write the result", "result.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if name:
            chosen = Path(name)
            store = chosen if written_as(chosen) == "zarr" else Path(f"{name}.ome.zarr")
            if store != chosen and store.exists():
                self.say(f"{store} exists: choose another name.")
            else:
                self.run(store)

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Stop the run."""
        self.background.cancel()
        self.say(reason)

    def flip(self) -> None:
        """Show the source in place of the preview or the results, or the other way round."""
        if self.live.layer is not None:
            self.live.layer.visible = not self.live.layer.visible
        elif self.finished:
            after = not self.finished[0].result.visible
            for source, result in self.finished:
                show_result(source, result, after)
        else:
            self.say("There is nothing to flip to yet: tick Preview, or press Run.")

    def compare(self) -> Comparison | None:
        """Open the models side by side."""
        with self.reporting():
            layer = self.form.layer.value
            dialog = Comparison(
                self.native,
                self._viewer,
                layer,
                self.form.settings(layer),
                self._session,
                self._adopt,
            )
            dialog.show()
            return dialog
        return None

    def _adopt(self, name: str) -> None:
        self.form.follow(None)
        self.form.model.value = name

    def _finish(
        self, done: list[tuple[Any, Settings, Recipe, list[Output], tuple[str, ...]]]
    ) -> None:
        self._running = []
        for layer, settings, recipe, outputs, _ in done:
            result = add_layers(self._viewer, layer, outputs, recipe, settings.image.axes)
            self.finished.append(Finished(layer, result))
        self.say(
            "\n".join("\n".join([f"Done: {recipe}", *notes]) for _, _, recipe, _, notes in done)
        )
        self.evidence.update()

    def _show_progress(self) -> None:
        if (now := (self.background.busy, round(100 * self.background.fraction))) != self._shown:
            self._shown = now
            self._show_state()

    def _show_state(self) -> None:
        busy = self.background.busy
        count = len(self.sources())
        self.run_button.text = "Run" if count == 1 else f"Run on {count} layers"
        self.run_button.enabled = not busy and self.form.layer.value is not None
        self.cancel_button.enabled = self.progress.visible = busy
        self.progress.value = round(100 * self.background.fraction)

    def _layers_changed(self, *_: object) -> None:
        self.reset_choices()
        present = self._viewer.layers
        self.finished = [f for f in self.finished if f.source in present and f.result in present]
        if self.background.busy and not all(layer in present for layer in self._running):
            self.cancel("Stopped, because the layer was removed.")
        if self.live.layer is not None and self.live.layer not in present:
            self.preview.value = False
        self._show_state()

    def _follow_selection(self, *_: object) -> None:
        """Choose the image that the user selects, unless it is a result or has another role."""
        form, active = self.form, self._viewer.layers.selection.active
        if active in form.layer.choices:
            if active.metadata.get(OURS, {}).get("is_psf"):
                if self.task == "deblur":
                    form.blur.layer.reset_choices()
                    form.blur.layer.value = active
            elif RECIPE not in active.metadata and active not in form.companions().values():
                form.layer.value = active
        self._show_state()

    def _close_others(self, opened: Fold) -> None:
        for fold in self.folds.values():
            if fold is not opened:
                fold.set_open(False)
