"""The order in which a sweep's loops visit the planes of a tile, on one thread or several.

Threads each take a slab of planes. With every loop they keep further from its ends, so
that none touches what another needs. The wedges that this leaves at the joins are filled
in a second phase. Every pixel gets the same arithmetic on the same values as on one thread.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from napari_tvdenoise.solvers.grid import Array

Reaches = Sequence[Sequence[int]]
"""For each loop, how far it reads in one direction, in planes and in rows of a strip."""
_THINNEST = 8


def schedule(
    loops: Sequence[int], ahead: Reaches, behind: Reaches, planes: int, threads: int
) -> list[list[Array]]:
    """Return phases of sweeps that may run at once, for as many of the loops as fit.

    A sweep is the kernel's ``passes``.
    """
    upper, rows = (_lags(loops, ahead, behind, axis) for axis in (0, 1))

    def sweep(start: Array | int, stop: Array | int, count: int) -> Array:
        columns = np.broadcast_arrays(loops, upper, rows, start, stop)
        return np.stack(columns, axis=1, dtype=np.int64)[:count]

    if threads > 1:
        lower = _lags(loops, behind, ahead, 0)
        threads = min(threads, planes // max(_THINNEST, 2 * (upper[0] + lower[0])))
    if threads <= 1:
        return [[sweep(0, planes, len(loops))]]
    cuts = [planes * k // threads for k in range(threads + 1)]
    count = int(np.count_nonzero(upper + lower <= planes // threads))
    slabs = [sweep(a + lower, b - upper, count) for a, b in pairwise(cuts)]
    # The two ends give way as well, so that the second phase has work for every thread.
    joins = [
        sweep(np.maximum(cut - upper, 0), np.minimum(cut + lower, planes), count)
        for cut in (*cuts[1:], 0)
    ]
    return [slabs, joins]


def _lags(loops: Sequence[int], ahead: Reaches, behind: Reaches, axis: int) -> Array:
    """Return by how much each loop must lag along an axis.

    A loop stays far enough behind that what it reads ahead has been written, and
    that what it overwrites has been read by every loop before it.
    """
    lags, lag, clear = [], 0, 0
    for loop in loops:
        lag = max(lag + ahead[loop][axis], clear)
        lags.append(lag)
        clear = max(clear, lag + behind[loop][axis])
    return np.array(lags)
