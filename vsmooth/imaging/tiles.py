"""Cut a large image into overlapping tiles, and blend their results with linear ramps."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array, Shape
from vsmooth.imaging.channel_group import Region
from vsmooth.imaging.frame import grid_for

# From timings: up to WHOLE values are not cut. A grid of QUICK entries stays near the cache. It is
# exceeded where tiles would be under _MARGINS times their margins; LARGEST only if under one time.
WHOLE, QUICK, LARGEST, _MARGINS = 1_500_000, 450_000, 7_200_000, 4
# Neighbours are blended over this many pixels, and overlap by as many more and by this share of the
# PSF's light. Photographs under a shake then lose under 0.01 dB to the seams.
_BLEND, _LIGHT = 8, 0.95


class Tile(NamedTuple):
    window: Region
    # Along each axis, the share of the image that this tile gives.
    shares: tuple[Array, ...]

    def add(self, result: Array, image: Array) -> None:
        """Add this tile's share of its result to the image; both have their channels first."""
        shares = (each.astype(image.dtype) for each in self.shares)
        image[:, *self.window] += reduce(np.multiply.outer, shares) * result


def _overlap(psf: Array, axis: int) -> int:
    """How far in from a tile's edge the missing data still shows."""
    profile = np.abs(np.moveaxis(psf, axis, 0)).reshape(psf.shape[axis], -1).sum(axis=1)
    ends = np.searchsorted(np.cumsum(profile) / profile.sum(), [(1 - _LIGHT) / 2, (1 + _LIGHT) / 2])
    ends -= len(profile) // 2
    return int(np.ptp([*ends, 0]) + np.abs(ends).max()) + _BLEND + _BLEND // 2


def tiling(
    space: Shape, channels: int, psfs: Sequence[Array], psf_support: Shape
) -> tuple[list[Tile], Shape]:
    """The tiles, which all read one shape, and that shape."""
    overlaps = np.array([max(_overlap(psf, axis) for psf in psfs) for axis in range(len(space))])
    counts, shape, is_cut = np.ones(len(space), int), space, channels * math.prod(space) > WHOLE
    while is_cut and (size := channels * math.prod(grid_for(shape, psf_support))) > QUICK:
        # What one more cut would leave of a tile, in multiples of the margin that it must carry.
        ratios = space / (counts + 1) / (2 * overlaps + psf_support)
        if ratios.max() < (1 if size > LARGEST else _MARGINS):
            break
        counts[ratios.argmax()] += 1
        shape = tuple(np.ceil((space + 2 * overlaps * (counts - 1)) / counts).astype(int).tolist())
    cuts = itertools.product(*map(_cuts, space, counts, shape))
    return [Tile(*zip(*each, strict=True)) for each in cuts], shape


def _cuts(length: int, count: int, side: int) -> Iterator[tuple[slice, Array]]:
    starts = np.linspace(0, length - side, count).round().astype(int).tolist()
    seams = [-math.inf, *((a + side + b) // 2 for a, b in itertools.pairwise(starts)), math.inf]
    for start, ends in zip(starts, itertools.pairwise(seams), strict=True):
        centres = start + np.arange(side) + 1 / 2
        rise, fall = (np.clip((centres - seam) / _BLEND + 1 / 2, 0, 1) for seam in ends)
        yield slice(start, start + side), rise - fall
