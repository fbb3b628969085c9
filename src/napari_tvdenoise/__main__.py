"""Run the command as ``python -m napari_tvdenoise``."""

from napari_tvdenoise.cli import main

if __name__ == "__main__":
    main()
