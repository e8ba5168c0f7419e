"""Channels that are restored together, read a region at a time and never copied whole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from sys import float_info
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vsmooth.compute.arrays import Array, Shape
from vsmooth.errors import InputError
from vsmooth.imaging import gamma as curves

Region: TypeAlias = tuple[slice, ...]
# Whole arrays are scanned in slabs of about this many samples, to save memory.
_SLAB = 2**20
# Round figures: clipping needs this many samples, more than in this share of the range below them,
# and more than this many levels, since a drawing or a few counts pile up anyway.
_PILE, _TOP, _LEVELS = 8, 0.005, 16
# Single precision leaves under four digits for a scene whose range is this share of its pedestal.
FAINT_SCENE = 1e-3


class ChannelRange(NamedTuple):
    """Of the observed samples of one channel."""

    low: float
    high: float
    # From here up they are clipped.
    saturation: float
    count: int  # type: ignore[assignment]
    clipped: int


@dataclass(frozen=True)
class ChannelGroup:
    """The caller's samples, with their PSFs and their encoding."""

    # (*planes, channels, *space); a mask of that shape or None; and where the result goes.
    samples: Any
    mask: Any
    out: Array
    psfs: Sequence[Array]
    spacing: Sequence[float]
    gamma: str | float
    white: float
    step: float
    least_precision: Any = np.float32
    # The level from which samples are clipped, if it is given.
    saturation: float | None = None

    @property
    def space(self) -> Shape:
        return tuple(self.samples.shape[-len(self.spacing) :])

    @property
    def channels(self) -> int:
        return int(self.samples.shape[-len(self.spacing) - 1])

    @property
    def planes(self) -> list[Shape]:
        return list(np.ndindex(self.samples.shape[: -len(self.spacing) - 1]))

    @property
    def psf_support(self) -> Shape:
        """A shape that holds every PSF."""
        return tuple(np.max([psf.shape for psf in self.psfs], axis=0).tolist())

    def psf(self, channel: int) -> Array:
        return self.psfs[channel % len(self.psfs)]

    def _known(self, index: tuple[Any, ...]) -> Any:
        known = np.isfinite(self.samples[index])
        return known if self.mask is None else known & (self.mask[index] != 0)

    def _slabs(self, channel: int) -> Iterator[Any]:
        rows = max(_SLAB // math.prod(self.space[1:]), 1)
        for plane in self.planes:
            for top in range(0, self.space[0], rows):
                index = (*plane, channel, slice(top, top + rows))
                values, known = np.ascontiguousarray(self.samples[index]), self._known(index)
                if known.any():
                    yield values if known.all() else values[known]

    @cached_property
    def ranges(self) -> list[ChannelRange]:
        return [self._range(channel) for channel in range(self.channels)]

    def _range(self, channel: int) -> ChannelRange:
        ends = [(float(slab.min()), float(slab.max()), slab.size) for slab in self._slabs(channel)]
        if not ends:
            raise InputError("no pixel was observed: all are NaN, infinite or masked out")
        lows, highs, sizes = zip(*ends, strict=True)
        low, high = min(lows), max(highs)
        if self.saturation is not None and self.saturation <= low:
            raise InputError(f"saturation: {self.saturation:g} would clip every pixel")
        # Compression scatters clipped values over a few steps below the top.
        top = high - 2 * self.step * (self.step > 1 and high == self.white)
        top = top if self.saturation is None else self.saturation
        near = top - max(2 * self.step, _TOP * high - _TOP * low)
        levels = np.array([top, near])
        counts = ([np.count_nonzero(slab >= n) for n in levels] for slab in self._slabs(channel))
        clipped, near_or_above = np.sum(list(counts), axis=0).tolist()
        # An unclipped histogram thins out towards its top, where a clipped one piles up.
        piles_up = clipped >= max(near_or_above - clipped, _PILE)
        reaches_white = self.samples.dtype.kind in "iu" and high == self.white
        has_levels = high / _LEVELS - low / _LEVELS > self.step
        if self.saturation is not None or (has_levels and (reaches_white or piles_up)):
            return ChannelRange(low, high, top, sum(sizes), clipped)
        return ChannelRange(low, high, math.inf, sum(sizes), 0)

    @cached_property
    def light_range(self) -> tuple[float, float]:
        """The least and the most light, with white at 1."""
        ends = min(each.low for each in self.ranges), max(each.high for each in self.ranges)
        low, high = curves.decode(np.divide(ends, self.white), self.gamma)
        return float(low), float(high)

    def light_of(self, channel: int) -> tuple[float, float]:
        """The least and the most light of one channel, in units."""
        ends = curves.decode(np.divide(self.ranges[channel][:2], self.white), self.gamma)
        return float(ends[0] / self.unit), float(ends[1] / self.unit)

    @cached_property
    def precision(self) -> Any:
        """Double where a faint scene lies on a high pedestal."""
        low, high = self.light_range
        faint = 0 < high / 2 - low / 2 < FAINT_SCENE * max(abs(low), abs(high))
        return np.float64 if faint else self.least_precision

    @cached_property
    def unit(self) -> float:
        """Work is done in this much light, so that squares neither overflow nor vanish."""
        return 2.0 ** max(
            math.floor(math.log2(max(map(abs, self.light_range)) or 1.0)), float_info.min_exp
        )

    def read(self, plane: Shape, region: Region) -> tuple[Array, Any, Any]:
        """The light in units, 0 where unknown; where it is known; and where it is clipped."""
        index = (*plane, slice(None), *region)
        samples, known = self.samples[index], np.ascontiguousarray(self._known(index))
        values = np.zeros(samples.shape)
        np.copyto(values, samples, where=known)
        clipped = known & ([each.saturation for each in self.ranges] <= values.T).T
        values /= self.white
        if self.gamma != "none":
            values = curves.decode(values.astype(self.precision), self.gamma)
        return (values / self.unit).astype(self.precision), known, clipped

    def to_samples(self, light: Array) -> Array:
        """The inverse of `read`, within what the type holds."""
        values = curves.encode(light.astype(np.float64) * self.unit, self.gamma) * self.white
        limits = np.finfo(self.out.dtype)
        return np.asarray(np.clip(values, limits.min, limits.max), self.out.dtype)
