"""Make a measured point-spread function fit for use. A clean one passes unchanged."""

import numpy as np
from numpy.typing import NDArray

from vsmooth.compute.arrays import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_SIGNIFICANT = 4.0  # standard deviations, which normal noise exceeds in one sample of 30,000
ROUNDING = 1e-6  # relative: eight times the precision of float32
FAINT = 0.05  # of a bead: a round figure for a floor, a neighbour or a misfit that does little harm
# Round figures, checked on generated pictures of beads and on clean PSFs that could pass for one.
_NEGLIGIBLE = 0.02  # of a PSF's height, its sum or its offset
_WINGS_FALL = 0.3  # from annulus to annulus, where wings that go as 1/r² differ by 0.4 or more
_LEAST_SIDE, _LEAST_BEAD_SIDE = 5, 7  # in pixels: to judge a PSF's shape, and its background
_BOX = 0.8  # of its peak: a PSF that stays above it is a box
# Even sizes are half a pixel off centre, which is no news; a whole pixel is.
_NOTABLE_SHIFT = 0.75


def prepare(psf: Array, centre: bool = False) -> tuple[Array, list[str]]:
    """The PSF, not yet scaled, and a sentence on each thing that was done or is amiss.

    A PSF on an offset is a picture of a bead, whose place means nothing, so it is always centred.
    """
    notes, floor, is_large = [], psf.min() / psf.max(), min(psf.shape[-2:]) >= _LEAST_SIDE
    if is_large and _has_corner_origin(psf):
        psf = np.fft.fftshift(psf)
        notes.append("its origin was in the corner, as for an FFT, and was moved to the centre")
    if offset := _offset(bead := without_hot_pixels(psf)):
        share = min(offset * psf.size / psf.sum(), 1)
        psf = without_noise(bead - offset)
        notes.append(f"an offset ({share:.1%} of its sum) and the noise around it were taken off")
    elif is_large and FAINT < floor < _BOX and not _is_symmetric(psf):
        notes.append(
            f"it nowhere falls below {floor:.0%} of its peak; if that is a "
            "camera's offset, subtract it, or crop the bead more widely"
        )
    away = core(psf) if offset else displacement(psf)
    steps = np.rint(away * (1 - ROUNDING)).astype(int)  # Half a pixel is no step.
    if (offset or centre) and steps.any():
        psf = np.pad(psf, [(0, 2 * step) if step > 0 else (-2 * step, 0) for step in steps])
        notes.append(f"it was centred by a move of {_in_words(-steps)}")
    # Skewed wings move the mean of a PSF whose core is in the middle, and that is no shift.
    elif min(np.abs(away).max(), np.abs(core(psf)).max()) > _NOTABLE_SHIFT:
        notes.append(
            f"it is off centre, so the result is shifted by {_in_words(-away)}; "
            "--psf-prepare centre prevents that"
        )
    return trimmed(psf) if offset else psf, notes


def _in_words(shift: Array) -> str:
    """An axis is left out if its shift, to the nearest half pixel, is 0."""
    ways = [("planes back", "planes on"), ("up", "down"), ("left", "right")][-len(shift) :]
    parts = [f"{abs(d):.2g} {way[int(d > 0)]}" for d, way in zip(shift, ways, strict=True)]
    return ", ".join(p for p, d in zip(parts, shift, strict=True) if abs(d) >= 0.25) + " (pixels)"


