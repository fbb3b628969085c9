"""Cut a sample into small blocks, and find those that hold noise and little else.

In the cosine transform of a small block, an image's structure gathers at the low
frequencies, while white noise spreads evenly over all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from napari_tvdenoise.solvers.grid import Array
from napari_tvdenoise.team import hands

_SIDE = 8
_BINS = 12
_FEWEST_IN_A_BIN = 24
_TIED = 0.125
"""With this share of its pixels equal to a corner, a block may reach into padding."""
_CLUSTERED = 0.6
"""Pixels form a region if their outline is below this share of what scattering would give."""
_SPARSE = 0.7
"""A block with this share of one value holds a few photons, or a corner of a drawing."""
_CHAINED = 0.5
"""In a drawing of lines, this share of pixels has two neighbours, beyond chance."""
_ENOUGH = 40
_WHITE, _EDGE = 0.05, 1.4
"""The structure around a block of white noise, and how much more of its own marks an edge."""
_LOUDEST = 4.0
_FEWEST_UNSATURATED = 0.05
"""Saturated blocks are left out, unless less than this share would remain."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Flat cuts of one channel, which have passed the tests for holding data.

    Attributes
    ----------
    plane
        The two axes of a patch (or the one) that blocks lie in.
    coefficients
        The cosine transform of every block, shaped (*position, rows, columns). The
        position is the patch, the place along each other axis, and that in the plane.
    live
        For each position, whether the block counts. The attributes below leave out
        those that do not.
    means
        Each block's mean.
    floored
        Each block's share of pixels at the sample's least value.
    overlap
        How many positions further a block shares no pixel with this one.
    """

    plane: tuple[int, ...]
    coefficients: Array
    live: Array
    means: Array
    floored: Array
    floor: float
    padding: float | None
    overlap: int

    @cached_property
    def power(self) -> Array:
        """Each block's squared coefficients."""
        return np.square(self.coefficients[self.live])

    @cached_property
    def frequency(self) -> Array:
        """For each coefficient, 0 at the mean and 1 at the finest chequerboard."""
        sides = self.coefficients.shape[-2:]
        along = np.ix_(*(np.linspace(0, 1, side) for side in sides))
        return np.asarray(sum(along) / max(sum(side > 1 for side in sides), 1))

    @cached_property
    def bins(self) -> list[Array]:
        """The blocks, grouped by their means from dark to bright."""
        return group(self.means, _FEWEST_IN_A_BIN)

    @cached_property
    def calm(self) -> Array:
        """Marks, at each brightness, the blocks with the least structure around them.

        Their own loudness has no part in that, so they keep the tails of the noise.
        """
        marked = np.zeros(len(self.means), bool)
        for members in self.bins:
            marked[self.calmest(members)] = True
        return marked

    @cached_property
    def _structure(self) -> tuple[Array, Array]:
        """The logarithm of low over middle frequencies: each block's, and its neighbours'."""
        low, middle = self.band(0, 0.22), self.band(0.22, 0.6)
        tiny = 1e-12 * (low.mean() + middle.mean())
        own = np.log((low + tiny) / (middle + tiny))
        return own, self.around(own)

    def calmest(self, members: Array) -> Array:
        """Return those of some blocks that have the least structure around them."""
        around = self._structure[1][members]
        share = min(max(0.25, _ENOUGH / len(members)), 0.75)
        # Among blocks of noise alone, all count.
        calm = members[around <= max(np.quantile(around, share), _WHITE)]
        return calm[self.like(calm)[calm]]

    def like(self, members: Array) -> Array:
        """Mark the blocks that have about as little structure of their own as some others."""
        own, _ = self._structure
        return np.asarray(own <= np.median(own[members]) + _EDGE)

    def shape_of(self, members: Array) -> tuple[Array, Array]:
        """Return the mean spectrum of some blocks and their own, each over its neighbours'."""
        loudness = self.band(0.15)
        level = np.exp(self.around(np.log(loudness + 1e-12 * self.power.mean())))
        power = self.power[members] / level[members, None, None]
        totals = power.sum(axis=(1, 2))
        power = power[totals <= _LOUDEST * np.median(totals)]
        return power.mean(axis=0), power

    def around(self, values: Array) -> Array:
        """Return for each block the mean of some values over its neighbours in the plane."""
        laid = np.zeros((2, *self.live.shape))
        laid[0][self.live], laid[1][self.live] = values, 1
        total, count = 9 * ndimage.uniform_filter(laid, 3, mode="constant", axes=(-2, -1)) - laid
        return np.where(count > 0.5, total / np.maximum(count, 1), values.max())[self.live]

    def band(self, low: float, high: float = 1.0) -> Array:
        """Return each block's mean power at frequencies above `low`, up to `high`."""
        chosen = (self.frequency > low + 1e-9) & (self.frequency <= high + 1e-9)
        total = np.einsum("kij,ij->k", self.power, chosen.astype(self.power.dtype))
        return np.asarray(total / max(chosen.sum(), 1))


