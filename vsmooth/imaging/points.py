"""Recognise a scene of bright points, such as stars or beads, and measure how wide they are.

A band-pass filter at the limit of the resolution turns a point into a peak with a faint dark ring.
An edge gives as much dark as bright, and a line about half as much.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.imaging.source import Source
from vsmooth.operators import periodic
from vsmooth.operators.periodic import invert, transform, wrapped

# The filter undoes the blur where that passes more than this share of the power.
_PASSED = 0.3
# It is taken at three scales: smoothed by these multiples of the blur's own variance.
_SCALES = (0.5, 1.0, 1.5)
# What stands out by this many standard deviations is no noise.
_CLEAR = 3.75
# A peak explains a ring of up to this share of its height.
_RING = 0.3
# Among points, the bright has at least this multiple of the dark's fourth moment, which is more
# than lines give; and the dark that no peak explains has at most this share of the bright's area.
_LOPSIDED, _UNEXPLAINED = 10.0, 0.25
# A point between pixels shows up to this variance, in pixels squared.
_BETWEEN = 0.3
# Faint points count as wider, by this multiple of the blur's variance over their significance
# squared.
_DOUBT = 12.0
# The square of the width is at most this, or the blur's variance.
_WIDEST = 4.0


class Sighting(NamedTuple):
    # The points' σ before the blur, in the unit of the spacing.
    width: float
    # The standard deviation of white noise that would show through the filter as the sky does.
    noise: float
    # The side of a square that holds a blurred point and its ring, in pixels.
    side: int


def sight(
    patches: Array, sound: Any, variances: Array, source: Source, assumed: bool
) -> Sighting | None:
    """None unless points are `assumed`, or are most of the fine detail.

    The patches are stacked along the first axis, and `variances` is the noise in each pixel.
    """
    from scipy import ndimage

    margins = [(0, 0), *((taps, taps) for taps in source.reach)]
    wide = np.pad(patches, margins, "symmetric")
    inside = (slice(None), *(slice(taps, -taps) for taps in source.reach))
    space, axes = wide.shape[1:], range(1, wide.ndim)
    laplacian = periodic.laplacian(space, source.spacing)
    response = transform(np.mean([wrapped(psf, space) for psf in source.psfs], axis=0)[None])

    def kernel(gains: Any) -> Array:
        return invert(gains + 0j, (1, *space))

    def filtered(values: Array, gains: Any) -> Array:
        return invert(transform(values) * gains, values.shape)[inside]

    power = np.abs(response) ** 2
    # For a Gaussian blur this is σ².
    blur = len(space) / 2 * float(kernel(power).flat[0] / kernel(power * laplacian).flat[0])
    sharpen = laplacian * response.conj() / (power + _PASSED)
    filters = [sharpen * np.exp(-scale * blur / 2 * laplacian) for scale in _SCALES]
    z = filtered(wide, filters[1])
    needed = max(_LOPSIDED, math.sqrt(_lopsidedness(kernel(filters[1] * response))))
    if not assumed and _lopsidedness(z) < needed:
        return None

    squares = kernel(filters[1]) ** 2
    variances = filtered(np.pad(variances, margins, "symmetric"), transform(squares))
    clear = _CLEAR * np.sqrt(np.maximum(variances, 1e-300))
    side = 2 * math.ceil(5 * math.sqrt(blur)) + 1
    bright, dark = (
        np.count_nonzero(a > clear + _RING * ndimage.maximum_filter(-a, side, axes=axes))
        for a in (z, -z)
    )
    if not assumed and (bright < 5 or dark > _UNEXPLAINED * bright + 2):
        return None
    noise = (
        1.48 * float(np.median(np.abs(z[sound] if sound.any() else z))) / math.sqrt(squares.sum())
    )

    fine, coarse = (filtered(wide, each) for each in filters[::2])
    # A clipped star looks wider than it is.
    whole = ndimage.minimum_filter(sound, 5, axes=axes)
    peaks = (
        whole & (z > clear) & (fine > 0) & (coarse == ndimage.maximum_filter(coarse, 3, axes=axes))
    )
    if not peaks.any():
        return Sighting(math.sqrt(blur) / 2, noise, side)
    significance = _CLEAR * z[peaks] / clear[peaks]
    weights = z[peaks] * np.minimum(significance, 20)
    ratio = np.quantile(coarse[peaks] / fine[peaks], 0.5, weights=weights, method="inverted_cdf")
    tried = np.linspace(0, 1, 14) ** 2 * max(blur, _WIDEST)
    spread = [response * np.exp(-each / 2 * laplacian) for each in tried]
    ratios = [kernel(s * filters[2]).flat[0] / kernel(s * filters[0]).flat[0] for s in spread]
    variance = max(np.interp(ratio, ratios, tried) - _BETWEEN, 0)
    variance += _DOUBT * blur / np.average(significance, weights=weights) ** 2
    return Sighting(math.sqrt(min(variance, tried[-1])), noise, side)


def _lopsidedness(z: Array) -> float:
    fourth = np.square(np.square(z / (np.abs(z).max() or 1.0)))
    return float(fourth[z > 0].sum() / (fourth[z < 0].sum() + 1e-30))
