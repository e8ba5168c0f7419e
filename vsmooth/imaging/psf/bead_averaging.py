"""Measure a point-spread function: find isolated beads or stars, align them and average them."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vsmooth.compute.arrays import Array
from vsmooth.errors import InputError
from vsmooth.imaging.psf import preprocessing
from vsmooth.imaging.psf.preprocessing import FAINT, Indices, Mask, middle, window

_DETECTION = 6.0  # standard deviations, which normal noise exceeds in one pixel of a billion
# Round figures, checked on generated fields of beads and on 2MASS and Spitzer star fields.
_USABLE = 15.0  # a source's height, in standard deviations of the noise
_RADII = np.geomspace(2.5, 8, 5)  # of the windows that are tried, in widths of a bead
_NARROWEST = 1.04  # a bead's width in pixels; that of a hot pixel or a cosmic ray is 1
_SKY_RADIUS = 40  # in pixels, well beyond a bead's core
# The brightest beads that are averaged: a limit on time and memory.
_MOST = 200


@dataclass(frozen=True)
class MeasuredPsf:
    psf: Array
    # Where the beads that were averaged lie, one row each.
    positions: Indices
    # How many sources were not used, by reason.
    rejected: dict[str, int]
    # The full width at half maximum along each axis, in pixels.
    widths: list[float]


def measure_psf(
    image: NDArray[Any], white: float | None = None, size: int | None = None
) -> MeasuredPsf:
    """The mean bead of a plane or a stack, summing to 1. Samples clip at `white`, if it is known.

    `size` is the PSF's side across; by default it is as large as the beads' spacing allows.
    """
    image = image.astype(np.float32)
    if (is_missing := ~np.isfinite(image)).any():
        image[is_missing] = 0 if is_missing.all() else np.median(image[~is_missing])
    positions, heights = _detect(image)
    reasons = np.where(heights[*positions[:, -2:].T] < _USABLE, "faint", "").astype(object)
    reasons[_is_clipped(image, positions, white)] = "clipped"

    used = _usable(reasons)
    skies = [np.median(image[*p[:-2], *window(p[-2:], _SKY_RADIUS)]) for p in positions[used]]
    widths = np.array([_fwhm(image, p, sky) for p, sky in zip(positions[used], skies, strict=True)])
    is_hot = widths[:, -2:].min(axis=1) < _NARROWEST
    reasons[used[is_hot]] = "hot pixels"
    heights[*positions[used[is_hot], -2:].T] = 0  # They crowd no bead.

    used, width = _usable(reasons), np.median(widths[~is_hot][:_MOST], axis=0)
    radii, reasons[used] = _choose_window(positions[used], heights, is_missing, width, size)

    used = _usable(reasons)[:_MOST]
    beads = np.array([_aligned(image[window(position, radii)]) for position in positions[used]])
    is_alike = _is_alike(beads, width)
    reasons[used[~is_alike]] = "of another shape"

    # Under photon noise, the best weight for a bead's shape is its light, which a sum gives it.
    psf = preprocessing.without_noise(beads[is_alike].sum(axis=0))
    rejected, width = dict(Counter(filter(None, reasons))), _fwhm(psf, middle(psf), 0)
    return MeasuredPsf(psf / psf.sum(), positions[used[is_alike]], rejected, width.tolist())


def _usable(reasons: NDArray[Any]) -> Indices:
    """The sources that there is no reason to leave out."""
    if all(reasons):
        tally = ", ".join(f"{count} {why}" for why, count in Counter(reasons).items())
        raise InputError(f"no bead or star can be used ({tally}); a smaller --size needs less room")
    return np.flatnonzero(reasons == "")


def _detect(image: Array) -> tuple[Indices, Array]:
    """The peaks, highest first, and a plane with their heights in standard deviations of the noise.

    A stack is searched from above, where a bead's rings and cones make no peaks of their own.
    """
    from scipy import ndimage
    from skimage.feature import peak_local_max

    smooth = ndimage.gaussian_filter(image, 1.0).reshape(-1, *image.shape[-2:])
    # The sky is the median of 15 of 32 samples a side: half the image, far more than a bead.
    flat, step = smooth.max(axis=0), max(min(image.shape[-2:]) // 32, 1)
    sky = ndimage.median_filter(flat[::step, ::step], 15, mode="mirror")
    grid = np.indices(flat.shape, np.float32) / step
    above = flat - ndimage.map_coordinates(sky, grid, order=1, mode="nearest")
    noise = max(preprocessing.background(above)[1], preprocessing.ROUNDING * above.max())
    rows, columns = peak_local_max(above, 2, _DETECTION * noise, exclude_border=False).T
    if not len(rows):
        raise InputError("no bead or star stands out from the noise")
    heights = np.zeros_like(above)
    heights[rows, columns] = above[rows, columns] / noise
    positions = np.column_stack([smooth[:, rows, columns].argmax(axis=0), rows, columns])
    return positions[:, -image.ndim :], heights


def _is_clipped(image: Array, positions: Indices, white: float | None) -> Mask:
    """Clipping shows as a flat top, also where a camera ends below the range of its file."""
    is_top = image == image.max()
    tops = np.array([is_top[window(position, 2)].sum() for position in positions])
    # Equal beads have one sample each at the top, and a bead between pixels has up to four.
    return np.asarray((tops > 0) & (image.max() == white or (tops.max() > 1 and tops.sum() > 4)))


def _fwhm(image: Array, position: Indices, sky: float) -> Array:
    """The full widths at half maximum of the peak at `position`."""
    widths, half = np.zeros(image.ndim), (image[*position] + sky) / 2
    for axis, at in enumerate(position):
        line = image[*position[:axis], :, *position[axis + 1 :]] - half
        for side in (line[at:], line[at::-1]):
            end = np.argmax(side < 0)
            widths[axis] += end - side[end] / (side[end] - side[end - 1]) if end else len(side) - 1
    return np.maximum(widths, 1)


def _choose_window(
    positions: Indices, heights: Array, is_missing: Mask, width: Array, size: int | None
) -> tuple[Indices, list[str]]:
    """The radii with the largest product of size and usable beads, and why others are not."""

    def obstacle(position: Indices, radii: Indices) -> str:
        if (position < radii).any() or (position + radii >= is_missing.shape).any():
            return "at the edge"
        near = heights[window(position[-2:], radii[-1] + int(width[-1]))]
        if np.count_nonzero(near > FAINT * heights[*position[-2:]]) > 1:
            return "crowded"
        return "beside missing pixels" if is_missing[window(position, radii)].any() else ""

    room = np.minimum(positions, np.array(is_missing.shape) - 1 - positions)
    options = []
    for factor in _RADII:
        radii = np.ceil(factor * width).astype(np.intp)
        radii[-2:] = radii[-2:].max() if size is None else size // 2
        # A stack is seldom deep enough for the whole PSF; take what three beads in four have.
        radii[:-2] = np.minimum(radii[:-2], np.percentile(room[:, :-2], 25, axis=0))
        options.append((radii, [obstacle(position, radii) for position in positions]))
    return max(options, key=lambda option: option[0].sum() * min(option[1].count(""), _MOST))


def _aligned(bead: Array) -> Array:
    """A bead without its background, moved by a fraction of a pixel to the middle."""
    from scipy import ndimage

    bead = preprocessing.without_hot_pixels(bead.astype(float))
    # In a stack, only the planes near the focus are dark at the rim.
    rim = bead[window(middle(bead)[:-2], 1)][..., preprocessing.annuli(bead)[1]]
    bead -= preprocessing.background(rim)[0]
    return np.asarray(ndimage.shift(bead, -preprocessing.core(bead), mode="nearest"))


def _is_alike(beads: Array, width: Array) -> Mask:
    """Which beads look like most others, as close pairs and galaxies do not."""
    cores = beads[:, *window(middle(beads[0]), np.ceil(width).astype(int))].reshape(len(beads), -1)
    cores = cores / np.linalg.norm(cores, axis=1, keepdims=True)
    misfits = np.linalg.norm(cores - np.median(cores, axis=0), axis=1)
    # Twice the median lets a bead with half the usual signal-to-noise ratio pass.
    return np.asarray(misfits <= max(2 * np.median(misfits), FAINT))
