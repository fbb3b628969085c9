"""Put a report in its file, whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from napari_tvdenoise.io.outputs import Protected, check_folder, check_free
from napari_tvdenoise.report.entry import Entry
from napari_tvdenoise.report.page import OPENING, render


def check_path(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Check that a report can be written at a path, and would replace nothing that it may not."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"a report needs a file whose name ends in .html, not {path}")
    check_folder(path)
    check_free(path, Protected(inputs), overwrite)


def is_report(path: Path) -> bool:
    """Tell whether a file is an earlier report."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(OPENING)) == OPENING.encode()
    return False


def write_report(
    path: str | os.PathLike[str], entries: Sequence[Entry], *, overwrite: bool = False
) -> None:
    """Write the page for some entries, to a name that ends in ``.html``."""
    path = Path(path).expanduser()
    check_path(path, overwrite)
    content, draft = render(entries).encode(), path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
