"""The functions that the model of a real image is made of."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from vsmooth.compute.arrays import Array, Scalar, Shape
from vsmooth.functions.base import STRICT, Form, Function
from vsmooth.functions.conjugate import Conjugate, Piecewise
from vsmooth.functions.norms import GroupL2
from vsmooth.functions.poisson import Poisson
from vsmooth.options import Positive


class Observation(NamedTuple):
    """Finite pixel values, with the weight of each in the data term."""

    values: Array
    # The weight of each pixel's misfit: 0 where nothing was observed.
    data_weights: Array
    # Where the light was at least the value, and perhaps far more.
    clipped: Any


class Loss(NamedTuple):
    """How a pixel's misfit counts."""

    fidelity: str
    # For l1, Huber's threshold. For Poisson, a background that is added to data and model alike.
    epsilon: float = 0.0

    def variance(self, light: Any) -> Scalar:
        """One over its curvature at a perfect fit, which is as the noise's variance."""
        if self.fidelity == "poisson":
            return np.asarray(np.maximum(light, 0) + self.epsilon)
        return self.epsilon if self.fidelity == "l1" else 1.0

    def derivatives(self, observation: Observation, predicted: Array) -> tuple[Array, Array]:
        """Its slope at each pixel, and its curvature if the pixel fitted."""
        values, data_weights, clipped = observation
        variance, limit = self.variance(predicted), 1 if self.fidelity == "l1" else np.inf
        slopes = np.clip((predicted - values) / variance, -limit, limit)
        return data_weights * np.where(clipped & (slopes > 0), 0, slopes), data_weights / variance

    def of(self, observation: Observation) -> Function:
        values, data_weights, clipped = observation
        if self.fidelity == "poisson":
            counts = np.maximum(values.astype(np.float64) + self.epsilon, 0)
            kind = _ClippedPoisson if clipped.any() else Poisson
            extra = {"clipped": clipped} if clipped.any() else {}
            return kind(counts=counts, center=-self.epsilon, weight=data_weights, **extra)
        # Either loss is given by its conjugate: a quadratic on the interval of the loss's slopes.
        is_observed, is_l1 = data_weights > 0, self.fidelity == "l1"
        max_slope = np.where(is_observed, data_weights if is_l1 else data_weights + np.inf, 0)
        curvature: Scalar = self.epsilon if is_l1 else 1.0
        if ((data_weights != 0) & (data_weights != 1)).any():
            curvature = curvature / np.where(is_observed, data_weights, 1)
        # Light above a clipped value costs nothing, so the slope there is never positive.
        upper = np.where(clipped, 0, max_slope)
        return _FromConjugate(Conjugate(values, -max_slope, upper, curvature=curvature))


class _FromConjugate(Piecewise):
    def __init__(self, conjugate: Conjugate) -> None:
        self._conjugate = conjugate

    def _describe(self) -> Conjugate:
        return self._conjugate


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class _ClippedPoisson(Poisson):
    """Where `clipped`, a mean above the count costs nothing."""

    clipped: Any

    def value(self, z: Array) -> float:
        return super().value(np.where(self.clipped, np.minimum(z, self.counts + self.center), z))

    def dual_step(self, z: Array, step: Scalar, centre: Array | None = None) -> None:
        super().dual_step(z, step, centre)
        np.minimum(z, 0, out=z, where=self.clipped)

    def entrywise_form(self) -> Form:
        return super().entrywise_form()._replace(high=np.where(self.clipped, 0.0, self.weight))

    def dual_scale(self, p: Array) -> float:
        return 0.0 if (p[self.clipped] > 0).any() else super().dual_scale(p)


class Floor(_FromConjugate):
    """The constraint z ≥ lowest: a `Box` on the compiled loops."""

    constraint = True

    def __init__(self, lowest: Scalar) -> None:
        super().__init__(Conjugate(lowest, -math.inf, 0.0))
        self.lowest = lowest

    def value(self, z: Array) -> float:
        return 0.0

    def violation(self, z: Array) -> float:
        return max(float(np.max(self.lowest - z)), 0.0)

    def prox(self, z: Array, step: Scalar) -> Array:
        return np.maximum(z, self.lowest)

    def primal_step(self, z: Array, step: Scalar) -> None:
        np.maximum(z, self.lowest, out=z)


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class ElasticL2(GroupL2):
    """weight·Σ (‖t‖ + elastic·‖t‖²/2) over the groups t of z.

    Its conjugate is finite everywhere, so a dual point need not be scaled down to its worst pixel.
    """

    elastic: Positive

    def value(self, z: Array) -> float:
        lengths = self._lengths(self._checked(z)).ravel()
        squares = float(np.einsum("i,i->", lengths, lengths))
        return float(self.weight * (lengths.sum() + self.elastic / 2 * squares))

    def dual_step(self, z: Array, step: Scalar, centre: Array | None = None) -> None:
        curvature = self.weight * self.elastic
        self._project(z, step, centre, 1.0, 0.0, curvature / (curvature + step))

    def lipschitz(self, shape: Shape) -> None:  # type: ignore[override]
        return None

    def dual_scale(self, p: Array) -> float:
        return 1.0

    def conjugate(self, p: Array) -> float:
        excess = np.maximum(self._lengths(p) - self.weight, 0)
        return float(np.einsum("i,i->", excess, excess) / (2 * self.weight * self.elastic))
