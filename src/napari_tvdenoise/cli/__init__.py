"""The ``tvdenoise`` command. It imports nothing heavy until there is work to do."""

from napari_tvdenoise.cli.commands import app

__all__ = ["main"]


def main() -> None:
    """Run the command."""
    app(prog_name="tvdenoise")
