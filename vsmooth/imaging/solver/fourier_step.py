"""`auto`'s primal-dual step for an `OpenFrame`, in the metric M = Σ KᵢᵀKᵢ/μᵢ.

The Fourier basis diagonalises M, so the step is exactly preconditioned. Importing this module also
lets `auto` itself solve an `OpenFrame`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Scalar, rows
from vsmooth.compute.loops import Loop, U
from vsmooth.compute.vectors import combine, matched
from vsmooth.imaging.frame import OpenFrame
from vsmooth.imaging.solver.dual_projection import power, projected_bound
from vsmooth.imaging.solver.duality_gap import PointLayer, PrimalPoint
from vsmooth.operators.periodic import invert, transform
from vsmooth.solvers.auto.geometry import Geometry, geometry_for
from vsmooth.solvers.auto.metrics.base import Metric
from vsmooth.solvers.auto.primal_dual_step import Step
from vsmooth.solvers.problem import Term


class FourierMetric(Metric):
    """Σ KᵢᵀKᵢ/μᵢ itself."""

    def __init__(self, problem: OpenFrame) -> None:
        self._powers = [power(term.operator) for term in problem.parts]
        self._dtype = problem.dtype
        self.exact = [True] * len(self._powers)

    def fit(self, penalties: Sequence[Scalar]) -> None:
        total = np.asarray(sum(s * p for s, p in zip(penalties, self._powers, strict=True)))
        self.inverse = (1 / total).astype(self._dtype)

    def solve(self, vector: Array) -> None:
        vector[...] = invert(transform(vector) * self.inverse, vector.shape)

    def energies(self, move: Array) -> list[Scalar]:
        squares = np.abs(transform(move)) ** 2 / move[0].size
        # These coefficients also stand for their conjugates.
        squares[..., 1 : (move.shape[-1] + 1) // 2] *= 2
        return [float(np.sum(each * squares)) for each in self._powers]


@geometry_for.register(OpenFrame)
class FourierGeometry(Geometry):
    metric: FourierMetric

    def __init__(self, problem: OpenFrame) -> None:
        self._problem, self.terms, self.metric = problem, problem.parts, FourierMetric(problem)

    def objective(self, x: Array) -> Scalar:
        return self._problem.objective(x)

    def first_penalties(self) -> list[Scalar]:
        return list(self._problem.penalties)

    def lower_bound(
        self, duals: Sequence[Array], penalties: Sequence[Scalar], x: Array, thorough: bool
    ) -> float:
        return projected_bound(self._problem, PrimalPoint(self._problem, x), duals, penalties)

    def descend(self, x: Array, gradient: Array) -> None:
        self.metric.solve(gradient)

    def admitted(self, x: Array) -> Array:
        return self._problem.admitted(x)


@Loop
def _descend(
    start: int, stop: int, y: Any, data: Any, rest: Any, response: Any, inverse: Array, step: float
) -> None:
    """y −= step·inverse·(response*·data + rest); then rest = y and data = response·y.

    The rows of `response` and `inverse` repeat where the channels share them.
    """
    for r in range(start, stop):
        row, own = U(r), U(r % len(response))
        for j in range(y.shape[1]):
            gain, length = response[own, j], step * inverse[own, j]
            slope = gain.conjugate() * data[row, j] + rest[row, j]
            new = y[row, j] - complex(length * slope.real, length * slope.imag)
            y[row, j], rest[row, j], data[row, j] = new, new, gain * new


class FourierStep(Step):
    """The same step in four transforms instead of six, by keeping y's coefficients."""

    _problem: OpenFrame
    # What belongs to the scene beside the last candidate.
    layer: PointLayer | None = None
    # After this many iterations it is held fixed.
    layer_iterations = math.inf

    def __init__(self, problem: OpenFrame, y: Array) -> None:
        super().__init__(problem, geometry := FourierGeometry(problem))
        self.start, self._blur, self.metric = y, problem.blur, geometry.metric
        self._coefficients, self._response = transform(y), problem.blur.response(y)
        self.blurred = invert(self._coefficients * self._response, y.shape)
        self._spare: list[Any] = [None, None]

    def resumed(self, problem: OpenFrame, y: Array) -> "FourierStep":
        return FourierStep(problem, y)

    def scene(self, y: Array) -> Array:
        """y with the light of the layer."""
        layer = self.layer
        return y + np.maximum(layer.spread(layer.v), 0, dtype=y.dtype) if layer else y

    def _forward(self, term: Term, y: Array) -> Array:
        return self.blurred if term.operator is self._blur else super()._forward(term, y)

    def _pull_back(self, term: Term, p: Array, move: Array, add: bool) -> None:
        if term.operator is not self._blur:
            super()._pull_back(term, p, move, add)
        elif not add:
            move.fill(0)

    def _descend(self, y: Array, move: Array, relaxation: float, wanted: bool) -> None:
        data, rest = self._spare = [*map(transform, (self.blurred, move), self._spare)]
        arrays = [*map(rows, (self._coefficients, data, rest, self._response, self.metric.inverse))]
        _descend(len(arrays[0]), y.size, *arrays, *matched(y, relaxation))
        self.blurred = invert(data, y.shape, self.blurred)
        if wanted:
            move[...] = y
        if (new := invert(rest, y.shape, y)) is not y:
            y[...] = new
        if wanted:
            combine(move, 1 - 1 / relaxation, move, 1 / relaxation, y)
