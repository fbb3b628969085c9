"""Progress, warnings, errors and exit codes."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import typer
from pydantic import ValidationError

from napari_tvdenoise.record import describe

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 130


def complain(kind: str, message: object) -> None:
    """Print one line of plain text to the standard error."""
    text = describe(message) if isinstance(message, ValidationError) else str(message)
    typer.echo(f"{kind}: {plain(text)}", err=True)


def plain(text: str) -> str:
    """Return a file's text as one line, without what a terminal would take for commands."""
    return "".join(c if c.isprintable() else " " for c in text)


@contextmanager
def checking_usage() -> Iterator[None]:
    """Turn a bad argument into a message and the exit code for bad usage."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        complain("error", error)
        raise typer.Exit(BAD_USAGE) from None


class Tally(warnings.catch_warnings):
    """Counts what is done, skipped and failed, and ends a batch with that and its exit code."""

    def __init__(self, quiet: bool) -> None:
        super().__init__(record=False)
        self._quiet = quiet
        self.done = self.skipped = self.failed = 0

    def __enter__(self) -> Self:  # type: ignore[override]
        super().__enter__()
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = self._warn
        return self

    def __exit__(self, kind: Any, *rest: Any) -> None:
        super().__exit__(kind, *rest)
        if not self._quiet and (self.skipped or self.done + self.failed > 1):
            typer.echo(f"{self.done} done, {self.skipped} skipped, {self.failed} failed")
        if kind is KeyboardInterrupt:
            complain("interrupted", "run the same command again to resume a large output")
            raise typer.Exit(INTERRUPTED) from None
        if self.failed and kind is None:
            raise typer.Exit(FAILED)

    def skip(self, what: object, reason: str, is_expected: bool = True) -> None:
        """Name something that is not done. If that may surprise, being quiet does not hide it."""
        self.skipped += 1
        if not (self._quiet and is_expected):
            complain("skipped", f"{what}: {reason}")

    @contextmanager
    def attempt(self, what: object) -> Iterator[None]:
        """Work on something whose failure costs a line and the exit code, no more."""
        try:
            yield
        except Exception as error:
            known = isinstance(error, ValueError | TypeError | OSError | MemoryError)
            reason = str(error) if known else repr(error)
            complain("error", reason if Path(str(what)).name in reason else f"{what}: {reason}")
            self.failed += 1

    def _warn(self, message: Any, *_: Any, **__: Any) -> None:
        complain("warning", message)


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Show the fraction done and the time left. In a log, that is a line at each tenth."""
    if quiet:
        yield lambda _: None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    left = bars.TimeRemainingColumn()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        left,
        bars.TextColumn("left"),
    )
    live = console.is_terminal
    with bars.Progress(
        *columns, console=console, transient=True, disable=not live, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(label, total=1000)
        logged = 0

        def update(fraction: float) -> None:
            nonlocal logged
            bar.update(task, completed=1000 * fraction)
            (state,) = bar.tasks
            if not live and logged < int(10 * fraction) < 10 and state.time_remaining:
                logged = int(10 * fraction)
                typer.echo(f"{label}: {fraction:.0%}, {left.render(state).plain} left", err=True)

        yield update
