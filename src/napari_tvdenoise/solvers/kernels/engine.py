"""Lay a tile out in memory for the kernel, and group steps into sweeps."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from napari_tvdenoise.solvers.engine import Call, Step
from napari_tvdenoise.solvers.grid import Array, Grid, joints
from napari_tvdenoise.solvers.kernels.lanes import LANES
from napari_tvdenoise.solvers.kernels.scratch import zeros_lent_to
from napari_tvdenoise.solvers.kernels.sweep import compile_sweep
from napari_tvdenoise.solvers.kernels.trace import Loop, Recorder, Traced

# None of these changes a pixel.
_CACHE_BYTES = 640 * 2**10
"""The rows in flight in a plane, which a core's own cache should hold."""
_SHARED_CACHE_BYTES = 8 * 2**20
"""The same in a volume, where even one iteration outgrows a core's own cache."""
_BAND_PIXELS = 4096
_PIXELS_BETWEEN_CHECKS = 2**27


class Program:
    """Some steps, traced and compiled for tiles of any shape.

    Parameters
    ----------
    calls
        One call of every step, in an order in which they can run.
    inputs
        The fields that are given, each with its shape less the frames and space.
    """

    def __init__(
        self,
        calls: Iterable[Call],
        inputs: Mapping[str, tuple[int, ...]],
        factors: tuple[float, ...],
    ) -> None:
        ndim = len(factors)
        state = Recorder(ndim)
        for name, shape in inputs.items():
            state.declare(name, shape)
        profiles: list[Any] = [
            Traced(state, state.node("profile", k, k % ndim - ndim, 0)) for k in range(2 * ndim)
        ]
        grid = Grid(factors, tuple(profiles[:ndim]), tuple(profiles[ndim:]), state.keep)
        if "valid" in inputs:
            valid: Any = state["valid"]
            grid = grid.without(valid)

        self.factors = factors
        self.loops: list[Loop] = []
        self.steps: dict[Step, tuple[range, int]] = {}
        """For each step its loops, and where its numbers go among the scalars."""
        for step, numbers in calls:
            if step not in self.steps:
                place, first = len(state.scalars), len(self.loops)
                step(grid, state, *(Traced(state, state.operand(0.0)) for _ in numbers))
                self.loops += state.loops()
                self.steps[step] = range(first, len(self.loops)), place
        self.slots = state.slots
        self.slot_count = state.slot_count
        self.scalars = np.array(state.scalars, np.float32)
        self.offsets = [
            np.array([(0,) * ndim, *{n[2] for n in loop.nodes if n[0] == "field"}])
            for loop in self.loops
        ]
        """For each loop, the neighbours that it reads."""
        self.sweep = compile_sweep(tuple(self.loops))


class KernelEngine:
    """Runs a program on one tile, in float32.

    The tile is a list of rows along the last axis, and each row holds all its fields
    side by side. A read past the edge of the image lands on some other finite number,
    which the grid multiplies by zero.
    """

    def __init__(self, fields: Mapping[str, Array], program: Program) -> None:
        self._program = program
        self._shape = fields["f"].shape[1:]
        *outer, length = self._shape
        strides = np.cumprod([1, *outer[:0:-1]])[: len(outer) - 1]
        self._strides = np.array([*strides, 0], np.int64)
        # A plane of a 2-D tile is one row.
        self._height = outer[-1] if len(outer) > 2 else 1
        across = strides // self._height, strides % self._height
        reaches = [o[:, -2::-1] @ np.transpose(across) for o in program.offsets]
        self._ahead = [reach.max(axis=0).tolist() for reach in reaches]
        self._behind = [(-reach.min(axis=0)).tolist() for reach in reaches]
        sideways = max(int(np.abs(offsets).max()) for offsets in program.offsets)
        self._columns = math.ceil(length / LANES) * LANES
        self._margin = (sideways + 1) * (int(strides.sum()) + 1)
        self._rows = math.prod(outer)
        # An odd number of cache lines, so that slots fall in different cache sets.
        width = self._columns | LANES
        shape = self._rows + 2 * self._margin, program.slot_count, width
        self._tile = zeros_lent_to(self, shape)
        rows_at_a_time = max(_BAND_PIXELS // self._columns, 1 if len(outer) < 3 else 8)
        self._strip = min(rows_at_a_time, self._height)
        self._band = rows_at_a_time // self._strip
        self._profiles = self._lay_out_profiles()
        for name, value in fields.items():
            self[name] = value

    def __getitem__(self, name: str) -> Array:
        slots = self._program.slots[name]
        rows = self._tile[self._margin : -self._margin]
        block = rows[:, slots.min() : slots.max() + 1, : self._shape[-1]]
        return block.swapaxes(0, 1).reshape(*slots.shape, *self._shape)

    def __setitem__(self, name: str, value: Array) -> None:
        self[name][...] = value

    def run(self, calls: Sequence[Call], check: Callable[[], None]) -> None:
        program = self._program
        loops: list[int] = []
        scalars: list[Array] = []
        for step, numbers in calls:
            indices, place = program.steps[step]
            values = program.scalars.copy()
            values[place : place + len(numbers)] = numbers
            loops += indices
            scalars += [values] * len(indices)
        sizes = self._margin, self._columns, self._height, self._band, self._strip
        for first, passes in self._sweeps(loops):
            check()
            program.sweep(
                self._tile,
                self._profiles,
                self._strides,
                np.array(passes, np.int64),
                np.array(scalars[first : first + len(passes)]),
                sizes,
            )

    def _sweeps(self, loops: list[int]) -> Iterator[tuple[int, list[tuple[int, ...]]]]:
        """Yield where each sweep starts among the loops, and its loops with their lags.

        A loop stays far enough behind that what it reads ahead has been written, and
        that what it overwrites has been read by every loop before it.
        """
        cache = _CACHE_BYTES if self._height == 1 else _SHARED_CACHE_BYTES
        depth = cache // (self._strip * self._tile.strides[0])
        most = max(_PIXELS_BETWEEN_CHECKS // (self._rows * self._columns), 4)
        skewed = self._strip < self._height
        passes: list[tuple[int, ...]] = []
        first = z = y = clear_z = clear_y = 0
        for index, loop in enumerate(loops):
            z = max(z + self._ahead[loop][0], clear_z)
            y = max(y + self._ahead[loop][1], clear_y)
            if len(passes) >= most or (z > depth and len(passes) > 1):
                yield first, passes
                passes, first = [], index
                z = y = clear_z = clear_y = 0
            passes.append((loop, z, y * skewed))
            clear_z = max(clear_z, z + self._behind[loop][0])
            clear_y = max(clear_y, y + self._behind[loop][1])
        if passes:
            yield first, passes

    def _lay_out_profiles(self) -> Array:
        """Return the grid's joints and then its links, by row or by column."""
        *outer, length = self._shape
        size = max(len(self._tile), self._columns + 2 * LANES + self._margin)
        profiles = np.zeros((len(outer), size), np.float32)
        for profile, along in zip(profiles, np.ix_(*map(joints, outer))[1:], strict=False):
            profile[self._margin :][: self._rows] = np.broadcast_to(along, outer).ravel()
        profiles[-1, LANES : LANES + length] = joints(length)
        factors = np.array(self._program.factors, np.float32)
        return np.concatenate([profiles, profiles * factors[:, None]])
