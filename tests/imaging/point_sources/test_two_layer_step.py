"""The bound for both layers, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import ive

from tests import reference
from tests.imaging.transcription import matrix, small_problem, transcribed
from vsmooth.imaging.frame import grid_for
from vsmooth.imaging.model import TotalVariation
from vsmooth.imaging.point_sources.background import PointSourceModel
from vsmooth.imaging.point_sources.two_layer_step import TwoLayerStep
from vsmooth.imaging.solver.primal_dual_loop import Iteration, StoppingRule, minimise
from vsmooth.operators.periodic import PeriodicBlur


@pytest.mark.parametrize(
    ("fidelity", "channels", "floored"), [("l2", 1, False), ("l2", 2, True), ("poisson", 1, True)]
)
def test_the_gap_holds_with_a_layer_of_points(fidelity, channels, floored, rng):
    grid = grid_for((5, 6), (3, 2))
    lowest = np.float32(0.02 * rng.random((channels, *grid))) if floored else None
    problem = small_problem(fidelity, lowest, np.float32, rng, channels)
    model = PointSourceModel(0.8, 0.4, 0.03, problem.inverse_curvature, 3)
    maps = model.background(problem.start, problem.loss)
    line = ive(np.arange(-6, 7), 0.4**2)
    profile, v = (
        PeriodicBlur([np.outer(line, line)], problem.shape),
        cp.Variable(problem.start.size),
    )
    u, A, objective = transcribed(problem, fidelity, light := matrix(profile) @ v)
    _, data_weights, clipped = problem.observation
    free = ((data_weights == 0) | clipped).ravel()
    for limit in (10, 2000):
        step = TwoLayerStep(problem, model, maps, (1, 1))
        found, end = minimise(problem, step, StoppingRule(1e-3, limit), lambda k: None)
        weight, curvature, centre = (
            np.broadcast_to(a, problem.shape).ravel() for a in step.layer[:3]
        )
        cost = weight @ v + curvature @ cp.square(v - centre) / 2
        proximal = cp.sum_squares(A[free] @ (u + light - found.ravel())) / (
            2 * problem.inverse_curvature
        )
        constraints = [v >= 0, *([u >= problem.lowest.ravel()] if floored else [])]
        minimum = reference.minimum(objective + cost + proximal, constraints)
        assert (end.lower_bound or 0) - 1e-7 <= minimum <= end.objective + 1e-7
    assert end.stop == "tolerance"
    assert step.layer.v.max() > 0.1


@pytest.mark.parametrize("fidelity", ["l2", "l1", "poisson"])
def test_with_a_fixed_layer_the_gap_holds_for_the_rest(fidelity, rng):
    problem = small_problem(fidelity, 0.0, np.float32, rng)
    model = PointSourceModel(1, 0, 0.03, problem.inverse_curvature, 3)
    step = TwoLayerStep(problem, model, model.background(problem.start, problem.loss), (1, 1))
    step.layer_iterations = 5
    found, end = minimise(problem, step, StoppingRule(1e-3, 2000), lambda k: None)
    assert (end.stop, step.layer.is_fixed, step.layer.v.max() > 0.01) == ("tolerance", True, True)
    u, A, objective = transcribed(problem, fidelity, light := step.layer.v.ravel())
    _, data_weights, clipped = problem.observation
    free = ((data_weights == 0) | clipped).ravel()
    proximal = cp.sum_squares(A[free] @ (u + light - found.ravel()))
    minimum = reference.minimum(objective + proximal / (2 * problem.inverse_curvature), [u >= 0])
    assert end.lower_bound - 1e-7 <= minimum <= end.objective + 1e-7


def test_a_resumed_solve_has_the_problem_of_a_fresh_one_and_leaves_its_origin_alone(rng):
    problem = small_problem("poisson", 0.0, np.float32, rng)
    model = PointSourceModel(0.8, 0.4, 0.03, problem.inverse_curvature, 3)
    maps = model.background(problem.start, problem.loss)
    norms = TotalVariation(weight=0.005, second_order=0.5, elastic=0.25)
    other = problem.regularized(norms.periodic_terms(problem.shape))
    origin, twin, fresh = (
        Iteration(each, TwoLayerStep(each, model, maps, (1, 1)))
        for each in (problem, problem, other)
    )
    resumed = origin.resumed(other)
    for _ in range(2000):
        for each in (resumed, origin, twin, fresh):
            each.advance()
    for found, wanted in zip(resumed.step.layer[:3], fresh.step.layer[:3], strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5)
    seen = problem.observation.data_weights > 0
    np.testing.assert_allclose(resumed.step.blurred[seen], fresh.step.blurred[seen], atol=2e-3)
    np.testing.assert_array_equal(origin.step.blurred, twin.step.blurred)
