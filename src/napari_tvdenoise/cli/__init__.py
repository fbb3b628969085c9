"""The ``tvdenoise`` command. It imports nothing heavy until there is work to do."""

import io
import sys

from napari_tvdenoise.cli.commands import app

__all__ = ["main"]


def main() -> None:
    """Run the command."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Not every encoding can spell every name.
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="tvdenoise")
