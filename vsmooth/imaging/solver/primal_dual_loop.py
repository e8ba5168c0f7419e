"""Repeat the primal-dual step at fixed penalties, until the duality gap is small enough.

`auto` itself would balance its penalties for the margin, which converges long after the image does.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.compute.vectors import dot
from vsmooth.errors import SolveError
from vsmooth.functions.norms import GroupL2
from vsmooth.imaging.frame import OpenFrame
from vsmooth.imaging.solver.dual_projection import projected_bound
from vsmooth.imaging.solver.duality_gap import PrimalPoint, contradicts
from vsmooth.imaging.solver.fourier_step import FourierStep
from vsmooth.solvers.auto.primal_dual_step import RELAXATION

# From timings on photographs and stacks. The gap costs several iterations, so it is first computed
# at this one. It falls about as this power of the count, which tells when to try again.
_FIRST_CHECK, _DECAY = 16, 2.5
# Stagnation is judged over this many iterations, and the constraint may add this share of flux.
_LAG, _ADDED_FLUX = 4, 0.01
# Whenever the count has doubled, the constraint's 1/μ becomes this times ‖its dual‖/‖x − mean‖.
_BINDING = 15.0


class StoppingRule(NamedTuple):
    tolerance: float
    iterations: int
    # Stop without a gap once the image changes by less than this share of its spread.
    on_stagnation: float = 0.0


class Termination(NamedTuple):
    """How a solve ended."""

    objective: float
    # For the completed image; None without a proof.
    lower_bound: float | None
    iterations: int
    stop: str
    # A bound lay above the objective, so none of this solve's is believed.
    withdrawn: bool = False


class Iteration:
    """The iterate (y, *c) of a step."""

    def __init__(self, problem: OpenFrame, step: FourierStep) -> None:
        self.problem, self.step, self.count = problem, step, 0
        self.penalties = list(problem.penalties)
        shapes = [term.operator.shape_out for term in problem.parts]
        self.point, self.candidate = (
            [problem.array(start), *(problem.array(shape=shape) for shape in shapes)]
            for start in (step.start, 0.0)
        )
        self._refit()

    def resumed(self, problem: OpenFrame) -> "Iteration":
        """The iteration of a similar problem, from where this one has arrived."""
        # Two losses may count their light from different offsets.
        shift = problem.start.flat[0] - self.problem.start.flat[0]
        other = Iteration(problem, self.step.resumed(problem, self.point[0] + shift))
        if problem.terms[0] is self.problem.terms[0]:
            for n, (new, old) in enumerate(zip(problem.parts, self.problem.parts, strict=False), 1):
                # The dual part of a norm is as long as its weight.
                is_norm = isinstance(new.function, GroupL2)
                ratio = new.function.weight / old.function.weight if is_norm else 1  # type: ignore[attr-defined]
                other.point[n][...] = ratio * self.point[n]
        other.count = self.count
        other._refit()
        return other

    def advance(self, is_wanted: bool = False) -> None:
        if self.count > _LAG and self.count.bit_count() == 1:
            self._refit()
        # Relaxing the long first step would only set off an oscillation.
        relaxation = RELAXATION if self.count else 1.0
        self.step(self.point, self.penalties, self.candidate, is_wanted, relaxation)
        self.count += 1

    def _refit(self) -> None:
        if self.problem.lowest is not None and self.count:
            x, dual = self.step.scene(self.point[0]), self.point[1]
            if spread := float(x.var()) * x.size:
                ratio = math.sqrt(dot(dual, dual) / spread)
                self.penalties[0] = max(self.problem.penalties[0], _BINDING * ratio)
        self.step.metric.fit(self.penalties)


def minimise(
    problem: OpenFrame, step: FourierStep, rule: StoppingRule, tick: Callable[[int], Any]
) -> tuple[Array, Termination]:
    """The scene on the problem's grid; `tick` is called before every iteration."""
    iteration, (tolerance, limit, on_stagnation) = Iteration(problem, step), rule
    (y, *duals), earlier, withdrawn = iteration.candidate, None, False
    k = min(_FIRST_CHECK - _LAG * bool(on_stagnation), limit) if tolerance else limit
    while True:
        while iteration.count < k:
            tick(iteration.count + 1)
            iteration.advance(iteration.count + 1 == k)
        x = step.scene(u := problem.admitted(y))
        if not np.isfinite(x).all():
            raise SolveError("the objective stopped being finite; check the kernel and the weight")
        if on_stagnation and k < limit:
            now, projected = step.scene(y)[problem.window].copy(), x[problem.window]
            is_steady = earlier is not None and (now - earlier).std() <= on_stagnation * now.std()
            if is_steady and (projected - now).sum() <= _ADDED_FLUX * np.abs(projected).sum():
                return x, Termination(math.nan, None, k, "settled")
            earlier, k = now, min(k + _LAG, limit)
            continue

        point = PrimalPoint(problem, u, step.layer)
        # Below this an objective is the rounding of some thirty operations, and has no gap.
        if point.objective <= x.size * (30 * float(np.finfo(problem.dtype).eps)) ** 2:
            return x, Termination(point.objective, None, k, "tolerance")
        # For the completed image. A long solve can afford more rounds of projection.
        proximal_weight, rounds = 1 / problem.inverse_curvature, (k // _FIRST_CHECK).bit_length()
        bound = projected_bound(problem, point, duals, iteration.penalties, proximal_weight, rounds)
        objective = point.objective
        withdrawn = withdrawn or contradicts(bound, objective)
        # No term is negative, so 0 is a bound too.
        proven = max(bound, 0.0) if math.isfinite(objective - bound) and not withdrawn else None
        gap = 1 - (proven or 0) / objective
        if gap <= tolerance or k == limit:
            stop = "tolerance" if gap <= tolerance else "iterations"
            return x, Termination(objective, proven, k, stop, withdrawn)
        del point
        k = min(math.ceil(k * min((gap / tolerance) ** (1 / _DECAY), 2)) + 1, limit)
