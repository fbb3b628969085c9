"""A before, after and residual picture of one plane."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from napari_tvdenoise.arrays.layout import middle_plane
from napari_tvdenoise.arrays.source import ArrayLike
from napari_tvdenoise.report.planes import read_plane


def draw(path: Path, before: ArrayLike, after: ArrayLike, axes: str) -> None:
    """Write a PNG of the middle plane before and after, and of what was removed."""
    window = middle_plane(tuple(before.shape), axes)
    first, second = (read_plane(array, window, axes) for array in (before, after))
    with np.errstate(invalid="ignore"):
        removed = np.nan_to_num(first - second, posinf=0, neginf=0).mean(axis=-1)
    finite = first[np.isfinite(first)]
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (0, 1)
    limit = float(np.percentile(np.abs(removed), 99.5)) or 1.0

    aspect = np.clip(first.shape[0] / first.shape[1], 0.2, 2)
    figure = Figure(figsize=(14, 4.4 * aspect + 0.4), layout="constrained")
    panels = figure.subplots(1, 3)
    for panel, plane in zip(panels, (first, second), strict=False):
        shown = np.clip(np.nan_to_num((plane - low) / (high - low or 1)), 0, 1)
        panel.imshow(
            shown, cmap="gray", vmin=0, vmax=1, aspect=aspect * plane.shape[1] / len(plane)
        )
    residual = panels[2].imshow(
        removed,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect=aspect * removed.shape[1] / len(removed),
    )
    figure.colorbar(residual, shrink=0.9)
    for panel, title in zip(panels, ("Before", "After", "Removed"), strict=True):
        panel.set_title(title)
        panel.set_axis_off()
    figure.savefig(path, format="png", dpi=110)
