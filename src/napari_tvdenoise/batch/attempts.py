"""Keep one image's failure or warnings from being the whole batch's."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_tvdenoise.batch.observer import Item, Observer


class Attempts:
    """Passes the exceptions and warnings of the work on each item to an observer.

    Attributes
    ----------
    failures
        How many there have been.
    """

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self.failures = 0

    @contextmanager
    def on(self, item: Item) -> Iterator[None]:
        """Work on an item. Attempts may be nested, and the innermost counts."""
        self._observer.started(item)
        try:
            with self._passing_warnings(item):
                yield
        except Exception as error:
            self.failures += 1
            self._observer.failed(item, explain(error))

    @contextmanager
    def _passing_warnings(self, item: Item) -> Iterator[None]:
        """Take this thread's warnings. In a viewer, other threads' have other causes."""
        thread, show_as_usual = threading.get_ident(), warnings.showwarning

        def show(message: Warning | str, *where: Any, **named: Any) -> None:
            if threading.get_ident() == thread:
                self._observer.warned(item, str(message))
            else:
                show_as_usual(message, *where, **named)

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
            yield


def explain(error: Exception) -> str:
    """Return an error's message, with its type if that is none that bad input raises."""
    is_expected = isinstance(error, ValueError | TypeError | OSError | MemoryError)
    return str(error) if is_expected else repr(error)
