"""The mean of a region through a series, with its times and ΔF/F. Nothing here touches Qt."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io import Image
from napari_tvdenoise.io.units import SECONDS

BASELINE = 20
"""F₀ is this percentile of the denoised trace, so a cell may be active most of the time."""
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Trace(NamedTuple):
    """The mean of some pixels in each of some frames, before and after.

    Attributes
    ----------
    seconds
        The time of each frame, or None if that is not known.
    """

    frames: NDArray[np.int_]
    raw: NDArray[np.float64]
    restored: NDArray[np.float64]
    seconds: NDArray[np.float64] | None = None

    @classmethod
    def of(cls, before: Any, after: Any, inside: Any, axis: int, first: int) -> "Trace":
        """Average the finite pixels that are `inside`, over all but one axis."""
        counts = np.isfinite(before) & inside
        others = tuple(k for k in range(counts.ndim) if k != axis)
        with np.errstate(invalid="ignore"):
            raw, restored = (
                np.sum(x, others, float, where=counts) / counts.sum(others) for x in (before, after)
            )
        return cls(first + np.arange(len(raw)), raw, restored)

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """Put stretches of one trace end to end."""
        frames, raw, restored, _ = zip(*parts, strict=True)
        return cls(np.concatenate(frames), np.concatenate(raw), np.concatenate(restored))

    def timed(self, image: Image, axis: int) -> "Trace":
        """Return the trace with the times that an image states, if its axis is that of time."""
        if image.axes[axis] != "T":
            return self
        if times := image.metadata.times:
            return self._replace(seconds=np.take(times, self.frames) - times[0])
        if unit := SECONDS.get(image.units.get("T", "")):
            return self._replace(seconds=self.frames * image.spacing["T"] * unit)
        return self

    def relative(self) -> "Trace":
        """Return both lines as ΔF/F, about one baseline. They are NaN unless that is above 0."""
        known = self.restored[np.isfinite(self.restored)]
        baseline = np.percentile(known, BASELINE) if known.size else 0.0
        scale = 1 / baseline if baseline > 0 else np.nan
        return self._replace(raw=self.raw * scale - 1, restored=self.restored * scale - 1)


def write_csv(path: Path, trace: Trace, layer: str, region: str) -> None:
    """Write a row for each frame. What is not known is left empty."""
    relative = trace.relative()
    seconds = np.full(len(trace.frames), np.nan) if trace.seconds is None else trace.seconds
    columns = {
        "time (s)": seconds,
        "raw": trace.raw,
        "denoised": trace.restored,
        "raw ΔF/F": relative.raw,
        "denoised ΔF/F": relative.restored,
    }
    # Without the byte order mark, Excel reads UTF-8 as the system's code page.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["frame", *columns, "layer", "region"])
        for frame, *values in zip(trace.frames, *columns.values(), strict=True):
            numbers = (f"{value:.9g}" if np.isfinite(value) else "" for value in values)
            writer.writerow([frame, *numbers, _as_text(layer), _as_text(region)])


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    is_formula = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text
