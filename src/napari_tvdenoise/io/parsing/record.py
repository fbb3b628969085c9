"""`Metadata` as JSON, for the formats that have room for keys of our own."""

import math
from dataclasses import asdict, fields
from typing import Any, TypeVar

from napari_tvdenoise.io.metadata import ChannelInfo, Metadata, Optics

KEY = "tvdenoise"
_T = TypeVar("_T")


def to_record(metadata: Metadata) -> dict[str, Any]:
    """Return what is known, in types that JSON has."""
    times = [_number(time) for time in metadata.times]
    stated = {
        "name": metadata.name,
        "channels": [_known(asdict(channel)) for channel in metadata.channels],
        "optics": _known(asdict(metadata.optics)),
        "acquired": metadata.acquired,
        "times": [] if None in times else times,
        "position": _known(dict(metadata.position)),
        "is_anatomical": bool(metadata.is_anatomical),
        "is_magnitude": bool(metadata.is_magnitude),
    }
    return {key: value for key, value in stated.items() if value}


def from_record(record: Any) -> Metadata:
    """Undo `to_record`. A malformed entry costs only itself."""
    times = [_number(time) for time in entry(record, "times", list)]
    position = {a: _number(x) for a, x in entry(record, "position", dict).items()}
    return Metadata(
        name=entry(record, "name", str),
        channels=tuple(_filled(ChannelInfo, stated) for stated in entry(record, "channels", list)),
        optics=_filled(Optics, entry(record, "optics", dict)),
        acquired=entry(record, "acquired", str),
        times=tuple(time for time in times if time is not None),
        position={a: x for a, x in position.items() if a in ("X", "Y", "Z") and x is not None},
        is_anatomical=entry(record, "is_anatomical", bool),
        is_magnitude=entry(record, "is_magnitude", bool),
    )


def entry(record: Any, key: str, kind: type[_T]) -> _T:
    """Return a JSON object's value if it is of the right type, or else an empty one."""
    value = record.get(key) if isinstance(record, dict) else None
    return value if isinstance(value, kind) else kind()


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(value) else None
    except TypeError:
        return None


def _known(values: dict[str, Any]) -> dict[str, Any]:
    plain = {key: x if isinstance(x, str) else _number(x) for key, x in values.items()}
    return {key: x for key, x in plain.items() if x not in (None, "")}


def _filled(kind: Any, record: Any) -> Any:
    values = {
        field.name: entry(record, field.name, str)
        if field.name in ("name", "colour", "kind")
        else _number(record.get(field.name))
        for field in (fields(kind) if isinstance(record, dict) else ())
    }
    return kind(**_known(values))
