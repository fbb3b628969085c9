"""The ``tvdenoise`` command. It imports nothing heavy until there is work to do."""

import gc
import io
import sys

from napari_tvdenoise.cli.commands import app

__all__ = ["main"]

_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    """Run the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every encoding can spell every name.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make many objects that last, which the collector would search again and again.
    gc.set_threshold(_BETWEEN_COLLECTIONS)
    try:
        app(prog_name="tvdenoise")
    finally:
        gc.freeze()
