"""Repeat the primal-dual step at fixed penalties, until the duality gap is small enough.

`auto` itself would balance its penalties for the margin, which converges long after the image does.
"""

import itertools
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

# The first iteration at which the gap is computed; each time costs as much as several iterations.
_FIRST_CHECK = 16
# The gap falls about as this power of the iteration count, which tells when to check again.
_DECAY = 3.0
# Stagnation is judged over this many iterations, and the projection onto the constraint may add at
# most this share of flux.
_LAG, _ADDED_FLUX = 4, 0.01
# At these iterations the constraint's 1/μ is set to this multiple of ‖its dual‖/‖x − mean‖.
_REFITS, _BINDING = (5, 11, 31, 61, 121, 241), 15.0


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
        other = Iteration(problem, FourierStep(problem, self.point[0] + shift))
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
        self.count += 1
        # Relaxing the long first step would only set off an oscillation.
        relaxation = RELAXATION if self.count > 1 else 1.0
        self.step(self.point, self.penalties, self.candidate, is_wanted, relaxation)
        if self.count in _REFITS and not is_wanted:
            self._refit()

    def _refit(self) -> None:
        if self.problem.lowest is not None and self.count:
            ratio = _dual_over_primal(self.point[1], self.step.scene(self.point[0]))
            self.penalties[0] = max(self.problem.penalties[0], _BINDING * ratio)
        self.step.metric.fit(self.penalties)


def minimise(
    problem: OpenFrame, step: FourierStep, rule: StoppingRule, tick: Callable[[int], Any]
) -> tuple[Array, Termination]:
    """The scene on the problem's grid; `tick` is called before every iteration."""
    iteration = Iteration(problem, step)
    candidate, penalties = iteration.candidate, iteration.penalties
    tolerance, limit, on_stagnation = rule
    next_check = min(_FIRST_CHECK, limit) if tolerance else limit
    earlier, withdrawn = problem.start, False
    for k in itertools.count(1):
        tick(k)
        is_wanted = k == next_check or (on_stagnation > 0 and k == next_check - _LAG)
        iteration.advance(is_wanted)
        if not is_wanted:
            continue
        u = problem.admitted(candidate[0])
        unprojected, x = step.scene(candidate[0]), step.scene(u)
        if k < next_check:
            earlier = unprojected.copy()
            continue
        if not np.isfinite(x).all():
            raise SolveError("the objective stopped being finite; check the kernel and the weight")
        if on_stagnation and _stagnates(
            on_stagnation, *(a[problem.window] for a in (earlier, unprojected, x))
        ):
            return x, Termination(math.nan, None, k, "settled")
        if on_stagnation and k < limit:
            earlier, next_check = unprojected.copy(), min(k + _LAG, limit)
            continue

        objective, bound = _objective_and_bound(problem, step, u, candidate[1:], penalties, k)
        # Below this an objective is rounding error, and has no relative gap.
        if objective <= x.size * (30 * float(np.finfo(problem.dtype).eps)) ** 2:
            return x, Termination(objective, None, k, "tolerance")
        if withdrawn := withdrawn or contradicts(bound, objective):
            bound = -math.inf
        # No term is negative, so 0 is a bound too.
        gap = 1 - max(bound, 0.0) / objective
        if gap <= tolerance or k == limit:
            break
        growth = min(1.1 * (gap / tolerance) ** (1 / _DECAY), 2.0)
        next_check = min(math.ceil(k * growth), limit)
    proven = max(bound, 0.0) if math.isfinite(objective - bound) else None
    stop = "tolerance" if gap <= tolerance else "iterations"
    return x, Termination(objective, proven, k, stop, withdrawn)


def _objective_and_bound(
    problem: OpenFrame,
    step: FourierStep,
    u: Array,
    duals: list[Array],
    penalties: list[float],
    iteration: int,
) -> tuple[float, float]:
    """For the completed image. A long solve can afford more rounds of projection."""
    x, rounds = PrimalPoint(problem, u, step.layer), 1 + min(iteration // 25, 7)
    proximal_weight = 1 / problem.inverse_curvature
    return x.objective, projected_bound(problem, x, duals, penalties, proximal_weight, rounds)


def _dual_over_primal(dual: Array, y: Array) -> float:
    return math.sqrt(dot(dual, dual) / (float(y.var()) * y.size + 1e-30))


def _stagnates(change: float, earlier: Array, now: Array, projected: Array) -> bool:
    """The image hardly changes, and projecting it onto the constraint adds hardly any flux."""
    is_steady = (now - earlier).std() <= change * now.std()
    return bool(is_steady and (projected - now).sum() <= _ADDED_FLUX * np.abs(projected).sum())
