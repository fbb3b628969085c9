"""Seeded specimens with stripes, and straight specimens without any."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from simulation.specimens import SPECIMENS, between, smooth_field

KINDS = "shadows", "curtains", "columns", "scan lines", "ripple"


class Striped(NamedTuple):
    """An image with stripes and noise, its specimen, and the stripes' angle in degrees."""

    kind: str
    noisy: np.ndarray
    truth: np.ndarray
    angle: float


def coordinates(side, angle):
    """Return each pixel's place along stripes at an angle, and across them."""
    (y, x), turn = np.indices((side, side)) - side / 2, np.radians(angle)
    return x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn)


def random_stripes(rng, side, angle):
    """Return stripes of variance 1, with one or two widths and some length."""
    along, across = (c * 2 * np.pi / (2 * side) for c in coordinates(2 * side, angle))
    length, field = between(rng, 25, 200), 0
    for width in [between(rng, 0.5, 1.2), between(rng, 1.5, 4)][rng.integers(2) :][
        : 1 + rng.integers(2)
    ]:
        amplitude = np.exp(-((along * length) ** 2 + (across * width) ** 2) / 2)
        part = fft.ifft2(fft.fft2(rng.normal(size=along.shape)) * fft.ifftshift(amplitude)).real
        field = field + part[:side, :side] / part.std()
    return (field - field.mean()) / field.std()


def absorbers(rng, side, angle):
    """Return the optical depth behind small particles: dark lines that begin abruptly."""
    along, across = coordinates(side, angle)
    depth = np.zeros((side, side))
    for start, place in rng.uniform((-2 * side, -0.7 * side), (side / 2, 0.7 * side), (side, 2)):
        line = np.exp(-(((across - place) / between(rng, 0.8, 3)) ** 2) / 2)
        depth += rng.exponential() * line * (along > start)
    return (depth - depth.mean()) / depth.std()


def specimen(rng, side, name=None):
    """Return a scene from 0 to about 1."""
    name = name or rng.choice(["spots", "filaments", "cells", "tissue", "grains", "anatomy"])
    scene = SPECIMENS[name](rng, (side, side))
    return np.clip((scene - scene.min()) / (np.quantile(scene, 0.999) - scene.min()), 0, 1.5)


def draw_striped(seed, kind=None, side=256, scene=None):
    """Return a specimen under one kind of stripes, as a camera with an offset records it."""
    rng = np.random.default_rng(seed)
    kind = kind or KINDS[seed % len(KINDS)]
    scene = specimen(rng, side) if scene is None else scene
    light = between(rng, 50, 1000) * (scene + between(rng, 0.05, 0.5))
    size = light.std() * between(rng, 0.1, 0.6)
    angle = rng.choice([0, 90, rng.uniform(-90, 90)])
    gain, offset = 1, 0
    if kind == "shadows":
        pattern = rng.choice([random_stripes, absorbers])(rng, side, angle)
        gain = np.exp(-between(rng, 0.05, 0.25) * pattern)
    elif kind == "curtains":
        offset = size * random_stripes(rng, side, angle)
    elif kind == "columns":
        angle, offset = 90, size * rng.normal(size=side)
    elif kind == "scan lines":
        rows = ndimage.gaussian_filter1d(rng.normal(size=(side, 4 * side)), between(rng, 20, 200))
        angle, offset = 0, size * rows[:, :side] / rows.std()
    else:
        phase = coordinates(side, angle)[1] / between(rng, 4, 30) + rng.random()
        offset = size * np.sqrt(2) * np.sin(2 * np.pi * phase)
    noisy = rng.normal(rng.poisson(light * gain) + offset, 1.5)
    return Striped(kind, 100 + 2 * noisy, 100 + 2 * light, float(angle))


def fibres(rng, side):
    """Draw bright, straight fibres that are parallel or nearly so, on some tissue."""
    angle, jitter = rng.choice([0, 90, rng.uniform(-90, 90)]), rng.choice([0, 1, 3])
    scene, width = np.zeros((side, side)), between(rng, 0.8, 2.5)
    for _ in range(round(between(rng, 4, side / 6 / width))):
        across = coordinates(side, rng.normal(angle, jitter))[1] - rng.uniform(-0.6, 0.6) * side
        scene += rng.lognormal(0, 0.3) * np.exp(-((across / width) ** 2) / 2)
    scene *= np.exp(rng.uniform(0, 0.3) * smooth_field(rng, scene.shape, 12))
    return scene + rng.choice([0, 1]) * specimen(rng, side)


def layers(rng, side):
    """Draw a few straight edges across some tissue, as in a cross-section."""
    across = coordinates(side, rng.choice([0, 90, rng.uniform(-90, 90)]))[1]
    steps = sum(rng.normal() * (across > at) for at in rng.uniform(-side / 2, side / 2, 4))
    scene = ndimage.gaussian_filter(steps, between(rng, 0.4, 2))
    return scene - scene.min() + rng.uniform(0, 1) * specimen(rng, side)


UNSTRIPED = ["fibres", "layers", *SPECIMENS]


def draw_unstriped(seed, side=256):
    """Return a specimen's name, and its image with photon noise alone."""
    rng, name = np.random.default_rng(seed), UNSTRIPED[seed % len(UNSTRIPED)]
    straight = {"fibres": fibres, "layers": layers}.get(name)
    scene = straight(rng, side) if straight else specimen(rng, side, name)
    light = between(rng, 10, 1000) * (scene + between(rng, 0.05, 0.5))
    return name, 100 + 2 * rng.normal(rng.poisson(light), 1.5)
