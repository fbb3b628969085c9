"""The lines that say what is going on: news, errors, progress and the time left."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from magicgui import widgets
from pydantic import ValidationError

from napari_tvdenoise.record import describe
from napari_tvdenoise.widgets.fields import button, group, message, tip
from napari_tvdenoise.widgets.wording import Offer, time_left


class Status:
    """A line of news, under a bar that shows while there is work."""

    def __init__(self) -> None:
        self.line, self.left = message("status"), message("time_left")
        self.bar = widgets.ProgressBar(name="progress", max=100, tooltip=tip("How much is done."))
        self.other = button("", "Take up what the news offers.", self._take_offer, "other_answer")
        self._choose: Callable[[], object] = lambda: None
        self.widget = group(self.bar, self.left, self.line, self.other, labels=False)
        self.other.visible = False
        self._began: tuple[float, float] | None = None
        self._shown: tuple[int | None, str] = 0, "?"
        self.show_progress(None)

    def say(self, news: object, details: str = "") -> None:
        """Show a line of news or an error's cause, with any details as its tooltip."""
        if isinstance(news, ValidationError):
            news = describe(news)
        elif isinstance(news, Exception) and not isinstance(
            news, ValueError | OSError | MemoryError
        ):
            news = f"That failed: {type(news).__name__}: {news}"
        text = str(news)
        self.line.value = text[:1].upper() + text[1:]
        self.line.tooltip = details and tip(details)
        self.other.visible = False

    def offer(self, offer: Offer, choose: Callable[[], object]) -> None:
        """Offer something in one click, until there is more news."""
        self._choose = choose
        self.other.text, self.other.tooltip, self.other.visible = offer.text, tip(offer.help), True

    def _take_offer(self) -> None:
        self._choose()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error that the user can mend, rather than raising it."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.say(error)

    def show_progress(self, fraction: float | None) -> None:
        """Show how far the work is, or with None that there is none."""
        now, left = time.monotonic(), ""
        # The clock starts at the first step, since loading and compiling come before it.
        if not fraction or self._began is None or fraction < self._began[1]:
            self._began = (now, fraction) if fraction else None
        else:
            left = time_left(now - self._began[0], fraction - self._began[1], 1 - fraction)
        shown = None if fraction is None else round(100 * fraction), left
        if shown != self._shown:
            self._shown = shown
            self.bar.visible, self.bar.value = fraction is not None, shown[0] or 0
            self.left.visible, self.left.value = bool(left), left
