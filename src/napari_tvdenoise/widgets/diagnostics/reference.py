"""Metrics of a result against a clean image. Nothing here touches Qt."""

import numpy as np

from napari_tvdenoise import metrics
from napari_tvdenoise.arrays.source import ArrayLike, fetch
from napari_tvdenoise.widgets.background.windows import middle_of

_MOST_PIXELS = 2**24


def against(reference: ArrayLike, before: ArrayLike, after: ArrayLike) -> str:
    """Return the metrics of the source and the result. Of a vast image, those of its middle."""
    if tuple(reference.shape) != tuple(after.shape):
        raise ValueError(
            f"The reference has shape {reference.shape}, and the result {after.shape}."
        )
    whole = window = tuple(slice(0, side) for side in after.shape)
    longest = max(after.shape)
    while np.prod([float(part.stop - part.start) for part in window]) > _MOST_PIXELS:
        longest //= 2
        window = middle_of(whole, longest)
    truth, *images = (
        np.nan_to_num(fetch(a, window).astype(float)) for a in (reference, before, after)
    )
    span = float(np.ptp(truth)) or 1.0
    heading = "Before → after" + ("" if window == whole else ", in the middle")
    scores = {
        "PSNR (dB)": [metrics.psnr(truth, x, span) for x in images],
        "SNR (dB)": [metrics.snr(truth, x) for x in images],
    }
    # Axes too short for SSIM's window, such as colours, are taken one by one.
    short = [axis for axis, side in enumerate(truth.shape) if side < 7]
    if len(short) < truth.ndim:
        sides = [side for side in truth.shape if side >= 7]
        first, *rest = (
            np.moveaxis(x, short, range(len(short))).reshape(-1, *sides) for x in (truth, *images)
        )
        scores["SSIM"] = [metrics.ssim(first, x, span, channel_axis=0) for x in rest]
    listed = "; ".join(f"{name} {a:.3g} → {b:.3g}" for name, (a, b) in scores.items())
    return f"{heading}: {listed}"
