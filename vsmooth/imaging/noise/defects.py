"""Find what no scene could give through the blur: filled borders, plateaus and bad columns.

Each is known by an edge that is sharper than the blur allows. Arrays here are single channels.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vsmooth.compute.arrays import Array

# A filled region holds a square of this side, which zeros that noise leaves by chance do not.
_FILLED_SIDE = 5
# Its edge is compared with the pixels this far in, which interpolation with it does not reach.
_INWARD = 3
# A plateau lies within this share of its top: the pixels of a flat field differ by a few percent.
_FLAT = 0.9
# A column is bad if this share of its pixels stand out. Noise alone makes far fewer do so.
_BAD_SHARE = 0.15


def _grown(region: Any, steps: int = 1) -> Any:
    from scipy import ndimage

    return ndimage.maximum_filter(region, 2 * steps + 1)


def _components(regions: Any, margin: int, least: int) -> Any:
    """For each connected region of `least` pixels or more: a box with a margin, and its part."""
    from scipy import ndimage

    labels = ndimage.label(regions)[0]
    boxes = ndimage.find_objects(labels)
    for label in np.flatnonzero(np.bincount(labels[regions])[1:] >= least):
        box = tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in boxes[label])
        yield box, labels[box] == label + 1


def filled_border(samples: Any, step: float) -> Any:
    """Zeros that reach the frame and end abruptly, as registration leaves them; or None.

    A dark scene fades into its zeros, so that the pixels beside them are far darker than those
    further in. `samples` is (channels, *space), and the result has the shape of a channel.
    """
    from scipy import ndimage

    faces = [(*[slice(None)] * axis, end) for axis in range(samples.ndim - 1) for end in (0, -1)]
    on_frame = sum(np.count_nonzero(~samples[:, *face].any(axis=0)) for face in faces)
    if on_frame < _FILLED_SIDE or samples.ndim == 2:
        return None
    # Zeros go on beyond the frame, so that a thin strip along it counts.
    zeros = np.pad(~samples.any(axis=0), _FILLED_SIDE, constant_values=True)
    zeros = ndimage.grey_opening(zeros, _FILLED_SIDE)[
        (slice(_FILLED_SIDE, -_FILLED_SIDE),) * zeros.ndim
    ]
    found = np.zeros(zeros.shape, bool)
    for box, region in _components(zeros, _INWARD, _FILLED_SIDE**2):
        rim, inner = (_grown(region, n) & ~_grown(region, n - 1) for n in (1, _INWARD))
        if inner.any() and any(region[face].any() for face in faces):
            near, far = (np.median(np.abs(samples[:, *box][:, at] * 1.0)) for at in (rim, inner))
            # An interpolated edge has half the light on average, and a linear ramp a fifth.
            found[box] |= region & (min(near, far) > 2 * step and near > far / 3)
    return found if found.any() else None


def _rim_level(values: Array, region: Any) -> float:
    """The median of the pixels that share a side with the region, over the region's."""
    from scipy import ndimage

    rim = ndimage.binary_dilation(region) & ~region
    return float(np.median(values[rim]) / np.median(values[region])) if rim.any() else 1.0


def plateaus(values: Array, psf: Array, low: float, high: float) -> Any:
    """Saturated tops whose ceiling is no longer one value, as after division by a flat field.

    Under a bell-shaped blur no top falls off faster than a point's. These are wider, and do.
    """
    from scipy import ndimage

    found, light = np.zeros(values.shape, bool), values - low
    is_bright, point_top = light > (high - low) / 2, np.pad(psf >= _FLAT * psf.max(), 1)
    point_rim = _rim_level(np.pad(psf, 1), point_top)
    # A kernel with an edge of its own, as of a shake or defocus, can give any rim.
    if point_rim < 1 / 2 or values.ndim < 2 or not is_bright.any():
        return found
    tops = is_bright & (light >= _FLAT * ndimage.maximum_filter(light, psf.shape))
    # A top holds a square of 3 × 3, which the specks that noise leaves on a slope do not.
    tops &= _grown(ndimage.minimum_filter(tops, 3, axes=(-2, -1)), 2)
    for box, region in _components(tops, 1, 2 * int(point_top.sum())):
        # The power allows for a point that lies between pixels.
        found[box] |= region & (_rim_level(light[box], region) < point_rim ** math.sqrt(2))
    return found


def _stands_out(values: Array, margin: float, ratio: float) -> Any:
    """Beyond both neighbours in its row, by `ratio` times what they differ from the next."""
    # The four steps between the five pixels around each.
    before, into, out, after = np.moveaxis(sliding_window_view(np.diff(values), 4, -1), -1, 0)
    beyond = np.maximum(np.minimum(into, -out), np.minimum(-into, out))
    return beyond > ratio * (np.abs(before) + np.abs(after)) + margin


def bad_lines(values: Array, psf: Array, margin: float) -> Any:
    """Hot or dead columns and rows, one pixel wide. A thin line in the scene would be blurred."""
    found = np.zeros(values.shape, bool)
    for axis in range(values.ndim)[-2:] if values.ndim > 1 else ():
        lines, marks = (np.moveaxis(a, axis, -1) for a in (values, found))
        spread = np.moveaxis(psf, axis, -1).reshape(-1, psf.shape[axis]).sum(axis=0)
        is_blurred = not _stands_out(np.pad(spread, 2), 0.0, 1.0).any()
        if is_blurred and min(values.shape[-2:]) * _BAD_SHARE > _FILLED_SIDE:
            is_bad = _stands_out(lines, margin, 2.0).mean(axis=-2, keepdims=True) > _BAD_SHARE
            # Many such lines are a pattern in the scene, under a kernel that is too wide.
            marks[..., 2:-2] |= is_bad & (is_bad.mean() < _BAD_SHARE**2)
    return found
