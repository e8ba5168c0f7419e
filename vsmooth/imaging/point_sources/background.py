"""Map what lies behind the points: the sky, and the extended light that is no point's.

A morphological opening by a square removes points and threads. One along a short line removes a
point too, but keeps an edge, a thread or a nebula in at least one direction. What an opening
removes is the top-hat transform.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.imaging.frame import NEIGHBOURS
from vsmooth.imaging.functions import Loss

# Twice what a line's opening keeps is taken off the pilot, up to this many standard deviations:
# with half as many, faint generated threads among stars broke into beads. But it keeps about this
# share of a star's top-hat too.
_FAINT, _WINGS = 10, 0.15


class Background(NamedTuple):
    """Maps of an observed image."""

    # The darkest sky nearby. No kernel fits a bright star exactly, and a scene that could fall
    # below this would make up for that with a dark moat.
    floor: Array
    light: Array
    # What a pilot estimate of the points may owe to extended light.
    extended: Array
    noise: Array
    # They rise with the noise and the extended light, which the regularizer has to let through.
    data_weights: Array


class PointSourceModel(NamedTuple):
    """A layer of points, and the sky between them. Light is counted from the model's offset."""

    # The σ before the blur of the typical point, and that of S; in the unit of the spacing.
    width: float
    least_width: float
    # The sky's standard deviation, and the `Loss.variance` there.
    noise: float
    variance: float
    # The side of a square that holds a blurred point, in pixels.
    side: int = 1
    # Whether lines belong to the background, and not to the layer.
    has_lines: bool = False

    def background(self, values: Array, loss: Loss) -> Background:
        """For an image of shape (channels, *space)."""
        from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

        axes, half = range(1, values.ndim), self.side // 2 | 1
        smooth = uniform_filter(values, NEIGHBOURS, axes=axes)
        erosion = minimum_filter(smooth, self.side, axes=axes)
        floor = uniform_filter(erosion, self.side, axes=axes)
        light = uniform_filter(maximum_filter(erosion, self.side, axes=axes), self.side, axes=axes)
        # The darkest of many means lies about one of their standard deviations too low.
        light += self.noise / NEIGHBOURS
        extended = contrast = np.zeros_like(light)
        if self.has_lines:
            opening = _line_opening(smooth, half / 2)
            # It keeps the wings of each point, but those are lower than what it removes there.
            wings = maximum_filter(smooth - opening, half, axes=axes)
            contrast = opening - floor - self.noise - wings
            light = np.where(contrast > 0, opening, light)
            extended = 2 * (opening - floor - _WINGS * wings)
            extended = np.clip(extended, self.noise, _FAINT * self.noise)
            contrast = np.maximum(contrast, extended - 2 * self.noise).clip(0)
        variance = np.maximum(loss.variance(light), np.full_like(light, self.variance))
        noise = self.noise * np.sqrt(variance / self.variance)
        weights = np.sqrt(noise * (noise + maximum_filter(contrast, half, axes=axes))) / self.noise
        return Background(floor, light, extended, noise, weights)


def _line_opening(smooth: Array, radius: float) -> Array:
    """The brightest of the openings along the axes and their diagonals."""
    from scipy import ndimage

    result, count = np.full_like(smooth, -np.inf), smooth.ndim - 1
    for step in itertools.product((0, 1, -1), repeat=count):
        # A direction and its opposite are one line.
        if step > (0,) * count and np.count_nonzero(step) <= 2:
            taps = math.ceil(radius / math.hypot(*step))
            places = np.outer((0, *step), np.arange(-taps, taps + 1))
            line = np.zeros(np.ptp(places, axis=1) + 1, bool)
            line[*(places + places.max(axis=1, keepdims=True))] = True
            np.maximum(result, ndimage.grey_opening(smooth, footprint=line), out=result)
    return result
