"""The dock widget: a few fields and Run in view, the rest folded away."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QFileDialog

from napari_tvdenoise.calibration.automatic import AUTO
from napari_tvdenoise.models import Model
from napari_tvdenoise.recipe import Task
from napari_tvdenoise.widgets import company, trust
from napari_tvdenoise.widgets.compare import Comparison
from napari_tvdenoise.widgets.fields import Fold, button, group, make_scrollable, tick
from napari_tvdenoise.widgets.forecast import Forecast
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.preview import Preview
from napari_tvdenoise.widgets.runner import Finished, Runner, TooLargeError, store_for
from napari_tvdenoise.widgets.running import Wishes
from napari_tvdenoise.widgets.sections import Carrying, Evidence
from napari_tvdenoise.widgets.session import Session, Settings
from napari_tvdenoise.widgets.showing_psf import PSFViewer
from napari_tvdenoise.widgets.stacking import uncover_source
from napari_tvdenoise.widgets.status import Status
from napari_tvdenoise.widgets.warming import warm_up

_PATIENCE = 0.3
"""The seconds that a preview may take before a bar shows its progress."""


class Panel(widgets.Container[Any]):
    """One task, for any model or for one. Subclasses say which."""

    task: ClassVar[Task] = "denoise"
    only: ClassVar[type[Model] | None] = None

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # Less napari's proxy, whose checks on every access would slow the preview.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._session, self.news = Session(), Status()
        self.form = Form(self.native, viewer, self.task, self.only, self.news.say)
        shared = self.native, viewer, self.form, self._session, self.news
        self.runner, self.live = Runner(*shared, self._show_work), Preview(*shared, self._show_work)
        self.evidence = Evidence(*shared, lambda: self.finished, self.runner.result_of)
        self.forecast = Forecast(self.native, self.form, self._session)
        self.carrying = Carrying(self.native, self.form, self._session, self.news)
        self.psf = PSFViewer(*shared)
        self.status, self.background = self.news.line, self.runner.background
        self._make_buttons()
        self._lay_out()

        self.preview.changed.connect(self._switch_preview)
        self.residual.changed.connect(self._add_removed)
        self.form.changed.connect(self._show_form)
        self.runner.ended += [self.evidence.update, self._add_removed]
        self._links: list[tuple[Any, Callable[..., None]]] = []
        self._docking = _Docking(self.native, self._attach, self._detach)
        self.native.destroyed.connect(self._detach)
        company.guard_removals(viewer)
        self._attach()

    def _make_buttons(self) -> None:
        self.preview = tick(
            "Preview", "Show what Run will give, for the region in view.", name="preview"
        )
        self.flip_button = button(
            "Before / after",
            f"Flip between the source and the result. The key is {company.FLIP_KEY}.",
            self.flip,
            "flip",
        )
        self.compare_button = button(
            "Compare models", "Show every model on the region in view.", self.compare, "compare"
        )
        self.run_button = button(
            "Run", "Work on the whole image, and add the result as new layers.", self.run, "run"
        )
        self.cancel_button = button(
            "Cancel", "Stop. A run into a store can be resumed.", self.cancel, "cancel"
        )
        self.offer = button(
            "Write to OME-Zarr…",
            "Work block by block into a store on disk.",
            self.run_to_store,
            "offer",
        )
        self.maps = tick(
            "Add maps", "Hidden layers that show where it was smoothed or mended.", True, "maps"
        )
        self.residual = tick(
            "Add what was removed",
            "A hidden layer that should look like noise, and not like your specimen. "
            "Tick it before a run, or after.",
            name="residual",
        )

    def _lay_out(self) -> None:
        form = self.form
        into_store = button(
            "Run into OME-Zarr…",
            "Write the result to disk block by block, and show it from there.",
            self.run_to_store,
        )
        self.folds = {
            "image": Fold("Axes, voxel size and region", "How the layer is read.", form.image),
            "noise": Fold("Noise and back end", "Override what is measured.", form.solver),
            "check": Fold(
                "Check the result",
                "Figures, plots, extra layers and metrics.",
                self.maps,
                self.residual,
                self.evidence.widget,
            ),
            "keep": Fold(
                "Save and reuse",
                "Recipes, code, and results too large for memory.",
                self.carrying.widget,
                into_store,
            ),
        }
        if self.only:
            parameters = Fold("Parameters", "The model's own.", form.written)
            self.folds = {"parameters": parameters} | self.folds
        for fold in self.folds.values():
            fold.toggled.append(partial(self._toggled, fold))
        show_psf = button(
            "Show the PSF", "Add it as a layer, and say how wide it is.", self.psf.show
        )
        compares = self.only is None and self.task != "decompose"
        self.extend(
            [
                form.main,
                form.gain,
                *([show_psf] if self.task == "deblur" else []),
                form.buttons.widget,
                group(self.preview, self.flip_button, *[self.compare_button] * compares, row=True),
                group(self.run_button, self.cancel_button, row=True),
                self.news.widget,
                self.offer,
                *(fold.widget for fold in self.folds.values()),
            ]
        )
        self.native.layout().setSpacing(4)
        self.native.layout().addStretch()
        make_scrollable(self.native, width=trust.PLOT_SIZE[0] + 30)
        self.offer.visible = False

    def _attach(self) -> None:
        """Start listening to the viewer."""
        if self._links:
            return
        viewer, events = self._viewer, self._viewer.layers.events
        changes = (events[name] for name in ("inserted", "removed", "renamed") if name in events)
        self._links = [
            *((emitter, self._layers_changed) for emitter in changes),
            (events.removed, self._uncover),
            (viewer.layers.selection.events.changed, self._selection_changed),
            (viewer.layers.selection.events.active, self._selection_changed),
            (viewer.events.theme, self.evidence.update),
        ]
        for emitter, slot in self._links:
            emitter.connect(slot)
        company.mark_used(viewer, self)
        self._layers_changed()
        self._selection_changed()

    def _detach(self, *_: object) -> None:
        """Stop all work, and leave nothing of this panel's in the viewer."""
        for emitter, slot in self._links:
            emitter.disconnect(slot)
        self._links = []
        company.mark_closed(self._viewer, self)
        self.form.follower.watch([])
        for owner in (self.runner, self.evidence, self.psf):
            owner.background.cancel()
        self.forecast.stop()
        self.evidence.tracer.follow(None)
        self.live.clear()
        with suppress(RuntimeError):  # Qt may have destroyed the field already.
            self.preview.value = False

    @property
    def finished(self) -> list[Finished]:
        """The last run's sources and results."""
        return self.runner.finished

    def settings(self) -> Settings:
        """Return what is asked for the chosen image, or raise a `ValueError` to show."""
        return self.form.settings(self.form.layer.value)

    def run(self, store: Path | None = None) -> None:
        """Start work on the whole of each source, in memory or into a store."""
        sources = [self.form.layer.value] if store else self.form.sources()
        self._start(sources, Wishes(self.maps.value, self.residual.value, store))

    def _start(self, sources: list[Any], wishes: Wishes) -> None:
        company.mark_used(self._viewer, self)
        self.offer.visible = False
        if self.runner.wait_for_files(sources, partial(self._start, sources, wishes)):
            return
        self.preview.value = False
        with self.news.reporting():
            try:
                self.runner.start(sources, wishes)
            except TooLargeError:
                self.offer.visible = True
                raise

    def run_to_store(self) -> None:
        """Ask where to write, and run into that OME-Zarr store."""
        name, _ = QFileDialog.getSaveFileName(
            self.native, "Write the result", "result.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if name:
            with self.news.reporting():
                self.run(store_for(name))

    def cancel(self) -> None:
        """Stop the run, or a preview that is still working."""
        if not self.runner.background.busy:
            self.preview.value = False
        self.runner.cancel()

    def flip(self) -> None:
        """Show the source in place of the preview or the results, or the other way round."""
        if self.live.layers:
            self.live.flip()
        elif not self.runner.flip():
            self.news.say("There is nothing to flip to yet: tick Preview, or press Run.")

    def compare(self) -> Comparison | None:
        """Open the models side by side."""
        with self.news.reporting():
            layer = self.form.layer.value
            settings = self.form.settings(layer)
            dialog = Comparison(
                self.native, self._viewer, layer, settings, self._session, self._adopt
            )
            dialog.show()
            return dialog
        return None

    def _adopt(self, name: str) -> None:
        self.carrying.load(None)
        self.form.model.value = name

    def _add_removed(self) -> None:
        if self.residual.value:
            self.runner.add_removed()

    def _uncover(self, event: Any) -> None:
        uncover_source(self._viewer, event.value)

    def _switch_preview(self, on: bool) -> None:
        if on:
            company.mark_used(self._viewer, self)
        else:
            self.news.say("")
        self.live.switch(on)

    def _show_work(self) -> None:
        run, live = self.runner.background, self.live.background
        slow = run if run.busy else live if live.busy and live.seconds > _PATIENCE else None
        self.news.show_progress(None if slow is None else slow.fraction)
        self.run_button.enabled = not run.busy and self.form.layer.value is not None
        self.cancel_button.enabled = slow is not None

    def _show_form(self) -> None:
        form, count = self.form, len(self.form.sources())
        self.run_button.text = "Run" if count == 1 else f"Run on {count} layers"
        noise = form.told(form.noise.fields) * (self.task != "decompose")
        marks = {
            "image": form.told(form.geometry),
            "noise": noise + ["back end"] * (form.backend.value != "numba"),
            "keep": ["recipe"] * (form.recipe is not None),
            "parameters": ["by hand"] * form.by_hand.value,
        }
        for name, fold in self.folds.items():
            fold.mark(marks.get(name, []))
        self._show_work()
        self.forecast.update()
        self.evidence.update()
        if self.task == "denoise":
            is_deep = form.layer.value is not None and form.layer.value.ndim > 2
            warm_up(self.only.name if self.only else AUTO, 2 + is_deep)

    def _layers_changed(self, *_: object) -> None:
        self.form.layer.reset_choices()
        self.evidence.reference.reset_choices()
        self.runner.check_sources()
        self._session.keep_only({layer.unique_id for layer in self._viewer.layers})
        if not self.live.is_intact:
            self.preview.value = False
        self.form.refresh()

    def _selection_changed(self, *_: object) -> None:
        self.form.follower.follow_selection()
        self.form.refresh()

    def _toggled(self, toggled: Fold) -> None:
        # One at a time, so that the panel seldom has to scroll.
        for fold in self.folds.values() if toggled.is_open else ():
            if fold is not toggled and fold.is_open:
                fold.set_open(False)
        self.evidence.show(self.folds["check"].is_open)


class _Docking(QObject):
    """Reports a widget's closing. napari does not destroy it then, but takes its parent away."""

    def __init__(self, native: Any, docked: Callable[[], None], closed: Callable[[], None]) -> None:
        super().__init__(native)
        self._docked, self._closed = docked, closed
        native.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:  # noqa: N802
        if event.type() == QEvent.Type.ParentChange:
            (self._closed if watched.parent() is None else self._docked)()
        return False
