"""The parts against mathematics, and the kernels against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize

from napari_tvdenoise import models
from napari_tvdenoise.solvers import steering, terms
from napari_tvdenoise.solvers.blur import Convolution, Deblurring
from napari_tvdenoise.solvers.grid import Grid
from napari_tvdenoise.solvers.kernels import engine
from napari_tvdenoise.solvers.kernels.trace import Recorder
from napari_tvdenoise.solvers.solver import Solver

OPERATORS = [
    terms.Gradient(),
    terms.Hessian(),
    terms.Intensity(),
    terms.GradientLessSlope(),
    terms.SlopeDerivative(),
    steering.SteeredGradient(),
    steering.SteeredHessian(),
]
EVERY_FORM = [
    *(model.for_noise(1.0) for model in models.BY_NAME.values()),
    models.ROF(0.7, isotropic=False),
    models.JointWeights(3.0, 2.0, window=5, gradient=0),
    models.AdaptiveDiffusivity(1.0, p=0.5, q=1, penalty=0.5),
    models.AdaptiveDiffusivity(1.0, p="curvature", penalty=0.5, peak=6.0),
    models.InverseGradient(0.1, mu=1.0, kappa=0.2, peak=2.0),
    models.ThreeNorm(0.7, 0.8, 1.6, refinements=1),
]
shapes = st.lists(st.integers(1, 6), min_size=1, max_size=4).map(tuple)
quickly = settings(max_examples=25, deadline=None, derandomize=True)


def random_grid(rng, shape):
    grid = Grid.of(shape, rng.uniform(0.2, 1, len(shape)))
    return grid.without((rng.random((1, *shape)) > 0.2).astype(float))


@pytest.mark.parametrize("operator", OPERATORS, ids=lambda op: type(op).__name__)
@quickly
@given(shape=shapes, seed=st.integers(0, 999))
def test_adjoint_identity(operator, shape, seed):
    rng, ndim = np.random.default_rng(seed), len(shape)
    grid = random_grid(rng, shape)
    state = {
        "u": rng.normal(size=(2, 1, *shape)),
        "slope": rng.normal(size=(ndim, 2, 1, *shape)),
        "steering": rng.normal(size=(ndim * (ndim + 1) // 2, 1, *shape)),
    }
    image = operator.apply(grid, state)
    dual = rng.normal(size=image.shape)
    back = sum(np.vdot(state[k], v) for k, v in operator.adjoint(grid, state, dual).items())
    assert np.vdot(image, dual) == pytest.approx(back, abs=1e-5)


@quickly
@given(shape=shapes, window=st.sampled_from([1, 3, 7]), seed=st.integers(0, 999))
def test_mean_is_its_own_adjoint_and_keeps_constants(shape, window, seed):
    rng = np.random.default_rng(seed)
    grid = random_grid(rng, shape)
    a, b = rng.normal(size=(2, 1, *shape))
    np.testing.assert_allclose(grid.mean(0 * a + 3, window), 3)
    line = Grid.of(shape[-1:], grid.factors[-1:])
    assert np.vdot(line.mean(a, window), b) == pytest.approx(np.vdot(a, line.mean(b, window)))


def test_mean_is_the_uniform_filter(rng):
    image = rng.normal(size=(11, 14))
    grid = Grid.of(image.shape, (1.0, 1.0))
    np.testing.assert_allclose(grid.mean(image, 3), ndimage.uniform_filter(image, 3), atol=1e-7)
    np.testing.assert_allclose(
        grid.mean(image, 7)[3:-3, 3:-3], ndimage.uniform_filter(image, 7)[3:-3, 3:-3], atol=1e-7
    )


def test_hessian_length_is_the_frobenius_norm_in_physical_units():
    y, x = np.indices((7, 9), float)
    hessian = Grid.of((7, 9), (0.5, 1.0)).hessian((2 * y) ** 2 + 3 * (2 * y) * x - 2 * x**2)
    np.testing.assert_allclose(
        np.linalg.norm(hessian, axis=0)[1:-1, 1:-1], np.linalg.norm([[2, 3], [3, -4]])
    )


@pytest.mark.parametrize(
    ("norm", "penalty"),
    [
        (terms.euclidean, np.abs),
        (terms.axiswise, np.abs),
        (terms.quadratic, lambda x: x * x / 2),
        (terms.square_root, lambda x: np.sqrt(np.abs(x))),
    ],
)
def test_norms_obey_moreaus_identity(norm, penalty):
    weight, sigma = 0.8, 1.7
    points, candidates = np.linspace(-4, 4, 41), np.linspace(-5, 5, 20001)[:, None]
    costs = weight * penalty(candidates) + sigma / 2 * (candidates - points) ** 2
    dual = norm(sigma * points[None, None], weight, sigma, {})[0, 0]
    np.testing.assert_allclose(
        points - dual / sigma, candidates[costs.argmin(axis=0), 0], atol=3e-3
    )


def both_back_ends(model, factors, f, guide=None, valid=None, psf=None):
    solves = []
    for backend, dtype in (("numpy", float), ("numba", np.float32)):
        blur = None if psf is None else Convolution(psf, f.shape[2:], dtype)
        solver = Solver(
            model.energy(),
            factors,
            deblurring=blur and Deblurring(0.1, non_negative=True),
            guided=guide is not None,
            backend=backend,
        )
        given = guide if guide is None else guide.astype(dtype)
        solves.append(solver.solve(f.astype(dtype), 14, given, valid, blur=blur))
    return solves


def edged(rng, *shape):
    return rng.normal(size=shape) + 4 * (np.indices(shape)[-1] > shape[-1] // 2)


@pytest.mark.parametrize("model", EVERY_FORM, ids=lambda model: model.name)
@pytest.mark.parametrize(
    ("space", "factors"),
    [((21, 37), (1.0, 1.0)), ((7, 10, 19), (0.6, 1.0, 0.9))],
    ids=["2-D", "3-D"],
)
def test_kernel_equals_numpy(model, space, factors, rng):
    plain, compiled = both_back_ends(model, factors, edged(rng, 1, 2, *space))
    np.testing.assert_allclose(compiled.image, plain.image, atol=1e-4)
    assert np.abs(plain.image - plain.field("f")).max() > 0.5
    for name, values in plain.maps.items():
        np.testing.assert_allclose(compiled.maps[name], values, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("name", ["steered", "hybrid", "tgv"])
def test_kernel_equals_numpy_with_channels_mask_and_guide(name, rng):
    model = models.BY_NAME[name].for_noise(1.0)
    guide = edged(rng, 3, 1, 18, 32) if model.takes_guide() else None
    plain, compiled = both_back_ends(
        model, (1.0, 1.0), edged(rng, 3, 1, 18, 32), guide, rng.random((1, 18, 32)) > 0.1
    )
    np.testing.assert_allclose(compiled.image, plain.image, atol=1e-4)


@pytest.mark.parametrize("space", [(40,), (4, 5, 6, 7)])
def test_kernel_equals_numpy_in_other_dimensions(space, rng):
    model = models.JointWeights.for_noise(1.0)
    plain, compiled = both_back_ends(model, (1.0,) * len(space), edged(rng, 1, 3, *space))
    np.testing.assert_allclose(compiled.image, plain.image, atol=1e-4)


def test_kernel_equals_numpy_under_a_blur(rng):
    psf = rng.dirichlet(np.ones(12)).reshape(3, 4)
    plain, compiled = both_back_ends(models.ROF(0.2), (1.0, 1.0), edged(rng, 1, 2, 20, 25), psf=psf)
    np.testing.assert_allclose(compiled.image, plain.image, atol=1e-3)


@pytest.mark.parametrize("space", [(90, 40), (9, 50, 40)])
def test_the_order_of_the_sweep_changes_no_pixel(space, rng, monkeypatch):
    f = edged(rng, 1, 1, *space).astype(np.float32)
    solver = Solver(models.Steered.for_noise(1.0).energy(), (1.0,) * len(space))
    usual = solver.solve(f, 14).image.copy()
    for size in (1, 2**17, 2**19, 2**30):
        monkeypatch.setattr(engine, "_PLANE_BLOCK_BYTES", size)
        monkeypatch.setattr(engine, "_VOLUME_BLOCK_BYTES", size)
        np.testing.assert_array_equal(solver.solve(f, 14).image, usual)


def test_tracing_refuses_a_value_read_after_it_is_overwritten():
    state = Recorder(1)
    state.declare("a", ())
    old = state["a"]
    state["a"] = old + 1
    state["b"] = np.roll(state["a"], 1, -1) + old
    with pytest.raises(RuntimeError, match="overwritten"):
        state.loops()


def differences(shape, axis, factor):
    """The forward difference as a matrix, built without the solvers' code."""
    eye = np.eye(np.prod(shape)).reshape(-1, *shape)
    last = eye.take([-1], axis + 1)
    return factor * np.diff(eye, axis=axis + 1, append=last).reshape(len(eye), -1).T


