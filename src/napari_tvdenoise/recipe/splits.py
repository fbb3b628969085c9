"""Store each split once in a recipe's JSON, where channels then name it by its index.

A split holds a basis of n channels as n² numbers. A copy for each channel would make that n³.
"""

from typing import Any

from pydantic import TypeAdapter

from napari_tvdenoise.recipe.channel import Split

_SPLITS = TypeAdapter(dict[str, list[Split]])


def gathered(record: dict[str, Any], splits: list[Split | None]) -> dict[str, Any]:
    """Add each channel's split to a recipe's plain data, which has been made without them."""
    indices: dict[Split, int] = {}
    for channel, split in zip(record["channels"], splits, strict=True):
        if split:
            channel["split"] = indices.setdefault(split, len(indices))
    return record | _SPLITS.dump_python({"splits": list(indices)}) if indices else record


def resolved(record: dict[str, Any]) -> dict[str, Any]:
    """Return a recipe's plain data with each index replaced by its split."""
    record = dict(record)
    splits = _SPLITS.validate_python({"splits": record.pop("splits", [])})["splits"]
    channels = record.get("channels")
    for channel in channels if isinstance(channels, list) else ():
        if isinstance(channel, dict) and isinstance(index := channel.get("split"), int):
            if not 0 <= index < len(splits):
                raise ValueError(f"a channel names split {index}, and there are {len(splits)}")
            channel["split"] = splits[index]
    return record
