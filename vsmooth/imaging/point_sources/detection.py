"""Detect point sources, such as stars or beads, and measure how wide they are.

A band-pass filter at the limit of the resolution turns a point into a peak with a faint dark ring.
An edge gives as much dark as bright, and a line about half as much.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Scalar
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.frame import NEIGHBOURS
from vsmooth.operators.periodic import filtered, invert, laplacian, transform, wrapped

# The filter undoes the blur where that passes more than this share of the power. A Laplacian of a
# Gaussian rings by 0.14 of its peak around a point and by 0.45 beside a line; this lies between.
_PASSED = _RING = 0.3
# White noise exceeds this many standard deviations in one pixel of 10,000.
_THRESHOLD = 3.75
# The σ of a faint point is uncertain by this multiple of the blur's over its significance, and the
# narrowest are the lower quartile by height. Both gave the least error on generated fields.
_UNCERTAINTY, _SHARES = 2, (1 / 4, 1 / 2)
# A point between pixels has up to this variance, in pixels squared.
_SUBPIXEL = 1 / 4


class PointSources:
    """What patches of the channels' mean, stacked along the first axis, show of them."""

    def __init__(self, patches: Array, valid: Any, clipped: Any, group: ChannelGroup) -> None:
        from scipy import ndimage

        self._patches, self._valid, self._group = patches, valid, group
        self._space = tuple(np.add(patches.shape[1:], 2 * np.array(group.psf_support)).tolist())
        self._laplacian = laplacian(self._space, group.spacing)
        self._response = transform(np.mean([wrapped(p, self._space) for p in group.psfs], 0)[None])
        power = np.abs(self._response) ** 2
        whole, curved = (self._centre(power * a) for a in (1, self._laplacian))
        # For a Gaussian blur this is σ².
        self._blur = len(self._space) / 2 * whole / curved
        # A spot of a larger σ than the blur, and than two pixels, has a shape and is no point.
        self.widest = max(math.sqrt(self._blur), 2)
        self._gains = self._laplacian * self._response.conj() / (power + _PASSED)
        self._gains *= self._gaussian(self._blur)
        # The side of a square that holds a blurred point and its ring, to five σ.
        self.side = 2 * math.ceil(5 * math.sqrt(self._blur)) + 1
        # A clipped or masked star has a rim, and so has a gradient where it is mirrored.
        holes = self._largest(clipped | ndimage.binary_erosion(~valid, axes=(-2, -1)))
        self._excluded = self._largest(holes, mode="constant", cval=1)
        self._peaks = self._filtered(patches, self._gains)
        skewness = _skewness(np.where(self._excluded, 0, self._peaks))
        # That of edges is 1, and of lines about 5. Skewed detail is nearer to a point's than to 1.
        self.is_bright = skewness > 2
        self.is_skewed = skewness**2 > _skewness(self._taps(self._gains * self._response))

    def _largest(self, values: Any, **options: Any) -> Any:
        from scipy import ndimage

        return ndimage.maximum_filter(values, self.side, axes=range(1, values.ndim), **options)

    def _gaussian(self, variance: float) -> Array:
        return np.asarray(np.exp(-variance / 2 * self._laplacian))

    def _taps(self, gains: Any) -> Array:
        return invert(gains + 0j, (1, *self._space))

    def _centre(self, gains: Any) -> float:
        """The tap at the origin, times their number. Most gains also stand for their conjugates."""
        return float(gains.real.sum() + gains.real[..., 1 : (self._space[-1] + 1) // 2].sum())

    def _filtered(self, patches: Array, gains: Any) -> Array:
        support = self._group.psf_support
        wide = np.pad(patches, [(0, 0), *((taps, taps) for taps in support)], "symmetric")
        return filtered(wide, gains)[:, *(slice(n, -n) for n in support)]

    @cached_property
    def noise(self) -> float:
        """The standard deviation of white noise that would pass the filter as the sky does."""
        peaks = self._peaks[self._valid] if self._valid.any() else self._peaks.ravel()
        spread = np.median(np.abs(peaks)) / 0.6745 * math.sqrt(self._group.channels)
        return float(spread / np.linalg.norm(self._taps(self._gains)))

    def measured(self, variances: Scalar) -> tuple[bool, float, float]:
        """Whether they are most of the fine detail; their σ before the blur, and the narrowest's.

        `variances` is that of a channel's noise at each pixel.
        """
        from scipy import ndimage

        squares = self._taps(self._gains) ** 2 / self._group.channels
        errors = self._filtered(variances + 0 * self._patches, transform(squares))
        errors = np.sqrt(np.maximum(errors, squares.sum() * np.min(variances)))
        bright, dark = (
            ~self._excluded & (a > _THRESHOLD * errors + _RING * self._largest(-a))
            for a in (self._peaks, -self._peaks)
        )
        highest = ndimage.maximum_filter(self._peaks, NEIGHBOURS, axes=range(1, bright.ndim))
        tops, widest = bright & self._valid & (self._peaks == highest), self.widest**2
        if not tops.any():
            return False, math.sqrt(self._blur) * _UNCERTAINTY / _THRESHOLD, 0.0
        # A spot's height at a finer scale, over that at this one, falls with its variance.
        finer, sizes = self._gains * self._gaussian(-self._blur / 2), np.linspace(2 * widest, 0)
        spots = (self._response * self._gaussian(size) for size in sizes)
        known = [self._centre(a * finer) / self._centre(a * self._gains) for a in spots]
        heights = self._peaks[tops]
        found = np.interp(self._filtered(self._patches, finer)[tops] / heights, known, sizes)
        # Peaks beyond the scale belong to the background, unless they are nearly all that there is.
        are_spots = np.average(found < sizes[0], weights=heights) > _SHARES[0]
        weights = heights * (found < sizes[0] if are_spots else 1)
        least, median = np.quantile(found, _SHARES, weights=weights, method="inverted_cdf")
        significance = np.average(heights / errors[tops], weights=heights)
        doubt = self._blur * (_UNCERTAINTY / significance) ** 2
        # S allows for half that doubt in σ, since a point that is spread loses more than a spot.
        least_width = math.sqrt(max(least - _SUBPIXEL + doubt / 4, 0))
        variance = max(median - _SUBPIXEL, 0)
        if not self.is_skewed:
            # Noise raises peaks near the threshold, and generated lines looked this much narrower.
            variance *= 1 + (2 * _THRESHOLD / significance) ** 2
            # A line's height falls more slowly, so it passes for a spot of about twice its σ.
            least_width /= 2
        width = min(math.sqrt(variance + doubt), self.widest)
        are_most = self.is_skewed and median < widest and dark.sum() < _RING * bright.sum()
        return bool(are_most), width, min(least_width, width)


def _skewness(z: Array) -> float:
    """A measure of it: the fourth moment of the positive values over that of the negative."""
    fourth = np.square(np.square(z / (np.abs(z).max() or 1.0)))
    return float(fourth[z > 0].sum() / (fourth[z < 0].sum() + np.finfo(float).eps))
