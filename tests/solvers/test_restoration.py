"""The degradation is exact, and with fixed weights each solver finds the minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.optimize import minimize

from sktframe import psf
from sktframe.frames import LinearFramelet, NonlocalFrame, PatchFrame
from sktframe.frames.levels import FrameletLevels
from sktframe.preprocessing.observations import Observation, Photons
from sktframe.solvers.restore import engine
from sktframe.solvers.restore.degradation import Degradation
from sktframe.solvers.restore.engine import Problem
from sktframe.solvers.restore.framelet import solve_local, split_bregman
from sktframe.solvers.restore.group_bregman import NonlocalBregman
from sktframe.solvers.restore.two_level import PD3O, REGULARIZERS, regularizer
from tests.naive import matrix_of, minimise_l1, rms

KERNEL = np.array([[1.0, 2.0], [4.0, 1.0]]) / 8


def periodic_problem(operator, image, **more):
    values = np.where(operator.observed, image, np.nan).astype("f4")
    return Problem(Observation(values, KERNEL if operator.blurs else None, 0.05, **more), True)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("size", [None, (3, 4), (2, 5), (3, 2, 3)])
def test_the_adjoint(size, periodic, rng):
    shape = (9, 10, 7)[: len(size or (0, 0))]
    operator = Degradation(size and rng.random(size), np.zeros(shape, bool), periodic)
    scene, image = rng.normal(size=(2, *operator.grid))
    expected = np.vdot(scene, operator.correlate(image))
    assert np.vdot(operator.convolve(scene), image) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", ["plain", "holes", "weights", "correlated", "correlated holes"])
def test_the_data_step_finds_the_weighted_least_squares(kind, rng):
    missing = (rng.random((7, 8)) < 0.2) & ("holes" in kind)
    operator, (image, target) = Degradation(KERNEL, missing, True), rng.random((2, 7, 8), "f4")
    variances = rng.uniform(0.5, 4, (7, 8)) if kind == "weights" else np.ones((7, 8))
    covariance = np.array([[0.3, 1, 0.3]]) if "correlated" in kind else None
    problem = periodic_problem(operator, image, variances=variances, covariance=covariance)
    for _ in range(300):
        scene = problem.nearest(target, 0.3)
    noise = np.diag(variances.ravel())
    if covariance is not None:
        noise = matrix_of(lambda x: ndimage.convolve(x, covariance, mode="wrap"), (7, 8))
    seen = ~missing.ravel()
    A, precision = matrix_of(operator.convolve, (7, 8))[seen], np.linalg.inv(noise[seen][:, seen])
    normal = A.T @ precision @ A + 0.3 * np.eye(56)
    expected = np.linalg.solve(normal, A.T @ precision @ image.ravel()[seen] + 0.3 * target.ravel())
    assert_allclose(scene.ravel(), expected, atol=1e-4)


def test_the_data_step_keeps_bounds_and_lets_saturated_pixels_rise(rng):
    image, target = rng.random((2, 7, 8), "f4")
    operator, saturated = Degradation(KERNEL, np.zeros((7, 8), bool), True), image > 0.6
    problem = periodic_problem(operator, image.clip(0, 0.6), saturated=saturated, bounds=(0.3, 0.9))
    for _ in range(1000):
        scene = problem.nearest(2 * target, 0.3)

    def objective(flat):
        gaps = image.clip(0, 0.6) - ndimage.convolve(flat.reshape(7, 8), KERNEL, mode="wrap")
        gaps = np.where(saturated, gaps.clip(0), gaps)
        return np.sum(gaps**2) + 0.3 * np.sum((flat - 2 * target.ravel()) ** 2)

    best = minimize(objective, np.full(56, 0.5), bounds=[(0.3, 0.9)] * 56, tol=1e-12).x
    assert_allclose(scene.ravel(), best, atol=1e-3)


def test_the_data_step_finds_the_poisson_likelihood(rng):
    counts, target = rng.poisson(2, (7, 8)), rng.random((7, 8), "f4") - 0.4
    operator, gain, zero = Degradation(KERNEL, np.zeros((7, 8), bool), True), 0.1, -0.2
    photons = Photons(counts, 0.5, gain, zero)
    problem = periodic_problem(operator, zero + gain * counts, photons=photons)
    for _ in range(2000):
        scene = problem.nearest(target, 0.3)

    def objective(flat):
        rates = (ndimage.convolve(flat.reshape(7, 8), KERNEL, mode="wrap") - zero) / gain + 0.5
        likelihood = np.sum(rates - (counts + 0.5) * np.log(rates))
        return 0.05**2 * likelihood + 0.15 * np.sum((flat - target.ravel()) ** 2)

    best = minimize(objective, np.zeros(56), bounds=[(zero, None)] * 56, tol=1e-14).x
    assert_allclose(scene.ravel(), best, atol=1e-3)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("shape", [(10, 13), (11, 12)])
def test_no_shift_and_no_flip(shape, periodic, rng):
    kernel = rng.random((4, 3))
    operator = Degradation(kernel, np.zeros(shape, bool), periodic)
    scene = rng.random(operator.grid)
    expected = ndimage.convolve(scene, kernel, mode="wrap")[operator.region]
    assert_allclose(operator.convolve(scene)[operator.region], expected, atol=1e-5)


@pytest.fixture(params=["blur", "holes", "both"])
def problem(request, rng):
    missing = (rng.random((7, 8)) < 0.2) & (request.param != "blur")
    operator = Degradation(None if request.param == "holes" else KERNEL, missing, periodic=True)

    def forward(scene):
        return operator.convolve(scene) * operator.observed

    data = forward(np.cumsum(rng.normal(0, 0.2, missing.shape), axis=1))
    fidelity = periodic_problem(operator, data)
    return fidelity, matrix_of(forward, operator.grid), data.ravel()


def bands_of(filters):
    return matrix_of(PatchFrame(filters).analysis, (7, 8)).reshape(len(filters), 56, 56)


def assert_is_minimum(scene, best, objective):
    assert objective(scene.ravel().astype(float)) == pytest.approx(objective(best), rel=2e-3)


def test_local_split_bregman(problem):
    fidelity, A, g = problem
    reference = minimise_l1(A, g, bands_of(LinearFramelet(1).filters[1:]), 0.02)
    assert_is_minimum(
        split_bregman(fidelity, fidelity.data, 0.02 / 0.3, np.full(400, 0.3)), *reference
    )


@pytest.mark.parametrize(
    ("name", "count", "row_step"), [("mean", 4, 1), ("mean", 6, 2), ("reflection", 4, 1)]
)
def test_nonlocal_split_bregman(problem, name, count, row_step):
    fidelity, A, g = problem
    levels, scene = FrameletLevels((7, 8), 2), fidelity.data
    groups = NonlocalFrame(scene, n_neighbors=count, search_radius=2, operator=name)
    solver = NonlocalBregman(levels, groups.shares, 3, 1.25, row_step)
    solver.regroup(lambda _: (groups.members, groups.weights), scene)
    solver.bounds[...] = [[0.02], [0.03]]
    for _ in range(600):
        levels.analyse(scene, solver.bands)
        scene = fidelity.nearest(scene + solver.step(), 0.5)

    mean = np.zeros((112, 112))
    np.add.at(mean, (np.arange(112)[:, None], groups.members), groups.weights)
    J = np.eye(112) - mean if name == "mean" else 2 * mean - np.eye(112)
    W = bands_of(LinearFramelet(2).filters[1:]).reshape(2, 8, 56, 56).swapaxes(0, 1)
    W = W.reshape(8, 112, 56)
    counts = np.r_[np.ones(56), np.repeat(row_step * (np.arange(7) % row_step == 0), 8)]
    weights = 0.25 * np.repeat([0.02, 0.03], 8)[:, None] * counts
    assert_is_minimum(scene, *minimise_l1(A, g, np.concatenate([W, J @ W]), weights))


@pytest.mark.parametrize("bounds", [None, (-0.2, 0.3)])
@pytest.mark.parametrize("name", REGULARIZERS)
@pytest.mark.slow
def test_pd3o(problem, name, bounds, rng):
    fidelity, A, g = problem
    model = regularizer(name)
    weights = rng.uniform(0.01, 0.03, (len(model.penalised), 7, 8))
    weights[1 : model.n_paired : 2] = weights[0 : model.n_paired : 2]
    fidelity = periodic_problem(fidelity.degradation, fidelity.data, bounds=bounds)
    solver = PD3O(fidelity, model, fidelity.data)
    solver.set_weights(weights)
    for _ in range(800):
        solver.iterate()
    reference = minimise_l1(
        A, g, bands_of(model.penalised), weights.reshape(-1, 56), model.n_paired,
        bounds or (-np.inf, np.inf), n_iter=1500,
    )  # fmt: skip
    assert_is_minimum(solver.scene(), *reference)


def test_momentum_settles_the_scene_beyond_the_edges_sooner(clean, monkeypatch):
    kernel = psf.motion(31, 30)
    seen = Observation(psf.blur(clean / 255, kernel, "valid").astype("f4"), kernel, 0.01)
    limit, early = (solve_local(Problem(seen, False), 1.0, count) for count in (600, 60))
    monkeypatch.setattr(engine, "TUNING", engine.TUNING._replace(short_psf=100))
    plain = solve_local(Problem(seen, False), 1.0, 60)
    inside = Problem(seen, False).degradation.region
    assert rms((early - limit)[inside]) < 0.9 * rms((plain - limit)[inside])
