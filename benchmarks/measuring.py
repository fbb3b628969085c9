"""What denoising keeps of spots, lesions and events, and how well that is forecast and checked.

    python benchmarks/measuring.py [spots] [lesions] [events] [forecasts] [recipes] [others]

A share is what a signal adds to the result within its aperture, over what it adds to the data.
The same noise is drawn with and without it.
"""

import time

import numpy as np
from common import data, rms, row, run, table
from scipy import ndimage
from simulation import draw

import napari_tvdenoise as tv

WAYS = {"by default": {}, "with `preserve_flux`": {"preserve_flux": True}}


def share(image, signal, aperture, recipe=None, **keywords):
    recipe = recipe or tv.denoise(image + signal, maps=False, **keywords).recipe
    with_signal, without = (tv.apply(x, recipe, maps=False).image for x in (image + signal, image))
    return (with_signal - without)[aperture].sum() / signal[aperture].sum()


def percent(shares):
    return [round(100 * float(x)) for x in shares]


def grid_of_spots(shape, width, step=22):
    """Return spots of height 1, and boxes that reach 2.2 sigmas from their centres."""
    points = np.zeros(shape)
    points[tuple(slice(min(step, side) // 2, None, step) for side in shape)] = 1
    spots = ndimage.gaussian_filter(points, width, mode="constant")
    return spots / spots.max(), ndimage.maximum_filter(points, 2 * round(2.2 * width) + 1) > 0


def spots():
    """Gaussian spots on drawn tissue of 10 to 30 photons. Heights are in sigmas at 20 photons."""
    rng, heights = np.random.default_rng(0), (0.5, 1, 3, 10)
    table("Spots", "method", *(f"{h:g}σ" for h in heights), "noise removed (dB)")
    for name, shape in (("plane", (384, 384)), ("stack", (22, 154, 154))):
        field = ndimage.gaussian_filter(rng.normal(size=shape), 5)
        light = 20 + 10 * np.tanh(field / field.std())
        image = rng.poisson(light)
        for width in (1.0, 1.3, 2.0):
            pattern, boxes = grid_of_spots(shape, width)
            signals = [rng.poisson(h * np.sqrt(20) * pattern) for h in heights]
            for way, keywords in WAYS.items():
                shares = (share(image, signal, boxes, **keywords) for signal in signals)
                error = rms(tv.denoise(image, **keywords).image - light)
                gain = 20 * np.log10(rms(image - light) / error)
                row(f"{name}, sigma {width:g}", way, *percent(shares), f"{gain:.1f}")


def lesions():
    """Discs in six simulated CT scans of the FDA's phantom, within their own outline."""
    scans = np.load(data() / "medical/pairs/ct_lcd_fda.npz")["noisy"][:6].astype(float)
    y, x = np.indices(scans.shape[1:])
    distance = np.min([np.hypot(y - a, x - b) for a in (98, 128, 158) for b in (98, 128, 158)], 0)
    contrasts = -7, -15, -30, -60
    table("Lesions", "method", *(f"{c} HU" for c in contrasts))
    for diameter in (6, 12, 20):
        discs = distance < diameter / 2
        pattern = ndimage.gaussian_filter(1.0 * discs, 0.7)
        for way, keywords in WAYS.items():
            shares = (
                np.mean([share(scan, c * pattern, discs, **keywords) for scan in scans])
                for c in contrasts
            )
            row(f"{diameter} pixels across", way, *percent(shares))


def events():
    """Cells of 20 photons on 5 brighten for one frame, by some sigmas of their summed trace."""
    rng, sigmas = np.random.default_rng(0), (2, 4, 6, 9, 15)
    distance = np.hypot(*(np.indices((96, 96)) % 48 - 24))
    table("Events", "method", *(f"{s}σ" for s in sigmas))
    for diameter in (8, 14, 28):
        cells = distance < diameter / 2
        when = (np.arange(48) % 12 == 5)[:, None, None] & cells
        movie = rng.poisson(np.broadcast_to(5 + 15 * cells, when.shape))
        signals = [rng.poisson(s * np.sqrt(20 / (cells.sum() / 4)) * when) for s in sigmas]
        for way, keywords in WAYS.items():
            given = {"axes": "TYX", "smooth": "auto"} | keywords
            shares = (share(movie, signal, when, **given) for signal in signals)
            row(f"{diameter} pixels across", way, *percent(shares))


def forecasts():
    """`assess` against spots all over 60 simulated planes of 256², and its time."""
    errors, times = [], []
    for seed in range(20000, 20060):
        case = draw(seed, side=256, axes="YX")
        clock = [time.process_time()]
        recipe = tv.denoise(case.noisy, maps=False, workers=1).recipe
        clock.append(time.process_time())
        assessment = tv.assess(case.noisy, recipe)
        times.append((time.process_time() - clock[1]) / (clock[1] - clock[0]))
        for sigmas, width in ((1, 1.3), (3, 1.3), (10, 1.3), (1, 3)):
            height = sigmas * rms(case.noisy - case.truth)
            pattern, boxes = grid_of_spots(case.noisy.shape, width)
            real = share(case.noisy, height * pattern, boxes, recipe)
            errors.append(abs(assessment.kept(height, width) - real))
    table("Error of `kept`, in points: median", "95th percentile", "worst", "time over `denoise`")
    row(*percent(np.quantile(errors, (0.5, 0.95, 1))), float(np.median(times)))


def recipes():
    """Apply a recipe from half of a simulated image to the other half, with its noise scaled."""
    factors = 0.4, 0.6, 1, 1.6, 2.5
    alarms, own = [], []

    def is_alarm(image, recipe):
        return any("does not fit" in note for note in tv.apply(image, recipe, maps=False).notes)

    for seed in range(21000, 21200):
        case = draw(seed, side=128 * (1 + seed % 2), axes="YX" if seed % 2 else None)
        (first, other), truth = np.split(case.noisy, 2, -1), np.split(case.truth, 2, -1)[1]
        recipe = tv.denoise(first, axes=case.axes, maps=False).recipe
        if not any(channel.noise.uneven for channel in recipe.channels):  # It follows any level.
            own.append(is_alarm(first, recipe))
            alarms.append([is_alarm(truth + f * (other - truth), recipe) for f in factors])
    table("Said not to fit (%)", "its own half", *(f"noise × {f:g}" for f in factors))
    row(f"{len(own)} images", *percent([np.mean(own), *np.mean(alarms, axis=0)]))


def others():
    """Nine raw frames of structured illumination, and a spectrum with a line one sample wide."""
    rng, (y, x) = np.random.default_rng(0), np.indices((128, 128))
    field = ndimage.gaussian_filter(rng.normal(size=y.shape), 3)
    light = 20 + 10 * np.tanh(field / field.std())
    angles, phases = np.pi / 3 * np.array(np.divmod(np.arange(9), 3))[..., None, None]
    waves = np.cos(2 * np.pi * (y * np.sin(angles) + x * np.cos(angles)) / 4 + 2 * phases)
    line = (np.arange(32) == 12)[:, None, None] * (np.hypot(y - 64, x - 64) < 20)
    table("Amplitude kept (%)", "plane by plane", "as a series", "with `preserve_flux`")
    for name, pattern in (("illumination of 20%", 0.2 * waves), ("a line of 20%", 0.2 * line)):
        signal = light * pattern
        image, kept = rng.poisson(light + signal), []
        for keywords in ({}, {"smooth": "auto"}, {"smooth": "auto", "preserve_flux": True}):
            result = tv.denoise(image, axes="TYX", maps=False, **keywords).image
            kept.append(np.vdot(result - light, signal) / np.vdot(image - light, signal))
        row(name, *percent(kept))


if __name__ == "__main__":
    run([spots, lesions, events, forecasts, recipes, others])
