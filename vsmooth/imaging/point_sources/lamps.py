"""Lamps in a photograph: small sources so bright that their streaks are clipped.

The regularizer would spread such a source and ring around it, so it gets a layer of points.
"""

import math

import numpy as np

from vsmooth.compute.arrays import Shape
from vsmooth.imaging.frame import NEIGHBOURS, OpenFrame, fill_missing
from vsmooth.imaging.point_sources.background import Background, PointSourceModel

# Two pixels from a generated lamp's clipped streak, under this share of its rise to white is left.
_RIM = 0.3


def lamp_layer(
    problem: OpenFrame, psf_support: Shape, noise: float
) -> tuple[PointSourceModel, Background] | None:
    """It is open only where over half of a point's image is a clipped streak; None if nowhere."""
    from scipy import ndimage

    (values, _, clipped), size = problem.observation, (1, *psf_support)
    if len(psf_support) != 2 or not clipped.any():
        return None
    beside = ndimage.maximum_filter(clipped.any(axis=0, keepdims=True), NEIGHBOURS)
    labels, _ = ndimage.label(grown := ndimage.maximum_filter(beside, NEIGHBOURS))
    # A clipped sky or page is larger than a few images of a point.
    is_lamp = np.bincount(labels[beside]) < 2 * math.prod(psf_support)
    if not (streaks := grown & is_lamp[labels]).any():
        return None
    # Unlike a white petal, a streak ends steeply on its surroundings.
    light = fill_missing(values, ~ndimage.maximum_filter(streaks, size).repeat(len(values), 0))
    rises = np.abs(values - light) - _RIM * (values[clipped].min() - light)
    is_lamp &= np.bincount(labels.ravel(), (rises.mean(axis=0) * (grown & ~beside)).ravel()) < 0
    problem.blur.adjoint(problem.array(clipped & is_lamp[labels]), shares := problem.array())
    if not (lamps := (shares > 1 / 2).any(axis=0, keepdims=True)).any():
        return None
    near = ndimage.maximum_filter(lamps, size)
    darkest = ndimage.minimum_filter(ndimage.uniform_filter(values, NEIGHBOURS, axes=(1, 2)), size)
    floor, light = np.where(near, darkest, -np.inf), np.where(near, light, problem.start)
    extended, noises = np.where(lamps, 0, np.inf), noise * np.maximum(lamps, np.finfo("f4").eps)
    maps = (problem.array(each) for each in (floor, light, extended, noises, 1))
    return PointSourceModel(1, 0, noise, problem.inverse_curvature), Background(*maps)
