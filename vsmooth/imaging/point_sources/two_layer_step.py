"""A scene in two layers, x = u + Sv: total variation holds u, and v ≥ 0 is a layer of points.

    min  misfit(A(u + Sv)) + regularizer(u) + Σⱼ κ·vⱼ/scaleⱼ + ρ·((vⱼ − pilotⱼ/2)/scaleⱼ)²/2

Total variation alone spreads a star and takes its light from a moat around it. The split into a
smooth background and points of finite width is as in Magain, Courbin and Sohy, "Deconvolution with
correct sampling", Astrophys. J. 494 (1998). The scale follows a pilot estimate of v, so the
cost is an adaptive elastic net: light is dear on the empty sky, while a star keeps its flux. The
pilot does not depend on the weight, and the problem is fixed before the first iteration.
"""

import copy
import math
from collections.abc import Sequence

import numpy as np

from vsmooth.compute.arrays import Array, Scalar
from vsmooth.compute.vectors import dot
from vsmooth.imaging.frame import OpenFrame
from vsmooth.imaging.point_sources.background import Background, PointSourceModel
from vsmooth.imaging.solver.duality_gap import PointLayer
from vsmooth.imaging.solver.fourier_step import FourierStep
from vsmooth.operators.periodic import filtered, invert, laplacian

# The next three gave the least error on generated stars, spots and threads, at peaks of 10 to 1,000
# photons. The steps to a first pilot and on to the last, and κ and ρ during them.
_PILOTS, _PILOT_COST = (6, 24), 1 / 8
# The variance that smooths a pilot is half the points' own, plus this many pixels squared.
_LEAST_SMOOTHING = 1 / 8
# ρ at the first guess of the weight, and the power of the weight that it follows. In proportion,
# it would leave faint spots grainy at the small weight that their flux needs.
_RIDGE, _RIDGE_POWER = 5, 0.4
# The last pilot keeps what stands out by this many standard deviations, as catalogues of stars do.
_DETECTED = 5
# The steps in v for each in u, and the share by which the background that they see follows u. Both
# were set by experiment; with a share of 1, a moon among stars does not converge.
_STEPS, _FOLLOWING = 3, 1 / 4


