"""Add to the news of a result what it cost faint signals, once that has been measured."""

from collections.abc import Sequence

from qtpy.QtCore import QObject

from napari_tvdenoise.widgets import wording
from napari_tvdenoise.widgets.background import Background, Ticket
from napari_tvdenoise.widgets.session import Session
from napari_tvdenoise.widgets.status import Status


class Announcer:
    """Says what came of a run or a preview at once, and the assessment's gist when it is known."""

    def __init__(self, parent: QObject, session: Session, status: Status) -> None:
        self._session, self._status = session, status
        # The result stands without a gist, and Write report would show the error.
        self.background = Background(parent, lambda _: None)

    def announce(
        self, opening: str, accounts: Sequence[wording.Account], level: wording.Level, wait: float
    ) -> None:
        """Show the news, and start on the gist after `wait` seconds."""
        self._status.say(*wording.news(opening, accounts), level)
        count, session = self._status.count, self._session

        def amend(gists: list[str]) -> None:
            if self._status.count == count:
                self._status.amend(*wording.news(opening, accounts, gists))

        def work(ticket: Ticket) -> None:
            ticket.wait_until(ticket.began + wait)
            gists = [session.gist(x.settings, x.recipe, ticket.check) for x in accounts]
            ticket.post(amend, gists)

        self.background.submit(work)
