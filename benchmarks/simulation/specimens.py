"""Noise-free specimens. Each takes a generator and a shape of two or three axes."""

import numpy as np
from scipy import fft, ndimage, spatial


def between(rng, low, high):
    """Return a number that is uniform in its logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(rng, shape, sigma):
    field = ndimage.gaussian_filter(rng.normal(size=shape), sigma, mode="wrap")
    return (field - field.mean()) / field.std()


def shaped_field(rng, shape, amplitude):
    """Return a Gaussian field of variance 1, whose amplitude is a function of the frequency."""
    frequency = np.sqrt(sum(f**2 for f in np.ix_(*map(fft.fftfreq, shape))))
    field = fft.ifftn(fft.fftn(rng.normal(size=shape)) * amplitude(frequency)).real
    return (field - field.mean()) / field.std()


def through_optics(rng, scene, sharpest=0.5, softest=2.0):
    return ndimage.gaussian_filter(scene, between(rng, sharpest, softest))


def spots(rng, shape):
    """Beads or vesicles, from a few to a crowd, on a haze."""
    points = (rng.random(shape) < between(rng, 0.003, 0.05)) * rng.lognormal(0, 0.5, shape)
    scene = through_optics(rng, points, 0.8, 2.5)
    return scene + rng.uniform(0, 1) * scene.std() * smooth_field(rng, shape, 20)


def filaments(rng, shape):
    fields = (smooth_field(rng, shape, between(rng, 4, 16)) for _ in range(rng.integers(1, 4)))
    lines = sum(np.exp(-((f / np.hypot(*np.gradient(f)[-2:]).clip(1e-3)) ** 2)) for f in fields)
    return through_optics(rng, lines * np.exp(0.6 * smooth_field(rng, shape, 15)), 0.7)


def cells(rng, shape):
    """Textured bodies on a dark background."""
    inside = smooth_field(rng, shape, between(rng, 5, 20)) > rng.uniform(-0.3, 1)
    texture = np.exp(rng.uniform(0.1, 0.6) * smooth_field(rng, shape, between(rng, 1, 4)))
    return through_optics(rng, inside * texture, 0.7, 2.5)


def tissue(rng, shape):
    """Texture at every scale, in every place, as in histology and electron microscopy."""
    slope = rng.uniform(0.8, 1.5)
    field = shaped_field(rng, shape, lambda f: (f + 0.01) ** -slope)
    contrast = np.exp(rng.uniform(0, 0.5) * smooth_field(rng, shape, between(rng, 3, 12)))
    scene = np.tanh(rng.uniform(0.2, 1) * (contrast * field + rng.uniform(-1, 1)))
    return through_optics(rng, scene, 0.4, 1.2)


def grains(rng, shape):
    """Packed grains with dark boundaries."""
    size = between(rng, 4, 20)
    seeds = rng.uniform(0, shape, (int(np.prod(shape) / size ** len(shape)) + 3, len(shape)))
    distances, nearest = spatial.KDTree(seeds).query(np.indices(shape).reshape(len(shape), -1).T, 2)
    boundary = np.exp(-(np.diff(distances)[:, 0] ** 2))
    scene = rng.uniform(0.4, 1, len(seeds))[nearest[:, 0]] * (1 - rng.uniform(0, 1) * boundary)
    return through_optics(rng, scene.reshape(shape), 0.4, 1.2)


def waves(rng, shape, period, directions, disorder):
    y, x = np.indices(shape)[-2:] + disorder * period * smooth_field(rng, (2, *shape), 16)
    angles = rng.uniform(0, np.pi) + np.arange(directions) * np.pi / directions
    return sum(np.cos(2 * np.pi / period * (y * np.cos(a) + x * np.sin(a))) for a in angles)


def striations(rng, shape):
    """Bent stripes of uneven brightness, as in muscle."""
    stripes = waves(rng, shape, between(rng, 4, 12), 1, rng.uniform(0.1, 0.5))
    brightness = np.exp(0.4 * smooth_field(rng, shape, between(rng, 2, 8)))
    return through_optics(rng, (1.2 + stripes) * brightness, 0.4, 0.8)


def lattice(rng, shape):
    """Columns of atoms, on a square or a hexagonal grid."""
    grid = waves(rng, shape, between(rng, 2.6, 10), rng.integers(2, 4), rng.uniform(0, 0.05))
    return np.exp(rng.uniform(0.1, 0.5) * grid + 0.1 * smooth_field(rng, shape, 20))


def anatomy(rng, shape):
    """Draw a folded organ within a bright rim, with air around it."""
    y, x = (np.linspace(-1, 1, side) / rng.uniform(0.55, 0.95) for side in shape[-2:])
    radius = np.hypot(y[:, None], x)
    centre = 1 / between(rng, 7, 24)
    folds = shaped_field(rng, shape, lambda f: np.exp(-(((f - centre) / (0.5 * centre)) ** 2)))
    organ = 0.45 + 0.2 * (folds > 0) - 0.3 * (folds < -1.2)
    return through_optics(rng, np.where(radius < 0.9, organ, 1.0 * (radius < 1)), 0.4, 1)


def as_series(rng, scene, frames):
    """Return a time-lapse in which a scene drifts, and parts of it flicker."""
    places = np.cumsum(rng.normal(0, between(rng, 0.02, 1.5), (frames, 2)), axis=0)
    flicker = rng.uniform(0, 0.15) * smooth_field(rng, (frames, *scene.shape), (1, 5, 5))
    moved = np.stack([ndimage.shift(scene, place, mode="mirror") for place in places])
    return np.maximum(moved, 0) * np.exp(flicker)


SPECIMENS = {
    f.__name__: f for f in (spots, filaments, cells, tissue, grains, striations, lattice, anatomy)
}