class TwoLayerStep(FourierStep):
    """The step for u, which it is handed as y, in turn with steps for v, which it keeps to itself.

    No one penalty suits stars of all brightnesses. So v takes gradient steps that are scaled by v
    itself, as Richardson and Lucy's are, with Nesterov's momentum in √v.
    """

    layer: PointLayer

    def __init__(
        self,
        problem: OpenFrame,
        model: PointSourceModel,
        maps: Background,
        spacing: Sequence[float],
    ) -> None:
        """`maps` are on the problem's grid."""
        super().__init__(problem, maps.light)
        # These Gaussians have the right variance however small it is, unlike sampled ones:
        # Lindeberg, "Scale-space for discrete signals", IEEE Trans. PAMI 12 (1990).
        exponent = -laplacian(problem.shape[1:], spacing) / 2
        self._profile = np.exp(exponent * model.least_width**2)
        self._smoothing = np.exp(exponent * (model.width**2 / 2 + _LEAST_SMOOTHING))
        self._smoothing = self._smoothing.astype(problem.dtype)
        # AS, which makes the image of a point.
        self._imaging = self._response * self._profile.astype(problem.dtype)
        psf_norm, point_norm = (
            math.sqrt(invert(each * each.conj(), (len(each), *problem.shape[1:])).flat[0])
            for each in (self._response, self._imaging)
        )
        # At the first guess of the weight, κ is one unit of the log-likelihood, and a point on the
        # empty sky is worth its cost from two standard deviations.
        unit = model.noise**2 / model.variance * maps.data_weights
        guess = 2 * psf_norm * model.noise / model.variance
        share = problem.weights[0] / guess
        # The flux of a point that stands out by one standard deviation.
        self._faint, self._extended = maps.noise / point_norm, maps.extended
        # An entry that reached 0 could never leave it. This much does not show in single precision.
        self._least_root = math.sqrt(model.noise * np.finfo(np.float32).eps)
        excess = filtered(problem.observation.values - self.blurred, self._imaging.conj())
        v = np.maximum(excess, 0) + model.noise * point_norm
        self._root, self._change, self._age, self._count = np.sqrt(v), np.zeros_like(v), 0, 0
        self._background, self._last = self.blurred.copy(), self.blurred.copy()
        for steps in _PILOTS:
            self._reweight(_PILOT_COST * unit, _PILOT_COST * unit, 1.0, 0)
            for _ in range(steps):
                self._image = self._advance_layer()
        # So light a cost lets noise in. The non-negative garrote of a matched filter takes it out.
        fluxes = filtered(self._image, self._imaging.conj()).mean(axis=0) / point_norm**2
        garrote = 1 - np.maximum(fluxes / (_DETECTED * self._faint), 1) ** -2
        self._reweight(share * unit, _RIDGE * share**_RIDGE_POWER * unit, garrote, 1 / 2)
        self.blurred += self._image

    def _reweight(self, cost: Array, ridge: Array, garrote: Scalar, kept: float) -> None:
        """Take a pilot from v, for all colours. The ridge pulls to the share of it that is kept."""
        v = np.square(self._root)
        pilot = filtered(v.mean(axis=0, keepdims=True), self._smoothing)
        pilot = garrote * np.maximum(pilot - self._extended, 0)
        scale = self._faint / 2 + 2 * pilot
        self.layer = PointLayer(cost / scale, ridge / scale**2, kept * pilot, self._profile, v)

    def resumed(self, problem: OpenFrame, y: Array) -> FourierStep:
        """For a problem that differs only in its regularizer."""
        other, ratio = copy.copy(self), problem.weights[0] / self._problem.weights[0]
        FourierStep.__init__(other, problem, y)
        cost, ridge = ratio * self.layer.weight, ratio**_RIDGE_POWER * self.layer.curvature
        other.layer = self.layer._replace(weight=cost, curvature=ridge)
        other._background, other._last = self._background.copy(), self._last.copy()
        other.blurred += self._image
        return other

    def _descend(self, y: Array, move: Array, relaxation: float, wanted: bool) -> None:
        super()._descend(y, move, relaxation, wanted)
        if self._count < self.layer_iterations:
            # A relaxed iterate alternates about its course, which the mean of two takes out.
            self._background += _FOLLOWING * ((self.blurred + self._last) / 2 - self._background)
            self._last[...], self._count = self.blurred, self._count + 1
            for _ in range(_STEPS):
                self._image = self._advance_layer()
        else:
            self.layer = self.layer._replace(is_fixed=True)
        self.blurred += self._image

    def _advance_layer(self) -> Array:
        """One step, from a point that becomes the `layer`; the result is that point's image."""
        root = self._root + self._age / (self._age + 3) * self._change
        self.layer = layer = self.layer._replace(v=np.square(root))
        image, problem = np.maximum(filtered(layer.v, self._imaging), 0), self._problem
        slopes, curvatures = problem.loss.derivatives(problem.observation, self._background + image)
        own, back = layer.weight + layer.curvature * layer.v, self._imaging.conj()
        gradient = filtered(slopes, back) + own - layer.curvature * layer.centre
        # Over v, this bounds the Hessian: De Pierro's separable surrogate.
        bound = np.abs(filtered(curvatures * image, back)) + own
        moved = root * (1 - np.clip(gradient / (2 * bound), -1, 1))
        moved = np.copysign(np.maximum(np.abs(moved), self._least_root), moved)
        # The momentum restarts where it leads uphill, or the steps alternate.
        change = moved - self._root
        restarts = dot(root * gradient, change) > 0 or dot(self._change, change) < 0
        self._root, self._change, self._age = moved, change, 0 if restarts else self._age + 1
        return image
