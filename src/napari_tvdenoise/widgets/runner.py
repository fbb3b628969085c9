"""A run from the press of a button to its layers, and what can be done with those."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qtpy.QtCore import QObject

from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.io._commit import discard, work_folder_of
from napari_tvdenoise.io._registry import written_as
from napari_tvdenoise.recipe import Recipe
from napari_tvdenoise.widgets import running, wording
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.choices import companions
from napari_tvdenoise.widgets.following import looking_up, with_psfs
from napari_tvdenoise.widgets.form import Form
from napari_tvdenoise.widgets.outputs import Output
from napari_tvdenoise.widgets.session import Session, Settings
from napari_tvdenoise.widgets.stacking import Family, show_result
from napari_tvdenoise.widgets.state import array_in, state_of
from napari_tvdenoise.widgets.status import Status


class Finished(NamedTuple):
    """A run that has ended in a layer."""

    source: Any
    result: Any


class TooLargeError(ValueError):
    """The result would not fit in memory."""


class Runner:
    """Runs in the background, one run at a time.

    Parameters
    ----------
    tick
        Called while there is work, and when it has ended.
    """

    def __init__(
        self,
        parent: QObject,
        viewer: Any,
        form: Form,
        session: Session,
        status: Status,
        tick: Callable[[], None],
    ) -> None:
        self._viewer, self._form, self._session, self._status = viewer, form, session, status
        self.background = Background(parent, self._fail, tick)
        self.ended: list[Callable[[], None]] = []
        self._running: list[Any] = []
        self._families: list[Family] = []
        self._store: Path | None = None

    @property
    def finished(self) -> list[Finished]:
        """The last run's sources and results that are still in the viewer."""
        return [Finished(f.source, f.result) for f in self._families if f.is_present]

    def result_of(self, settings: Settings) -> ArrayLike | None:
        """Return the pixels that the last run made with some settings, if it did."""
        made = (f for f in self._families if f.is_present and f.settings.key == settings.key)
        return next((array_in(family.result) for family in made), None)

    def wait_for_files(self, sources: list[Any], then: Callable[[], None]) -> bool:
        """Tell whether some layers' files must be read first. If so, go on after that."""
        if work := looking_up(with_psfs(self._form.task, sources, self._viewer.layers), then):
            self._running = sources
            self.background.submit(work)
        return work is not None

    def start(self, sources: list[Any], wishes: running.Wishes) -> None:
        """Start work on the whole of each source."""
        jobs = [(layer, self._form.settings(layer)) for layer in sources]
        if not wishes.store and (size := running.size_in_memory([s for _, s in jobs], wishes)):
            raise TooLargeError(
                f"The result ({size / 2**30:,.0f} GiB) does not fit in memory. "
                "It can go to disk instead:"
            )
        self._running, self._store = sources, wishes.store
        self._status.say("Working…" if self._form.task == "decompose" else "Measuring the noise…")
        colours, session = [layer.rgb for layer in sources], self._session

        def work(ticket: Ticket) -> None:
            done, lines, details, offers = [], [], [], dict[Any, str]()
            for k, (layer, settings) in enumerate(jobs):
                ticket.span = k / len(jobs), (k + 1) / len(jobs)
                recipe, removed, other = running.calibrate(session, settings, ticket)
                offers |= {layer: other} if other else {}
                found = wording.summary(recipe, removed)
                ticket.post(self._status.say, f"Working… {found}", str(recipe))
                shown, notes = running.run(session, settings, recipe, wishes, colours[k], ticket)
                done.append((layer, settings, recipe, shown))
                name = f"{names[k]}: " * (len(jobs) > 1)
                notes += wording.on_rician(settings)
                notes += (wording.GUESSED,) * settings.guessed
                notes += (f"The PSF was the layer {psfs[k]!r}.",) * bool(psfs[k])
                lines += [name + found, *(f"• {note}" for note in notes)]
                details.append(f"{name}{recipe}")
            ticket.post(self._deliver, done)
            # One layer at a time, so that the window stays alive between them.
            for k, (*_, shown) in enumerate(done):
                for output in shown[1:]:
                    ticket.post(self._add, k, output)
            text = wording.headline(recipe for _, _, recipe, _ in done) + " " + "\n".join(lines)
            ticket.post(self._finish, text, "; ".join(details))
            ticket.post(self._offer, offers, wishes)

        names = [layer.name for layer in sources]
        used = (companions(self._form.task, layer, self._viewer.layers) for layer in sources)
        psfs = [others["psf"].name if "psf" in others else "" for others in used]
        self.background.submit(work)

    def _fail(self, error: Exception) -> None:
        self._running = []
        self._status.say(error)

    def _deliver(self, done: list[tuple[Any, Settings, Recipe, list[Output]]]) -> None:
        self._running = []
        self._families = [
            Family(self._viewer, layer, settings, recipe, shown[0])
            for layer, settings, recipe, shown in done
        ]
        # So that the next run, too, is of all of them.
        self._viewer.layers.selection = [family.result for family in self._families]

    def _add(self, index: int, output: Output) -> None:
        if index < len(self._families):
            self._families[index].add(output)

    def _finish(self, text: str, details: str) -> None:
        self._status.say(text, details)
        for callback in self.ended:
            callback()

    def _offer(self, offers: dict[Any, str], wishes: running.Wishes) -> None:
        """Offer to run again with the other answer for the noise, on the layers that have it."""

        def choose(noise: str) -> None:
            present = [layer for layer in offers if layer in self._viewer.layers]
            sources = [layer for layer in present if offers[layer] == noise]
            for layer in sources:
                state_of(layer).told["noise"] = noise
            self._form.refresh()
            with self._status.reporting():
                self.start(sources, wishes)

        # A second run into the same store would replace the first unasked.
        if offers and not wishes.store:
            noise = next(iter(offers.values()))
            self._status.offer(wording.OFFERS[noise], partial(choose, noise))

    def add_removed(self) -> None:
        """Add what the last run removed, where it has no such layer yet."""
        wanting = [
            (k, partial(running.removed, f.settings, f.recipe, array_in(f.result), f.source.rgb))
            for k, f in enumerate(self._families)
            if f.is_present and f.recipe.task != "decompose" and not f.has(running.RESIDUAL)
        ]

        def work(ticket: Ticket) -> None:
            for k, subtract in wanting:
                ticket.post(self._add, k, subtract())

        if wanting and not self._running:
            self.background.submit(work)

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Stop the run. What it has stored is deleted only on request."""
        store = self._store if self._running else None
        self.background.cancel()
        self._running = []
        self._status.say(reason)
        if store and work_folder_of(store).exists():
            self._status.say(
                f"{reason} The finished blocks are kept in {work_folder_of(store).name}: run into "
                "the same store to resume."
            )
            self._status.offer(wording.DISCARD, partial(self._discard, store))

    def _discard(self, store: Path) -> None:
        def work(ticket: Ticket) -> None:
            discard(store)
            ticket.post(self._status.say, "The unfinished store was deleted.")

        self._status.say("Deleting…")
        self.background.submit(work)

    def check_sources(self) -> None:
        """Stop if a layer that is being worked on has gone, and let go of those that have."""
        if self.background.busy and not all(x in self._viewer.layers for x in self._running):
            self.cancel("Stopped, because the layer was removed.")
        if not any(family.is_present for family in self._families):
            self._families = []

    def flip(self) -> bool:
        """Show the sources in place of the results, or the other way round, if there are any."""
        finished = self.finished
        after = bool(finished) and not finished[0].result.visible
        for source, result in finished:
            show_result(self._viewer, source, result, after)
        return bool(finished)


def store_for(name: str) -> Path:
    """Return the OME-Zarr store that a name from a dialog stands for."""
    chosen = Path(name)
    store = (
        chosen if getattr(written_as(chosen), "name", "") == "zarr" else Path(f"{name}.ome.zarr")
    )
    if store != chosen and store.exists():
        raise ValueError(f"{store} exists: choose another name.")
    return store
