"""Start threads beside the window, and keep the garbage collector out of them.

Python collects in whichever thread happens to allocate. If that frees a Qt object while the
GUI thread makes one, each can wait for the other's lock for ever. So while our threads run,
the collector's own turn is put off, and the GUI thread collects instead.
"""

import gc
import threading
from collections.abc import Callable

from qtpy.QtCore import QTimer

_PUT_OFF = 1_000_000
"""New objects before Python collects by itself, as it must if no event loop is running."""
_TEND_MILLISECONDS = 50
_FULL_EVERY = 1000
"""A full collection stalls the window, so it follows only so many of the young objects."""

_running: list[threading.Thread] = []


def start_thread(work: Callable[[], object]) -> threading.Thread:
    """Do some work in a new thread. Call this in the GUI thread."""
    if not _running:
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and _PUT_OFF, *usual[1:])
        QTimer.singleShot(_TEND_MILLISECONDS, lambda: _tend(usual))
    _running.append(thread := threading.Thread(target=work))
    thread.start()
    return thread


def _tend(usual: tuple[int, int, int]) -> None:
    young, _, rounds = gc.get_count()
    if gc.isenabled() and 0 < usual[0] < young:
        gc.collect(2 if rounds > _FULL_EVERY else 1)
    _running[:] = [thread for thread in _running if thread.is_alive()]
    if _running:
        QTimer.singleShot(_TEND_MILLISECONDS, lambda: _tend(usual))
    elif gc.get_threshold()[0] == _PUT_OFF:  # Otherwise someone has set another since.
        gc.set_threshold(*usual)