@pytest.mark.parametrize("name", ["anisotropic", "llt", "osv", "sparse", "tgv", "blurred"])
def test_minimiser_agrees_with_a_general_optimiser(name, rng):
    shape, factors, w = (5, 6), (0.5, 1.0), 0.4
    f = edged(rng, *shape).ravel()
    dy, dx = (differences(shape, axis, h) for axis, h in enumerate(factors))
    my, mx = (np.abs(d).sum(axis=1) > 0 for d in (dy, dx))
    potential = np.linalg.pinv(dy.T @ dy + dx.T @ dx)
    psf = np.array([[0.7, 0.3]])

    def size(*parts):
        return np.sqrt(sum(part**2 for part in parts) + 1e-9).sum()

    def cost(x):
        u, plain = x[:30], np.sum((x[:30] - f) ** 2) / 2
        if name == "anisotropic":
            return plain + w * (size(dy @ u) + size(dx @ u))
        if name == "llt":
            return plain + w * size(dy.T @ dy @ u, dx.T @ dx @ u, 2**0.5 * dy @ dx @ u)
        if name == "osv":
            return (u - f) @ potential @ (u - f) / 2 + np.sum(u - f) ** 2 + w * size(dy @ u, dx @ u)
        if name == "sparse":
            return plain + w * (size(dy @ u, dx @ u) + 0.5 * size(u))
        if name == "tgv":
            a, b = my * x[30:60], mx * x[60:]
            return plain + w * (
                size(dy @ u - a, dx @ u - b)
                + 2 * size(dy.T @ a, dx.T @ b, (dx @ a + dy @ b) / 2**0.5)
            )
        scene = x[:40].reshape(5, 8)
        seen = 0.7 * scene[:, 1:7] + 0.3 * scene[:, :6]
        wide = [differences((5, 8), axis, h) @ x[:40] for axis, h in enumerate(factors)]
        return np.sum((seen.ravel() - f) ** 2) / 2 + w * size(*wide)

    model = {
        "anisotropic": models.ROF(w, isotropic=False),
        "llt": models.LLT(w),
        "osv": models.HMinusOne(w, edge=0),
        "sparse": models.InverseGradient(0, mu=1 / w, kappa=0.5, peak=0),
        "tgv": models.TGV(w),
        "blurred": models.ROF(w),
    }[name]
    blur = Convolution(psf, shape, float) if name == "blurred" else None
    solver = Solver(model.energy(), factors, deblurring=blur and Deblurring(0.3), backend="numpy")
    ours = solver.solve(f.reshape(1, 1, *shape), 2000, blur=blur)
    start = np.zeros({"tgv": 90, "blurred": 40}.get(name, 30))
    best = optimize.minimize(cost, start, method="BFGS", jac="3-point").x
    expected = best.reshape(5, 8)[:, :6] if blur else best[:30].reshape(shape)
    np.testing.assert_allclose(ours.image[0, 0], expected, atol=0.01)
