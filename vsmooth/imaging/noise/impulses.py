"""Detect impulse noise: hot pixels, cosmic rays, salt and pepper.

The blur gives every peak of a scene a halo in its eight neighbours, and an impulse has too little
of one. Arrays here are single channels, and neighbours are those in the last two axes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vsmooth.compute.arrays import Array
from vsmooth.imaging.frame import fill_missing
from vsmooth.imaging.noise.defects import bad_lines

# The side of the least window that holds a ring of background around a pixel's neighbours.
_SIDE = 5
# A halo is this many of the brightest neighbours: under a narrow blur, those that share a side.
_HALO = 4
# The other numbers were set on blurred pictures and star fields, with Gaussian and photon noise.
# Above these shares of the pixels, impulses are dense; and so crowded that they pass for halos.
_DENSE, _CROWDED = 1e-3, 1e-2
# An impulse exceeds this many standard deviations of the noise.
_SIGMAS = 5
# Unless dense, it exceeds them by this share of the range, since bright parts may be noisier.
_LEAST_HEIGHT = 0.02
# Peaks of a PSF below this share of its maximum may be the noise of its measurement.
_FAINT = 0.1
# Stars may be sharper than the PSF, so halos may fall short by a factor from 2 to this.
_SAFETY = 3


class ImpulseDetector(NamedTuple):
    """A test for pixels that no scene could give through the blur, which a star always could."""

    # The halo that a peak of height 1 must have; and in a crowd of impulses.
    halo: Array
    crowded_halo: Array
    # The least step between values, the noise, and the height that an impulse exceeds.
    quantum: float = 0.0
    noise: float = 0.0
    margin: float = 0.0
    dense: bool = False

    @classmethod
    def calibrated(cls, patches: Array, psf: Array, step: float) -> "ImpulseDetector":
        first = patches[0]
        if psf.ndim < 2 or min(first.shape[-2:]) < _SIDE:
            return cls(np.zeros(_HALO), np.zeros(_HALO))
        gaps = np.diff(np.unique(first))
        quantum = max(step, float(gaps.min()) if gaps.size else 0.0)
        noise = _noise(first, quantum)
        margin = _SIGMAS * noise + _LEAST_HEIGHT * float(np.ptp(first))
        test = cls(*_required_halos(psf), quantum, noise, margin)
        share = np.mean([test.find(p) & ~bad_lines(p, psf, test.line_margin) for p in patches])
        return test._replace(dense=bool(share > _DENSE or _has_salt_beside_pepper(first, margin)))

    @property
    def line_margin(self) -> float:
        """A bad column stands out by this in many of its pixels."""
        return self.noise + self.quantum

    def find(self, values: Array) -> Any:
        """Where the impulses are."""
        if self.dense:
            return self._find_in_rounds(values)
        found = np.zeros(values.shape, bool)
        if self.halo.any():
            places, heights, halos, medians = _peaks(values, self.margin)
            # Noise may have darkened the halo.
            falls_short = halos + self.noise / 2 < self.halo * (heights - self.margin)
            # Only bright ones form clusters: a gap between clipped lights can be as sharp as any.
            is_bright = values[places] > medians
            found[places] = np.where(is_bright, falls_short.any(axis=1), falls_short[:, 0])
        return found

    def _find_in_rounds(self, values: Array) -> Any:
        """Each round replaces the impulses that it finds, which uncovers those beside them."""
        found, halo = _salt_and_pepper(values), self.halo
        cleaned = fill_missing(values[None], ~found[None])[0].copy()
        while True:
            margin = _SIGMAS * _noise(cleaned, self.quantum)
            places, heights, halos, medians = _peaks(cleaned, margin)
            is_new = (halos < halo * (heights - margin)).any(axis=1) & ~found[places]
            cleaned[places] = np.where(is_new, medians, cleaned[places])
            found[places] |= is_new
            if (share := is_new.sum() / found.size) <= _DENSE:
                return found
            halo = self.crowded_halo if share > _CROWDED else self.halo


def _peaks(values: Array, least_height: float) -> tuple[Any, Array, Array, Array]:
    """The indices of peaks and pits; and for each its height, its halo and its window's median.

    The height is taken from the window's upper tercile and the halo from its lower, so that slopes
    and texture count against an impulse, and other impulses nearby do not.
    """
    from scipy import ndimage

    excess = values - ndimage.uniform_filter(values, _SIDE, axes=(-2, -1))
    places = np.nonzero(np.abs(excess) > least_height)
    wide = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(2, 2)] * 2, "reflect")
    windows = sliding_window_view(wide, (_SIDE, _SIDE), (-2, -1))[places]
    # Pits are turned into peaks.
    signs = np.sign(excess[places])
    windows *= signs[:, None, None]
    # The brightest of the inner nine stands for the peak itself.
    neighbours = np.sort(windows[:, 1:-1, 1:-1].reshape(-1, 9))[:, -2::-1]
    ranked, tercile = windows.reshape(-1, _SIDE**2), _SIDE**2 // 3
    ranked.sort()
    heights = np.maximum(signs * values[places] - ranked[:, -1 - tercile], 0)
    halos = np.maximum(neighbours[:, :_HALO] - ranked[:, tercile, None], 0)
    return places, heights[:, None], halos, signs * ranked[:, _SIDE**2 // 2]


def _required_halos(psf: Array) -> tuple[Array, Array]:
    """From the image of a point: a halo that all its peaks exceed, and one that most do.

    The second sees through a crowd of impulses, but can cost a thin streak its last pixels.
    """
    _, heights, halos, _ = _peaks(np.pad(psf / psf.max(), 2), _FAINT)
    heights, halos = (each[heights[:, 0] > _FAINT] for each in (heights, halos))
    least = (halos / heights).min(axis=0, initial=1)
    mean = np.minimum(halos.sum(axis=0) / heights.sum(), 1) if heights.size else least
    # Between pixels, a streak's tip can lose the neighbours below a third of its brightest, and a
    # sharp star can fill 2 × 2 pixels, so that nothing is asked of the last neighbour.
    brightest, *others, _ = least
    others = [max(other - brightest / 3, 0) / _SAFETY for other in others]
    return np.array([min(brightest / 2, 1 / _SAFETY), *others, 0]), mean / 2


def _noise(values: Array, quantum: float) -> float:
    """Its standard deviation plus the quantum, although most differences may span an impulse."""
    # The lower quartile of the distance between two draws of N(0, 1) is 0.45.
    return float(np.quantile(np.abs(np.diff(values)), 0.25)) / 0.45 + quantum


def _piles(values: Array) -> list[Any]:
    """Where each of the two commonest values is, if it stands out from the histogram around it."""
    distinct, counts = np.unique(values, return_counts=True)
    # A smooth histogram has four times a value's count beside it, and a pile less than a third.
    beside = np.convolve(counts, np.ones(_SIDE))[2:-2] - counts
    return [values == distinct[n] for n in np.argsort(counts)[-2:] if counts[n] > 3 * beside[n]]


def _salt_and_pepper(values: Array) -> Any:
    """The pixels of piles, unless they fill four fifths of their window as a clipped part does."""
    from scipy import ndimage

    found = np.zeros(values.shape, bool)
    for pile in _piles(values):
        found |= pile & (ndimage.uniform_filter(pile * 1.0, _SIDE, axes=(-2, -1)) < 0.8)
    return found


def _has_salt_beside_pepper(values: Array, margin: float) -> bool:
    """Whether two piles meet nearly as often as by chance, which clipped black and white do not."""
    if len(piles := _piles(values)) < 2 or np.ptp(values[piles[0] | piles[1]]) <= margin:
        return False
    salt, pepper = piles
    chance = salt.mean() * pepper.mean()
    # Black text on white stays below this share, since half of its strokes run along the rows.
    return bool(np.mean(salt[..., 1:] & pepper[..., :-1]) > max(0.8 * chance, _DENSE))
