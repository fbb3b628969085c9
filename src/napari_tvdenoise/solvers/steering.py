"""Operators weighted by a matrix at each pixel, which gives smoothing a direction.

A symmetric matrix is stored as `Grid.hessian` stores one, the diagonal first and then
the upper triangle. The state holds the matrix W under the name ``steering``.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_tvdenoise.solvers.grid import Array, Grid, State, add
from napari_tvdenoise.solvers.terms import Gradient, Hessian

Matrix = dict[tuple[int, int], Array]


def structure_tensor(grid: Grid, u: Array, window: int) -> Array:
    """Return the local mean of ∇u·∇uᵀ, from central differences, over all channels."""
    steps = {axis: grid.forward(u, axis) for axis in grid.axes}
    slope = {a: 0.5 * (step + np.roll(step, 1, a)) for a, step in steps.items()}
    products = [np.sum(slope[a] * slope[b], axis=0) for a, b in _entries(grid)]
    return grid.mean(np.stack(products), window)


class SteeredGradient(Gradient):
    """W∇u."""

    def apply(self, grid: Grid, state: State) -> Array:
        return self._steer(grid, state, super().apply(grid, state))

    def adjoint(self, grid: Grid, state: State, dual: Array) -> dict[str, Array]:
        return super().adjoint(grid, state, grid.keep(self._steer(grid, state, dual)))

    def _steer(self, grid: Grid, state: State, x: Array) -> Array:
        w = _matrix(grid, state["steering"])
        return np.stack([add([w[a, b] * x[b] for b in grid.axes]) for a in grid.axes])


class SteeredHessian(Hessian):
    """(W·Hu + Hu·W)/2."""

    def apply(self, grid: Grid, state: State) -> Array:
        return self._steer(grid, state, super().apply(grid, state))

    def adjoint(self, grid: Grid, state: State, dual: Array) -> dict[str, Array]:
        return super().adjoint(grid, state, grid.keep(self._steer(grid, state, dual)))

    def _steer(self, grid: Grid, state: State, x: Array) -> Array:
        half = math.sqrt(0.5)
        w = _matrix(grid, state["steering"])
        h = _matrix(
            grid, [x[k] if a == b else half * x[k] for k, (a, b) in enumerate(_entries(grid))]
        )

        def product(a: int, b: int) -> list[Array]:
            return [w[a, c] * h[c, b] for c in grid.axes]

        pure = [add(product(a, a)) for a in grid.axes]
        mixed = [half * add(product(a, b) + product(b, a)) for a, b in grid.pairs]
        return np.stack(pure + mixed)


def _entries(grid: Grid) -> list[tuple[int, int]]:
    return [(axis, axis) for axis in grid.axes] + grid.pairs


def _matrix(grid: Grid, stored: Array | Sequence[Array]) -> Matrix:
    upper = {entry: stored[k] for k, entry in enumerate(_entries(grid))}
    return upper | {(b, a): value for (a, b), value in upper.items()}
