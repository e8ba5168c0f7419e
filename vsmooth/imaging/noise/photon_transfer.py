"""Recognise photon noise by its photon transfer curve: variance = gain·(level − offset)."""

from typing import NamedTuple

import numpy as np

from vsmooth.imaging.noise.principal_components import NoiseEstimate

# Windows are sorted into this many classes by their level. A class needs the second number, whose
# median variance is then known to a fifth although they overlap.
_CLASSES, _MEMBERS = 8, 30
# A coefficient differs from 0 beyond this many standard errors, by the usual three-sigma rule.
_SIGNIFICANT = 3


class Camera(NamedTuple):
    """A value v has the variance gain·(v − offset)."""

    gain: float
    offset: float


def fit_offset(estimate: NoiseEstimate) -> float | None:
    """The offset, or None unless the variance at least doubles with the level, and steadily."""
    levels, variances = estimate.levels, estimate.variances
    shares = np.sqrt((levels - levels.min()) / (np.ptp(levels) or 1.0))
    classes = np.minimum(_CLASSES * shares, _CLASSES - 1).astype(int)
    sizes = np.bincount(classes)
    used = np.flatnonzero(sizes >= _MEMBERS)
    # A line through two points has no error to judge it by.
    if len(used) <= 2:
        return None
    x, y = (np.array([np.median(a[classes == n]) for n in used]) for a in (levels, variances))
    # The error of a variance is in proportion to it, and falls with the root of the count.
    weights = np.sqrt(sizes[used]) / np.maximum(y, estimate.noise**2)
    # About this centre, the errors of the line's slope and height are independent. They are taken
    # from its residuals, so texture, which comes and goes with the level, widens them.
    centre = np.average(x, weights=weights**2)
    (gain, height), covariance = np.polyfit(x - centre, y, 1, w=weights, cov=True)
    gain_error, height_error = _SIGNIFICANT * np.sqrt(np.diag(covariance))
    if y[-1] <= 2 * y[0] or gain <= gain_error:
        return None
    # An offset that the fit cannot tell from 0 is 0.
    offset = float(centre - height / gain)
    return offset if gain * abs(offset) > np.hypot(gain_error * centre, height_error) else 0.0


def fit_gain(estimate: NoiseEstimate, offset: float) -> float:
    """The median ratio of variance to light, where a window counts by the root of its light."""
    if not (is_lit := estimate.levels > offset).any():
        return 0.0
    light = estimate.levels[is_lit] - offset
    ratios = estimate.variances[is_lit] / light
    return float(np.quantile(ratios, 0.5, weights=np.sqrt(light), method="inverted_cdf"))
