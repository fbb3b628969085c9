"""Evidence for a result: plots, and metrics against a reference."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise import metrics
from napari_tvdenoise.arrays.source import ArrayLike, fetch
from napari_tvdenoise.solvers.solver import Check
from napari_tvdenoise.widgets.session import Session, Settings
from napari_tvdenoise.widgets.traces import Trace
from napari_tvdenoise.widgets.view import middle_of

_STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.4, 2.0, 3.0)
_MOST_PIXELS = 2**24
PLOT_SIZE = 330, 220
_TRACE_HEIGHT = 120


def trace_plot(trace: Trace, is_relative: bool, title: str, ink: str) -> NDArray[np.uint8]:
    """Draw a trace as intensities or as ΔF/F, as wide as `plots`."""
    frames, raw, restored, seconds = trace.relative() if is_relative else trace
    across, name = (frames, "frame") if seconds is None else (seconds, "seconds")
    figure = _figure(_TRACE_HEIGHT)
    plot = figure.subplots()
    plot.plot(across, raw, color=ink, alpha=0.5, linewidth=0.7, label="raw")
    plot.plot(across, restored, color="C1", linewidth=1.2, label="denoised")
    low, high = plot.get_ylim()
    plot.set_ylim(low, high + 0.25 * (high - low))
    if is_relative and np.isnan(restored).all():
        title = "the baseline is not above 0"
    _dress(plot, f"{name} ({title})", "ΔF/F" if is_relative else "intensity", ink)
    return _drawn(figure)


def plots(session: Session, settings: Settings, ink: str, check: Check) -> NDArray[np.uint8]:
    """Draw the noise's fit, and the estimated error by strength, at twice `PLOT_SIZE`."""
    figure = _figure(PLOT_SIZE[1])
    noise_plot, error_plot = figure.subplots(2)
    calibration = session.calibration(settings, check)
    for k, (noise, curve, *_) in enumerate(calibration.estimates):
        if len(curve.means):
            levels = np.linspace(curve.means[0], curve.means[-1], 64)
            noise_plot.plot(
                curve.means, curve.variances, ".", color=f"C{k}", label="measured" * (not k)
            )
            noise_plot.plot(levels, noise.variance(levels), color=f"C{k}", label="fit" * (not k))
    name = settings.model if isinstance(settings.model, str) else "auto"
    strengths = sorted({*_STRENGTHS, settings.strength})
    errors = np.array([session.error(settings, name, strength, check) for strength in strengths])
    errors *= 100 / errors[0]  # At strength 0 the error is the noise.
    error_plot.plot(strengths, errors, label="estimated")
    error_plot.plot(
        settings.strength,
        errors[strengths.index(settings.strength)],
        "o",
        color="C1",
        label="chosen",
    )
    error_plot.set_visible(not np.isnan(errors).any())  # Photons are deconvolved by rule.
    labels = ("intensity", "variance"), ("strength", "error (% of noise)")
    for plot, (across, up) in zip((noise_plot, error_plot), labels, strict=True):
        plot.set_ylim(0, 1.1 * plot.get_ylim()[1])
        _dress(plot, across, up, ink)
    return _drawn(figure)


def _figure(height: int) -> Any:
    from matplotlib.figure import Figure

    return Figure((PLOT_SIZE[0] / 100, height / 100), 200, facecolor="none", layout="constrained")


def _dress(plot: Any, across: str, up: str, ink: str) -> None:
    plot.set_facecolor("none")
    plot.set_xlabel(across, color=ink, fontsize=8, labelpad=1)
    plot.set_ylabel(up, color=ink, fontsize=8)
    plot.tick_params(colors=ink, labelsize=7)
    plot.spines[:].set_color(ink)
    plot.spines[["top", "right"]].set_visible(False)
    if plot.lines:
        plot.legend(frameon=False, labelcolor=ink, fontsize=7, ncols=2)


def _drawn(figure: Any) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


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
