"""The optimality test for images. Nothing else in this package has to be right for a gap to hold.

By weak duality, if Σ Kᵢᵀqᵢ = 0 and each qᵢ is in the domain of gᵢ*, then the objective is at least
−Σ gᵢ*(qᵢ) everywhere. `dual_bound` checks both and takes that sum, in double precision. It is the
test of `solvers.auto.proof`, but in norm and not entry by entry, since an FFT spreads its rounding
over all entries.

With a `proximal_weight` c, the bound is for the completed image: each unobserved or clipped pixel
adds the proximal term c·(Az − Ax)²/2 to the objective at z. That term is 0 at x.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array, aligned, empty
from vsmooth.compute.vectors import dot
from vsmooth.imaging.frame import OpenFrame
from vsmooth.operators.base import Operator
from vsmooth.operators.periodic import filtered
from vsmooth.solvers.auto.proof import ROUNDING

# Relative to the size of the terms: what transforms and sums may leave of Σ Kᵢᵀqᵢ, and what is
# taken off a bound for that.
_FFT_ROUNDING = 10 * ROUNDING


class PointLayer(NamedTuple):
    """A further part Sv of the scene; v ≥ 0 costs Σ weight·v + curvature·(v − centre)²/2."""

    weight: Array
    curvature: Array
    centre: Array
    # The real Fourier coefficients of S, which is symmetric.
    profile: Array
    v: Array
    # Whether v is a given part of the problem, at no cost, and no unknown.
    is_fixed: bool = False

    def spread(self, z: Array) -> Array:
        """Sz in double precision."""
        return filtered(np.asarray(z, np.float64), self.profile)

    def cost(self, v: Array) -> float:
        if self.is_fixed:
            return 0.0
        v = np.asarray(v, np.float64)
        return float(np.sum(self.weight * v + self.curvature * np.square(v - self.centre) / 2))

    def conjugate(self, p: Array) -> float:
        if self.is_fixed:
            return float(np.sum(p * self.v))
        best = np.maximum(self.centre + (p - self.weight) / self.curvature, 0)
        return float(np.sum(p * best)) - self.cost(best)


class PrimalPoint:
    """A scene x + Sv, its image under the blur, and its objective."""

    def __init__(self, problem: OpenFrame, x: Array, layer: PointLayer | None = None) -> None:
        x, (misfit, *regularizer) = np.asarray(x, np.float64), problem.terms
        self.layer, self.scene = layer, x + layer.spread(layer.v) if layer else x
        self.predicted = applied(problem.blur, self.scene)
        objective = misfit.function.value(self.predicted)
        objective += sum(term.function.value(applied(term.operator, x)) for term in regularizer)
        self.objective = float(objective + (layer.cost(layer.v) if layer else 0))


class DualPoint(NamedTuple):
    """One part for each term of the problem."""

    data: Array
    regularizer: list[Array]
    # For x ≥ lowest; a single 0 where that does not bind.
    floor: Array
    # For the proximal term, at the pixels with the indices `completed`.
    proximal: Array
    completed: Any

    def on_image(self) -> Array:
        """The sum of the parts that the blur's adjoint acts on."""
        total = self.data.copy()
        total[self.completed] += self.proximal
        return total


def dual_bound(
    problem: OpenFrame, x: PrimalPoint, q: DualPoint, proximal_weight: float = 0.0
) -> float:
    """−Σ gᵢ*(qᵢ) less a margin for rounding near x, or −∞ if q fails the test."""
    pairs = list(zip(problem.terms, [q.data, *q.regularizer], strict=True))
    in_domains = all(term.function.dual_scale(part) >= 1 - ROUNDING for term, part in pairs)
    back_projected = empty(problem.shape)
    problem.blur.adjoint(q.on_image(), back_projected)
    residual = aligned(q.floor, problem.shape)
    residual += back_projected
    for term, part in pairs[1:]:
        term.operator.adjoint(part, residual, add=True)
    size = math.sqrt(sum(dot(part, part) for _, part in pairs))
    is_balanced = math.sqrt(dot(residual, residual)) <= _FFT_ROUNDING * size
    if not (in_domains and q.floor.max() <= 0 and is_balanced):
        return -math.inf

    conjugates = [term.function.conjugate(part) for term, part in pairs]
    if problem.lowest is not None:
        conjugates.append(float(np.sum(problem.lowest * q.floor)))
    if proximal_weight:
        linear, square = dot(q.proximal, x.predicted[q.completed]), dot(q.proximal, q.proximal)
        conjugates += [linear, square / (2 * proximal_weight)]
    if x.layer:  # Its dual part is whatever meets the equation for v.
        conjugates.append(x.layer.conjugate(-x.layer.spread(back_projected)))
    # The exact bound has ⟨residual, minimiser⟩ in it, and the scene stands in for the minimiser.
    cancelled = math.sqrt(dot(q.data, q.data) * dot(x.scene, x.scene))
    margin = _FFT_ROUNDING * (cancelled + sum(abs(float(c)) for c in conjugates))
    bound = float(-sum(conjugates) - margin)
    return bound if math.isfinite(bound) else -math.inf


def contradicts(bound: float, objective: float) -> bool:
    """Whether a bound lies above an objective that was attained, and so cannot be one."""
    return bound - objective > ROUNDING * abs(objective)


def applied(operator: Operator, x: Array) -> Array:
    """Kx in double precision."""
    out = empty(operator.shape_out)
    operator.apply(x, out)
    return out
