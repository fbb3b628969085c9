"""Open a zarr store that is a folder, a zip archive or a URL, for reading."""

import asyncio
import struct
import zipfile
from collections.abc import AsyncIterator, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore

from napari_tvdenoise.io._registry import ZARR_MARKERS, is_store

Tree = dict[str, set[str]]

_FORBIDDEN = 403
_LOCAL_HEADER = struct.Struct("<26xHH")
"""What precedes a member of an archive. It ends in the lengths of two fields that follow."""


def open_root(location: Path | str) -> Any:
    """Return the array or the group at the top of a store."""
    if isinstance(location, str) and location.lower().startswith("file://"):
        location = Path(url2pathname(urlsplit(location).path))
    if isinstance(location, str):
        return _open_remote(location)
    path = location.resolve()
    return zarr.open(Archive(path) if path.is_file() else path, mode="r")


def children(group: Any) -> list[str] | None:
    """Return the names of the arrays and groups in a group, or None if it cannot be listed."""
    if isinstance(group.store, Archive):
        return list(group.store.tree().get(group.path, ()))
    if not isinstance(group.store, Remote):
        return [p.name for p in Path(group.store.root, group.path).iterdir() if is_store(p)]
    told = group.metadata.consolidated_metadata
    return list(told.metadata) if told else None


def fetch(node: Any, key: str) -> bytes | None:
    """Return a file below an array or a group, if it is there."""
    held = sync((node.store_path / key).get())
    return None if held is None else held.to_bytes()


def _open_remote(url: str) -> Any:
    base, _, last = url.rstrip("/").rpartition("/")
    if last.lower().endswith((".zip", ".ozx")):
        raise ValueError("a zipped store cannot be read at a URL: download it first")
    try:
        store = Remote.from_url(base if last in ZARR_MARKERS else url.rstrip("/"), read_only=True)
        return zarr.open(store, mode="r")
    except ImportError as error:
        raise ValueError(f"this kind of URL needs another package ({error})") from None
    except FileNotFoundError:
        raise ValueError("there is no zarr store at that address, or it is not public") from None
    except OSError as error:
        raise ValueError(f"its server cannot be reached ({error})") from None


def _span(request: Any, size: int) -> range:
    if request is None:
        return range(size)
    if isinstance(request, RangeByteRequest):
        return range(size)[request.start : request.end]
    if isinstance(request, OffsetByteRequest):
        return range(size)[request.offset :]
    return range(max(size - request.suffix, 0), size)


class Remote(FsspecStore):
    """A store on a server, which may be a plain one."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Return a file, or a part of it."""
        try:
            held = await super().get(key, prototype, byte_range)
        except Exception as error:
            # A bucket that cannot be listed forbids what it lacks. That is harmless while we
            # look for metadata, but a chunk must not turn into zeros for it.
            is_probe = key.endswith((*ZARR_MARKERS, ".zmetadata", ".xml"))
            if is_probe and getattr(error, "status", None) == _FORBIDDEN:
                return None
            raise
        if held is None or byte_range is None or isinstance(byte_range, OffsetByteRequest):
            return held
        is_range = isinstance(byte_range, RangeByteRequest)
        if len(held) <= (byte_range.end - byte_range.start if is_range else byte_range.suffix):
            return held
        span = _span(byte_range, len(held))  # The server ignored the range, and sent it all.
        return held[span.start : span.stop]


@lru_cache(maxsize=4)
def _index(path: Path, stamp: tuple[int, int]) -> tuple[dict[str, Any], Tree]:
    """Return an archive's members below any top folder, and the nodes in each group."""
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.replace("\\", "/"): info for info in archive.infolist()}
    nodes = {name.rpartition("/")[0] for name in members if name.split("/")[-1] in ZARR_MARKERS}
    if not nodes:
        raise ValueError("the archive holds no zarr store")
    top = min(nodes, key=len)
    if top and not all(f"{node}/".startswith(f"{top}/") for node in nodes):
        raise ValueError("the archive holds several zarr stores: unpack it")
    top += "/" * bool(top)
    tree: Tree = {}
    for node in nodes - {top[:-1]}:
        parent, _, name = node.removeprefix(top).rpartition("/")
        tree.setdefault(parent, set()).add(name)
    return {name[len(top) :]: x for name, x in members.items() if name.startswith(top)}, tree


class Archive(Store):
    """A zipped store. Unlike zarr's own it keeps no file open, and threads read it at once."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, path: Path) -> None:
        super().__init__(read_only=True)
        status = path.stat()
        self.path, self._stamp = path, (status.st_size, status.st_mtime_ns)
        self.tree()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Archive) and (self.path, self._stamp) == (other.path, other._stamp)

    def __hash__(self) -> int:
        return hash((self.path, self._stamp))

    def tree(self) -> Tree:
        """Return the names of the arrays and groups in each group."""
        return _index(self.path, self._stamp)[1]

    def _read(self, info: Any, request: Any) -> bytes:
        span = _span(request, info.file_size)
        with self.path.open("rb") as file:
            file.seek(info.header_offset)
            file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
            if request is not None and info.compress_type == zipfile.ZIP_STORED:
                file.seek(span.start, 1)
                return file.read(len(span))
            return zipfile.ZipExtFile(file, "r", info).read()[span.start : span.stop]

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Return a member, or a part of it."""
        if (info := _index(self.path, self._stamp)[0].get(key)) is None:
            return None
        return prototype.buffer.from_bytes(await asyncio.to_thread(self._read, info, byte_range))

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        """Return parts of several members."""
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        """Tell whether there is such a member."""
        return key in _index(self.path, self._stamp)[0]

    async def set(self, key: str, value: Any) -> None:
        """Refuse, as it is only read."""
        self._check_writable()

    async def delete(self, key: str) -> None:
        """Refuse, as it is only read."""
        self._check_writable()

    def list_prefix(self, prefix: str = "") -> AsyncIterator[str]:
        """Refuse, as `supports_listing` says. `tree` serves instead."""
        raise NotImplementedError

    list = list_dir = list_prefix