def middle(psf: Array) -> Indices:
    """The index that stands for no displacement."""
    return np.array([length // 2 for length in psf.shape])


def window(position: Indices, radii: Indices | int) -> tuple[slice, ...]:
    """The index of a box around `position`, which ends at the array's edges."""
    return tuple(map(slice, np.maximum(position - radii, 0), position + radii + 1))


def trimmed(psf: Array) -> Array:
    """Without a border of zeros, and with the same centre."""
    return psf[window(middle(psf), np.abs(np.argwhere(psf) - middle(psf)).max(axis=0))]


def displacement(psf: Array) -> Array:
    """How far the blur moves a point, on average."""
    weights = psf[psf > 0]
    return np.asarray((weights / weights.sum()) @ (np.argwhere(psf > 0) - middle(psf)))


def core(psf: Array) -> Array:
    """The displacement of the part above half the peak, which faint skewed wings do not move."""
    return displacement(psf - psf.max() / 2)


def background(values: Array) -> tuple[float, float]:
    """Its level and its noise. The level is a mean: a median could be half a count off."""
    low, median, high = np.percentile(values, [16, 50, 84])  # a normal's mean, and ±σ
    # Sources only add light, so the darker side shows the noise, unless it is all one count.
    noise = median - low or (high - low) / 2
    is_inlier = np.abs(values - median) <= _SIGNIFICANT * (noise or values.std(dtype=float))
    return float(values[is_inlier].mean()), float(noise)


def annuli(psf: Array) -> tuple[Mask, Mask]:
    """The half of a plane that lies farthest from the core, as an inner and an outer annulus."""
    *_, row, column = middle(psf) + core(psf)
    rows, columns = np.indices(psf.shape[-2:])
    radii = np.hypot(rows - row, columns - column)
    is_far = radii >= np.median(radii)
    is_outer = radii >= np.median(radii[is_far])
    return is_far & ~is_outer, is_outer


def _has_corner_origin(psf: Array) -> bool:
    """Whether its brightest quarter reaches the first row and column, but not the middle ones."""
    # With the brighter half, generated PSFs that fill their frame were missed far more often.
    bright = np.argwhere(psf > np.percentile(psf, 75) + _NEGLIGIBLE * np.ptp(psf))
    is_wrapped = (bright == 0).any(axis=0).all() and not (bright == middle(psf))[:, -2:].any()
    # A double image, cropped to its two points, has them in the corners too.
    return bool(is_wrapped and np.count_nonzero(psf) != 2)


def _offset(psf: Array) -> float:
    """The level of a plateau under the PSF, or 0. True wings, unlike a plateau, keep falling."""
    if min(psf.shape[-2:]) < _LEAST_BEAD_SIDE:
        return 0.0
    inner, outer = (psf[..., annulus] for annulus in annuli(psf))
    level, noise = background(outer)
    fall, height = background(inner)[0] - level, psf.max() - level
    is_flat = abs(fall) < _WINGS_FALL * abs(level) and fall < _NEGLIGIBLE * height
    # A computed PSF has no noise, so what varies far out is its rings or its halo.
    has_wings = noise > _NEGLIGIBLE * abs(level) and _is_symmetric(psf)
    # Far from its core, a shake is mostly 0.
    is_notable = np.median(outer) != 0 and abs(level) > _NEGLIGIBLE * psf.mean()
    has_peak = height > _SIGNIFICANT * noise
    return level if is_flat and is_notable and has_peak and not has_wings else 0.0


def _is_symmetric(psf: Array) -> bool:
    """Whether half a turn, about the middle of its frame or about its origin, changes nothing."""
    odd = psf[..., 1 - psf.shape[-2] % 2 :, 1 - psf.shape[-1] % 2 :]
    return any(np.abs(a - a[..., ::-1, ::-1]).max() <= ROUNDING * psf.max() for a in (psf, odd))


def without_hot_pixels(bead: Array) -> Array:
    """A picture of a bead without the lone pixels beside it that could pass for its peak."""
    from scipy import ndimage

    level, noise = background(bead)
    neighbours = ndimage.generate_binary_structure(2, 2)
    smooth = ndimage.median_filter(bead, footprint=neighbours, mode="mirror", axes=(-2, -1))
    height = smooth.max() - level
    is_core = ndimage.binary_dilation(smooth - level > height / 2, neighbours, axes=(-2, -1))
    is_hot = ~is_core & (bead - smooth > height / 2)
    # A bead that lies within one pixel looks like a hot pixel itself.
    return np.where(is_hot, smooth, bead) if height > _SIGNIFICANT * noise else bead


def without_noise(psf: Array) -> Array:
    """Each entry averaged over as few neighbours as lift it out of the noise; else 0.

    Cutting off negative noise alone would leave a floor that outweighs the PSF in a large array.
    """
    from scipy import ndimage

    clean, (_, outer) = np.zeros(psf.shape), annuli(psf)
    for sigma in (0, 1, 2, 4):  # Octaves; generated beads come out worse without the last.
        smooth = ndimage.gaussian_filter(psf * (clean == 0), sigma, mode="constant")
        share = ndimage.gaussian_filter(1.0 * (clean == 0), sigma, mode="constant")
        _, noise = background(smooth[..., outer])
        is_new = (clean == 0) & (smooth > _SIGNIFICANT * noise * np.sqrt(share))
        clean[is_new] = smooth[is_new] / share[is_new]
    # What is significant far from the PSF is dirt, a hot pixel or another bead.
    parts, _ = ndimage.label(clean, ndimage.generate_binary_structure(psf.ndim, psf.ndim))
    own = parts.flat[psf.argmax()]
    return np.where(parts == own, clean, 0) if own else np.maximum(psf, 0)


def binned(psf: Array, factor: int) -> Array:
    """A PSF sampled `factor` times per pixel in rows and columns, as whole pixels see it."""

    def shares(length: int) -> Array:
        fine, radius = np.arange(length) - length // 2, (length // 2 + factor // 2) // factor
        coarse = factor * np.arange(-radius, radius + 1)[:, None]
        return np.asarray(np.clip((factor + 1) / 2 - np.abs(fine - coarse), 0, 1))

    return shares(psf.shape[-2]) @ psf @ shares(psf.shape[-1]).T if factor > 1 else psf
