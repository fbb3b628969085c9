"""Microscope makers' words and numbers, in the terms of `Metadata`."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from napari_tvdenoise.psf.microscope import IMMERSIONS

UNITS = dict.fromkeys("ZYX", "micrometer") | {"T": "second"}

# In this order, since a two-photon microscope also scans, and a spinning disc has a camera.
_KINDS = {
    "two-photon": "multiphoton|twophoton|2photon",
    "light-sheet": "lightsheet|spim",
    "confocal": "confocal|spinningdis|laserscan",
    "widefield": "widefield|camera",
}
_MEDIA = {"dry": "air", "air": "air", "wat": "water", "sil": "silicone", "gly": "glycerol"}


def number(text: Any) -> float | None:
    """Return the finite number that some text starts with, if any."""
    match = re.match(r"\s*[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?", str(text))
    value = float(match[0].replace(",", ".")) if match else math.nan
    return value if math.isfinite(value) else None


def positive(text: Any) -> float | None:
    """Return a number above zero, if it is one: files say 0 or -1 where they do not know."""
    value = number(text)
    return value if value and value > 0 else None


def scaled(values: Mapping[str, Any], factor: float = 1.0) -> dict[str, float]:
    """Return those of some values that are numbers, times a factor."""
    return {key: n * factor for key, text in values.items() if (n := number(text)) is not None}


def kind_named(text: object) -> str | None:
    """Return the kind of microscope that some words describe."""
    words = re.sub(r"[\s_-]", "", str(text).lower())
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, words)), None)


def immersion_named(text: object) -> float | None:
    """Return the usual refractive index of a medium."""
    start = str(text).strip().lower()[:3]
    return IMMERSIONS.get(_MEDIA.get(start, start))


def interval(times: Sequence[float]) -> float:
    """Return the usual step between some times, or 0."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


@contextmanager
def if_legible(what: str) -> Iterator[None]:
    """Turn a fault in metadata into a warning, so that the pixels still open."""
    try:
        yield
    except Warning:
        raise
    except Exception as error:  # Each library has its own, for what it cannot parse.
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        warnings.warn(f"its {what} could not be read ({reason})", stacklevel=3)