def group(values: Array, fewest: int) -> list[Array]:
    """Return the indices of some intensities, in groups from dark to bright.

    Some edges are quantiles and some are evenly spaced, so that a few bright objects on
    a large background get groups of their own.
    """
    order = np.argsort(values, kind="stable")
    ordered = values[order].astype(float)
    edges = np.union1d(
        np.linspace(0, len(order), _BINS // 2, endpoint=False).astype(int),
        np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], _BINS, endpoint=False)),
    )
    cuts = [0]
    for edge in edges:
        if min(edge - cuts[-1], len(order) - edge) >= fewest:
            cuts.append(edge)
    return np.split(order, cuts[1:])


def cut(patches: Array, valid: Array) -> Blocks:
    """Cut one channel's patches, shaped (patches, *space), into blocks."""
    space = patches.shape[1:]
    # The last two axes, unless one is too short and another is longer.
    ranked = sorted(range(len(space)), key=lambda k: (min(space[k], _SIDE), k))
    plane = tuple(sorted(ranked[-2:]))
    # A small image gives more to go on if its blocks overlap.
    overlap = 2 if patches.size < 2**14 else 1
    pixels = _blocks(np.where(valid, patches, np.nan).astype(np.float64), plane, overlap)
    flat = pixels.reshape(*pixels.shape[:-2], -1)
    least, most = flat.min(axis=-1), flat.max(axis=-1)
    varies = least < most  # False for a block with an invalid pixel, too.
    floor = float(least[varies].min(initial=np.inf))
    ceiling = most[varies].max(initial=-np.inf)

    bordering = np.zeros_like(varies)
    for corner in (pixels[..., i, j] for i in (0, -1) for j in (0, -1)):
        same = pixels == corner[..., None, None]
        tied = varies & (_share(same) >= _TIED)
        bordering[tied] |= _clustered(same[tied])
    least_share = _share(pixels == least[..., None, None])
    most_share = _share(pixels == most[..., None, None])
    live = varies & ~bordering
    saturated = (most == ceiling) & (most_share * flat.shape[-1] > 1)
    if (live & ~saturated).sum() >= _FEWEST_UNSATURATED * live.sum():
        live &= ~saturated
    # In a drawing, edges outnumber corners.
    sparse = live & (np.maximum(least_share, most_share) > _SPARSE)
    if sparse.any() and _are_lines(pixels[sparse]):
        bordering |= sparse
    starved = sparse.sum() > 2 * bordering.sum()
    if not starved:
        live &= ~sparse
    if 5 * live.sum() < bordering.sum():
        live[...] = False

    means = flat.mean(axis=-1)
    centred = np.where(live[..., None, None], pixels - means[..., None, None], 0)
    return Blocks(
        plane,
        fft.dctn(
            centred, axes=(-2, -1), norm="ortho", overwrite_x=True, workers=hands(centred.size)
        ),
        live,
        means[live],
        np.where(least == floor, least_share, 0)[live],
        floor,
        None if starved else _commonest(least[least == most]),
        overlap,
    )


def _blocks(patches: Array, plane: tuple[int, ...], overlap: int) -> Array:
    planes = np.moveaxis(patches, [1 + axis for axis in plane], range(-len(plane), 0))
    if len(plane) == 1:
        planes = planes[..., None, :]
    sides = [min(n, _SIDE * (3 - len(plane))) for n in planes.shape[-2:]]
    rows, columns = (max(side // overlap, 1) for side in sides)
    windows = sliding_window_view(planes, sides, axis=(-2, -1))
    return np.ascontiguousarray(windows[..., ::rows, ::columns, :, :])


def _share(marked: Array) -> Array:
    size = marked.shape[-2] * marked.shape[-1]
    return np.asarray(np.einsum("...ij->...", marked.view(np.uint8)) / size)


def _clustered(marked: Array) -> Array:
    """Tell for each block whether its marked pixels form a region, as padding does."""
    share = _share(marked)
    changes = [np.diff(marked, axis=axis) for axis in (1, 2)]
    pairs = sum(change[:1].size for change in changes)
    rate = sum(change.sum(axis=(1, 2)) for change in changes) / max(pairs, 1)
    return np.asarray(rate < _CLUSTERED * 2 * share * (1 - share))


def _are_lines(blocks: Array) -> bool:
    """Tell whether what lies on the ground of sparse blocks is in chains, as photons are not."""
    marked = blocks != np.median(blocks, axis=(1, 2), keepdims=True)
    counts = marked.sum(axis=(1, 2))
    around = ndimage.convolve(marked.view(np.uint8), np.ones((1, 3, 3), np.uint8), mode="constant")
    density = (counts - 1) / (marked[0].size - 1)
    # A pixel of a block has 6.6 neighbours in it, on average.
    by_chance = counts @ (1 - (1 - density) ** 5.6 * (1 + 5.6 * density))
    return bool(np.sum(around[marked] >= 3) - by_chance > _CHAINED * (counts.sum() - by_chance))


def _commonest(values: Array) -> float | None:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()]) if len(values) else None
