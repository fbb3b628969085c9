"""Progress, warnings, errors and exit codes."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from pydantic import ValidationError
from rich import progress as bars
from rich.console import Console

from napari_tvdenoise.record import describe

FAILED, BAD_USAGE, INTERRUPTED = 1, 2, 130


def complain(kind: str, message: object) -> None:
    """Print one line of plain text to the standard error."""
    text = describe(message) if isinstance(message, ValidationError) else str(message)
    typer.echo(f"{kind}: {' '.join(text.splitlines())}", err=True)


@contextmanager
def checking_usage() -> Iterator[None]:
    """Turn a bad argument into a message and the exit code for bad usage."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        complain("error", error)
        raise typer.Exit(BAD_USAGE) from None


def for_each(paths: Iterable[Path], work: Callable[[Path], None]) -> None:
    """Work through some inputs. One that fails costs a line and the exit code, no more."""
    failed = False
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)

        def show(message: Any, *_: Any, **__: Any) -> None:
            complain("warning", message)

        warnings.showwarning = show
        for path in paths:
            try:
                work(path)
            except KeyboardInterrupt:
                complain("interrupted", "run the same command again to resume an OME-Zarr output")
                raise typer.Exit(INTERRUPTED) from None
            except Exception as error:
                known = isinstance(error, ValueError | TypeError | OSError | MemoryError)
                reason = str(error) if known else repr(error)
                complain("error", reason if path.name in reason else f"{path}: {reason}")
                failed = True
    if failed:
        raise typer.Exit(FAILED)


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """Show the fraction done and the time left. In a log, that is a line at each tenth."""
    console = Console(stderr=True)
    left = bars.TimeRemainingColumn()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        left,
        bars.TextColumn("left"),
    )
    live = console.is_terminal and not quiet
    with bars.Progress(
        *columns, console=console, transient=True, disable=not live, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(label, total=1000)
        logged = 0

        def update(fraction: float) -> None:
            nonlocal logged
            bar.update(task, completed=1000 * fraction)
            (state,) = bar.tasks
            if not (live or quiet) and logged < int(10 * fraction) < 10 and state.time_remaining:
                logged = int(10 * fraction)
                typer.echo(f"{label}: {fraction:.0%}, {left.render(state).plain} left", err=True)

        yield update
