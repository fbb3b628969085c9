"""OME-Zarr plates. The command imports this module, so zarr is imported only when needed."""

import hashlib
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import locket

from napari_tvdenoise.arrays.lazy import stamp_of
from napari_tvdenoise.io._registry import is_store
from napari_tvdenoise.io.formats._record import entry

_SIGNATURE, _LOCK, _STAGE, _REPLACED = "plate.txt", "lock", "plate.partial", "replaced.partial"
_DIGITS = 16
"""Of the digest with which the names of a field's stores begin."""


def fields(location: Path | str) -> dict[int, str]:
    """Return the path of each field of a plate, as "A/1/0", by its series. Empty for no plate."""
    from napari_tvdenoise.io.formats.zarr.finding import forget_plates, image_paths, ome
    from napari_tvdenoise.io.formats.zarr.stores import open_root

    forget_plates()
    root = open_root(location)
    is_plate = entry(ome(root), "plate", dict) and not ome(root).get("multiscales")
    return dict(enumerate(image_paths(root))) if is_plate else {}


@contextmanager
def begun(work: Path, signature: str, afresh: bool) -> Iterator[None]:
    """Hold the folder in which a plate's fields are gathered, for this run alone.

    Finished fields in it are kept if they have this `signature`. With another, they go if
    `afresh`, and else that is refused. The folder goes once no field is left in it.
    """
    work.mkdir(parents=True, exist_ok=True)
    lock = locket.lock_file(work / _LOCK, timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise FileExistsError(f"another run is writing {work.with_suffix('')}") from None
    try:
        note, told = work / _SIGNATURE, signature.encode(errors="backslashreplace")
        if not note.exists() or note.read_bytes() != told:
            if _folders(work) and not afresh:
                raise ValueError(
                    f"cannot resume from {work}: the input or the options changed since it was "
                    "begun. Delete it, or ask to overwrite, to start afresh"
                )
            for folder in _folders(work):
                shutil.rmtree(folder)
            note.write_bytes(told)
        yield
    finally:
        is_spent = not _folders(work)
        lock.release()
        if is_spent:
            shutil.rmtree(work, ignore_errors=True)


def store_for(source: Path | str, field: str, work: Path) -> Path:
    """Return where a field's result waits. The name changes if the field's files do."""
    stamp = ""
    if isinstance(source, Path):
        stamp = stamp_of([source / field if (source / field).is_dir() else source])
    return work / f"{hashlib.sha256(repr((field, stamp)).encode()).hexdigest()[:_DIGITS]}.ome.zarr"


def drop_outdated(work: Path, stores: Iterable[Path]) -> None:
    """Delete what was made from fields that have since changed."""
    stems = {store.name[:_DIGITS] for store in stores}
    for folder in _folders(work):
        if folder.name[:_DIGITS] not in stems:
            shutil.rmtree(folder)


def assemble(source: Path | str, stores: Mapping[str, Path], target: Path, work: Path) -> None:
    """Move finished stores to their fields' paths in a plate like `source`, named `target`."""
    stage, replaced = work / _STAGE, work / _REPLACED
    for leftover in (stage, replaced):
        shutil.rmtree(leftover, ignore_errors=True)
    version = "0.5" if all((store / "zarr.json").exists() for store in stores.values()) else "0.4"
    try:
        _lay_out(source, list(stores), stage, version)
        for path, store in stores.items():
            store.rename(stage / path)
        if target.is_dir():
            target.rename(replaced)
        stage.replace(target)
    except BaseException:  # Hours of work must not go with the stage.
        for path, store in stores.items():
            if is_store(stage / path):
                (stage / path).rename(store)
        if replaced.exists() and not target.exists():
            replaced.rename(target)
        raise
    shutil.rmtree(replaced, ignore_errors=True)


def _folders(work: Path) -> list[Path]:
    return [path for path in work.iterdir() if path.is_dir()]


def _lay_out(source: Path | str, paths: list[str], stage: Path, version: str) -> None:
    """Write the groups of a plate, its rows and its wells, for the fields at some paths."""
    from napari_tvdenoise.io.formats.zarr.describing import wrapped
    from napari_tvdenoise.io.formats.zarr.finding import ome
    from napari_tvdenoise.io.formats.zarr.pyramid import make_group
    from napari_tvdenoise.io.formats.zarr.stores import open_root

    root = open_root(source)
    plate, wells = _unversioned(ome(root)["plate"]), []
    within: dict[str, list[str]] = {}
    for field in paths:
        for above in PurePosixPath(field).parents:
            within.setdefault(str(above), []).append(field.removeprefix(f"{above}/"))
    for listed in plate["wells"]:
        path = entry(listed, "path", str).strip("/")
        if not (names := within.get(path)):
            continue
        well = _unversioned(entry(ome(root[path]), "well", dict))
        given = {entry(x, "path", str).strip("/"): x for x in entry(well, "images", list)}
        well["images"] = [given.get(name, {}) | {"path": name} for name in names]
        make_group(stage / path, version, wrapped({"well": well}, version))
        row, _, column = path.rpartition("/")
        if row:
            make_group(stage / row, version, {})
        wells.append(_indices(plate, row, column) | listed)
    make_group(stage, version, wrapped({"plate": plate | {"wells": wells}}, version))


def _unversioned(told: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in told.items() if key != "version"}


def _indices(plate: dict[str, Any], row: str, column: str) -> dict[str, int]:
    """Return a well's place, which plates did not have to state before 0.4."""
    return {
        f"{kind}Index": k
        for kind, name in (("row", row), ("column", column))
        for k, told in enumerate(entry(plate, f"{kind}s", list))
        if entry(told, "name", str) == name
    }
