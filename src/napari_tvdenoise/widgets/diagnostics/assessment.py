"""Add to the news of a result what it cost faint signals, once that has been measured."""

from collections.abc import Sequence

from qtpy.QtCore import QObject

from napari_tvdenoise.widgets.background.cache import CalibrationCache
from napari_tvdenoise.widgets.background.worker import Background, Ticket
from napari_tvdenoise.widgets.controls.status import Status
from napari_tvdenoise.widgets.results import messages


class Announcer:
    """Says what came of a run or a preview at once, and the assessment's gist when it is known."""

    def __init__(self, parent: QObject, cache: CalibrationCache, status: Status) -> None:
        self._cache, self._status = cache, status
        # The result stands without a gist, and Write report would show the error.
        self.background = Background(parent, lambda _: None)

    def announce(
        self, opening: str, accounts: Sequence[messages.Account], level: messages.Level, wait: float
    ) -> None:
        """Show the news, and start on the gist after `wait` seconds."""
        self._status.say(*messages.news(opening, accounts), level)
        count, cache = self._status.count, self._cache

        def amend(gists: list[str]) -> None:
            if self._status.count == count:
                self._status.amend(*messages.news(opening, accounts, gists))

        def work(ticket: Ticket) -> None:
            ticket.wait_until(ticket.began + wait)
            gists = [cache.gist(x.settings, x.recipe, ticket.check) for x in accounts]
            ticket.post(amend, gists)

        self.background.submit(work)
