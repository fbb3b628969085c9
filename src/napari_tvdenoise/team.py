"""Let threads that have no block of their own help with another's."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

_Part = TypeVar("_Part")
_thread = threading.local()


class Team(ThreadPoolExecutor):
    """A number of cores, shared out evenly among the threads that have joined it."""

    def __init__(self, cores: int) -> None:
        super().__init__(max(cores - 1, 1))
        self.cores = cores
        self.members: set[int] = set()

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Let the work of this thread use its share of the cores, through `together`."""
        before, _thread.team = getattr(_thread, "team", None), self
        self.members.add(threading.get_ident())
        try:
            yield
        finally:
            self.members.discard(threading.get_ident())
            _thread.team = before


def hands() -> int:
    """Return how many threads may work for this one just now, itself included."""
    team: Team | None = getattr(_thread, "team", None)
    return max(team.cores // len(team.members), 1) if team else 1


def together(work: Callable[[_Part], object], parts: Sequence[_Part]) -> None:
    """Do some work for each part, in any order, on as many threads as there are to spare."""
    waiting = iter(parts)

    def take() -> None:
        for part in waiting:
            work(part)

    helping = [_thread.team.submit(take) for _ in range(min(hands(), len(parts)) - 1)]
    try:
        take()
    finally:
        started = [helper for helper in helping if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
