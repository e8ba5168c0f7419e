"""Data weights: a factor on each pixel's misfit, from the light around it."""

import math
from collections.abc import Callable

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.imaging import gamma as curves
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.frame import NEIGHBOURS
from vsmooth.imaging.noise.principal_components import NoiseEstimate


def peak_weights(values: Array, offset: float, bright: float) -> Array:
    """With equal weights, every peak would lose the same share of its flux to the regularizer."""
    from scipy import ndimage

    if values.max() - offset <= bright:
        return np.ones(1, values.dtype)
    peaks = ndimage.maximum_filter(values, NEIGHBOURS, axes=range(1, values.ndim)[-2:])
    return np.asarray(np.maximum((peaks - offset) / bright, 1))


def gamma_weights(group: ChannelGroup, estimate: NoiseEstimate) -> Callable[[Array], Array]:
    """Smooth the light as its noise and the curve call for: shadows are stretched afterwards."""
    from scipy import ndimage

    logs = np.log(curves.slope(estimate.levels * group.unit, group.gamma))
    varied, variances = logs - logs.mean(), np.maximum(estimate.variances, np.finfo("f4").tiny)
    # The noise is as the slope to this power: 1 if it arose in the stored values, 0 in the light.
    # The small term keeps the fit from a picture of one brightness.
    power = np.clip(varied @ np.log(variances) / (2 * varied @ varied + 1e-3), 0, 1)
    typical = float(np.log(np.mean(np.exp(2 * logs))) / 2)

    def weights(values: Array) -> Array:
        light = ndimage.uniform_filter(values, NEIGHBOURS, axes=range(1, values.ndim)) * group.unit
        slope = curves.slope(light, group.gamma) / math.exp(typical)
        # A heuristic: the exponent and the limits are round figures.
        return np.asarray(np.clip(slope ** float(0.5 - 1.5 * power), 0.1, 10))

    return weights
