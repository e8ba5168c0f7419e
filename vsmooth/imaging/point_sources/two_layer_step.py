"""A scene in two layers, x = u + Sv: total variation holds u, and v ≥ 0 is a layer of points.

    min  misfit(A(u + Sv)) + regularizer(u) + κ·Σⱼ (tⱼ + tⱼ²/2)   with tⱼ = vⱼ / scaleⱼ

Total variation alone spreads a star and takes its light from a moat around it. The split into a
smooth background and points of finite width is as in Magain, Courbin and Sohy, "Deconvolution with
correct sampling", Astrophys. J. 494 (1998). The scale follows a pilot estimate of v, so the
cost is an adaptive elastic net: light is dear on the empty sky, while a star keeps its flux.
"""

import math
from collections.abc import Sequence

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.compute.vectors import dot
from vsmooth.imaging.frame import OpenFrame
from vsmooth.imaging.point_sources.background import Background, PointSourceModel
from vsmooth.imaging.solver.duality_gap import PointLayer
from vsmooth.imaging.solver.fourier_step import FourierStep
from vsmooth.operators.periodic import filtered, invert, laplacian

# These gave the least error on generated stars, spots and threads: the scale over the pilot; the
# iterations after which v becomes the pilot; and the variance that smooths it, as a multiple of the
# points' own plus some pixels squared.
_SCALE, _PILOTS, _SMOOTHING, _LEAST_SMOOTHING = 2.5, (1, 3, 7), 1.5, 0.5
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
        self._smoothing = np.exp(exponent * (_SMOOTHING * model.width**2 + _LEAST_SMOOTHING))
        self._smoothing = self._smoothing.astype(problem.dtype)
        # AS, which makes the image of a point.
        self._imaging = self._response * self._profile.astype(problem.dtype)
        psf_norm, point_norm = (
            math.sqrt(invert(each * each.conj(), (len(each), *problem.shape[1:])).flat[0])
            for each in (self._response, self._imaging)
        )
        # At the first guess of the weight, κ is one unit of the log-likelihood, and a point on the
        # empty sky is worth its cost from two standard deviations.
        weight = getattr(problem.terms[1].function, "weight", 1.0) / (2 * psf_norm)
        self._cost = weight * model.noise * maps.data_weights
        self._least_scale, self._extended = maps.noise / (2 * point_norm), maps.extended
        # An entry that reached 0 could never leave it. This much does not show in single precision.
        self._least_root = math.sqrt(model.noise * np.finfo(np.float32).eps)
        excess = filtered(problem.observation.values - self.blurred, self._imaging.conj())
        v = np.maximum(excess, 0) + model.noise * point_norm
        self._root, self._change, self._age, self._count = np.sqrt(v), np.zeros_like(v), 0, 0
        self._background, self._last = self.blurred.copy(), self.blurred.copy()
        self._reweight(v)
        self._image = filtered(v, self._imaging)
        self.blurred += self._image

    def _reweight(self, v: Array) -> None:
        """Colours share one pilot, and so their points."""
        pilot = filtered(v.mean(axis=0, keepdims=True), self._smoothing)
        scale = self._least_scale + _SCALE * np.maximum(pilot - self._extended, 0)
        self.layer = PointLayer(self._cost / scale, self._cost / scale**2, self._profile, v)

    def _descend(self, y: Array, move: Array, relaxation: float, wanted: bool) -> None:
        super()._descend(y, move, relaxation, wanted)
        if self._count < self.layer_iterations:
            # A relaxed iterate alternates about its course, which the mean of two takes out.
            self._background += _FOLLOWING * ((self.blurred + self._last) / 2 - self._background)
            self._last[...], self._count = self.blurred, self._count + 1
            for _ in range(_STEPS):
                self._image = self._advance_layer()
            if self._count in _PILOTS:
                self._reweight(np.square(self._root))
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
        gradient = filtered(slopes, back) + own
        # Over v, this bounds the Hessian: De Pierro's separable surrogate.
        bound = np.abs(filtered(curvatures * image, back)) + own
        moved = root * (1 - np.clip(gradient / (2 * bound), -1, 1))
        moved = np.copysign(np.maximum(np.abs(moved), self._least_root), moved)
        # The momentum restarts where it leads uphill, or the steps alternate.
        change = moved - self._root
        restarts = dot(root * gradient, change) > 0 or dot(self._change, change) < 0
        self._root, self._change, self._age = moved, change, 0 if restarts else self._age + 1
        return image
