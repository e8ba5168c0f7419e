"""Deconvolution with unknown boundaries: the scene goes on beyond the frame.

    min  Σⱼ wⱼ·loss((Ax)ⱼ, bⱼ) + regularizer(x)   over x ≥ lowest

The grid exceeds the frame by the PSF's support, and the data weights w are 0 in that margin. Every
operator can then be periodic, so the Fourier basis gives an exact metric for any PSF. This is the
masking of Almeida and Figueiredo, "Deconvolving images with unknown boundaries using the
alternating direction method of multipliers", IEEE Trans. Image Process. 22 (2013).
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Scalar, Shape, aligned
from vsmooth.imaging.functions import Floor, Loss, Observation
from vsmooth.operators.periodic import PeriodicBlur
from vsmooth.solvers.problem import Problem, Term

# The side of the square that holds a pixel and its neighbours.
NEIGHBOURS = 3
# Pixels between the margins of opposite sides, over which the scene joins up: a round figure.
_TRANSITION = 6
# No shorter margin is shared: one of 16 planes spoilt the fit to a simulated widefield stack.
_LONG_MARGIN = 32
# Factors of the penalties 1/μ of the misfit, the regularizer and the constraint, set by
# experiment for an early answer.
_DATA, _REGULAR, _FLOOR = 4.0, 0.6, 0.3


def grid_for(space: Shape, psf_support: Shape) -> Shape:
    """The periodic grid for a frame and PSFs of at most this shape."""
    from scipy.fft import next_fast_len

    pairs = zip(space, psf_support, strict=True)
    return tuple(
        next_fast_len(length + taps - 1 + _TRANSITION, real=True) for length, taps in pairs
    )


def shared_grid(space: Shape, psf_support: Shape) -> Shape:
    """In a volume, opposite sides share a long margin, which is then half the frame or the PSF.

    What lies just beyond one side also lies far beyond the other, where it is a faint haze. A PSF
    as large as the volume takes 3.4 times its voxels this way, and otherwise 8 or more.
    """
    if len(space) > 2:
        margins = np.maximum(np.maximum(space, psf_support) // 2, _LONG_MARGIN)
        psf_support = tuple(np.minimum(psf_support, margins + 1 - _TRANSITION).tolist())
    return grid_for(space, psf_support)


class OpenFrame(Problem):
    """min misfit(Ax) + regularizer(x) over x ≥ lowest, for values of shape (channels, *space)."""

    def __init__(
        self,
        observation: Observation,
        blur: PeriodicBlur,
        loss: Loss,
        regularizer: Callable[[Shape], Sequence[Term]],
        lowest: Scalar | None,
        mean_gradient: float | None = None,
    ) -> None:
        values, data_weights, clipped = observation
        self.window = tuple(map(slice, values.shape))
        margins = [(0, n - m) for n, m in zip(blur.shape_in, values.shape, strict=True)]
        start = periodic_extension(fill_missing(values, data_weights > 0), blur.shape_in)
        self.blur, self.loss, self.lowest = blur, loss, lowest
        self.observation = Observation(
            start, np.pad(data_weights, margins), np.pad(clipped, margins)
        )
        terms = [Term(loss.of(self.observation), blur), *regularizer(start.shape)]
        super().__init__(terms, None if lowest is None else Floor(lowest), blur.undrifted(start))
        self.dtype = values.dtype
        self.mean_gradient = mean_gradient or _guess_mean_gradient(start)
        level = max(float(start.mean()), 0.0) + loss.epsilon
        # An exact l1 has no curvature; its residuals are taken as a tenth of the mean gradient.
        by_fidelity = {"l2": 1.0, "l1": loss.epsilon or self.mean_gradient / 10, "poisson": level}
        # One over the typical curvature of the misfit.
        self.inverse_curvature = by_fidelity[loss.fidelity] or 1.0
        self.penalties = self._penalties(self.mean_gradient)

    def regularized(self, terms: Sequence[Term]) -> "OpenFrame":
        """The same problem with these terms as its regularizer."""
        other = copy.copy(self)
        Problem.__init__(other, [self.terms[0], *terms], self.f, self.start)
        other.dtype, other.penalties = self.dtype, other._penalties(self.mean_gradient)
        return other

    @property
    def weights(self) -> list[float]:
        """Of the regularizer's terms."""
        return [getattr(term.function, "weight", 1.0) for term in self.terms[1:]]

    def admitted(self, x: Array) -> Array:
        """The nearest point that meets the constraint."""
        return x if self.lowest is None else np.maximum(x, self.lowest)

    def _penalties(self, mean_gradient: float) -> list[float]:
        """1/μᵢ for each of the parts, in a scene whose gradients are about `mean_gradient` long."""
        # weight·‖t‖ curves by about weight/‖t‖, and each penalty follows its term's curvature.
        curvatures = [weight / mean_gradient for weight in self.weights]
        data_curvature, tv_curvature = 1 / self.inverse_curvature, curvatures[0]
        geometric_mean = math.sqrt(tv_curvature / self.inverse_curvature)
        data = min(_DATA * geometric_mean, data_curvature)
        # Under a very large weight, the other penalties grow no further than the misfit's.
        cap = min(1.0, data_curvature / tv_curvature)
        floor = [] if self.lowest is None else [_FLOOR * cap * tv_curvature]
        return [*floor, data, *(_REGULAR * cap * each for each in curvatures)]


def _guess_mean_gradient(values: Array) -> float:
    """A guess at the scene's mean gradient from the blurred image's, for a blur of a few pixels."""
    return 4 * float(np.abs(np.diff(values)).mean()) or float(np.abs(values).max()) or 1.0


def fill_missing(values: Array, known: Any) -> Array:
    """Each unknown value replaced by the mean of the nearest known ones in its channel."""
    if known.all():
        return values
    from scipy import ndimage

    result, missing, side = np.where(known, values, 0), ~known, NEIGHBOURS
    sums, counts = result.copy(), known.astype(values.dtype)
    while missing.any() and side // 2 < 2 * max(values.shape):
        size = (1, *[side] * (values.ndim - 1))
        share = ndimage.uniform_filter(counts, size)
        # A share of under half a pixel, or within single precision's running sums, is rounding.
        found = missing & (share > max(1 / (2 * np.prod(size, dtype=float)), 1e-5))
        result[found] = ndimage.uniform_filter(sums, size)[found] / share[found]
        missing &= ~found
        side = 2 * side + 1
    return result


def periodic_extension(values: Array, shape: Shape) -> Array:
    """The values on a larger grid, where each last slice fades into the first."""
    grid = aligned(0.0, shape, values.dtype)
    grid[tuple(map(slice, values.shape))] = values
    for axis, length in list(enumerate(values.shape))[1:]:
        lines = np.moveaxis(grid, axis, -1)
        blend = np.linspace(0, 1, shape[axis] - length + 2)[1:-1]
        blend = (blend * blend * (3 - 2 * blend)).astype(values.dtype)  # Hermite's cubic
        last = lines[..., length - 1 : length]
        lines[..., length:] = last + blend * (lines[..., :1] - last)
    return grid
