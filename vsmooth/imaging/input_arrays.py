"""Check what `deblur` is given, and arrange it as (*planes, channels, *space) without copying."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from vsmooth.compute.arrays import Array
from vsmooth.compute.memory import require_memory
from vsmooth.errors import InputError
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.frame import NEIGHBOURS
from vsmooth.imaging.gamma import Gamma
from vsmooth.imaging.noise.defects import filled_border
from vsmooth.imaging.psf import check_size
from vsmooth.imaging.psf.preprocessing import ROUNDING, trimmed
from vsmooth.options import NonNegative, Options, Positive

_O = TypeVar("_O", bound=Options)


class _SampleEncoding(Options):
    colour: bool | None
    spacing: list[Positive] | None
    gamma: Gamma
    white: Positive | None
    step: NonNegative | None


def checked(kind: type[_O], values: Mapping[str, Any]) -> _O:
    """These keyword arguments as options."""
    try:
        return kind.model_validate(dict(values))
    except ValidationError as error:
        first = error.errors()[0]
        context = first.get("ctx", {})
        name = context.get("key") or first["loc"][0]
        advice = f"; choose one of {', '.join(context['valid'])}" if "valid" in context else ""
        raise InputError(f"{name}: {first['msg']}{advice}") from None


def _numbers(value: Any, name: str) -> Any:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        raise InputError(f"the {name} must be an array of real numbers, with at least one entry")
    return array


def _normalised(value: Any) -> Array:
    psf = _numbers(value, "psf").astype(np.float64)
    if not np.isfinite(psf).all():
        raise InputError("the psf has NaN or infinite values")
    psf /= np.abs(psf).max() or 1.0
    if psf.sum() <= ROUNDING * np.abs(psf).sum():
        raise InputError("a blur needs a positive sum; give the point-spread function itself")
    return np.asarray(psf / psf.sum())


def without_filled_borders(group: ChannelGroup) -> tuple[ChannelGroup, Any]:
    """The group with zeros that only fill its frame masked out; and where they are, or None."""
    from scipy import ndimage

    filled = None
    for plane in group.planes:
        found = filled_border(group.samples[plane], group.step)
        # What the caller has masked already comes back filled in, as always.
        if found is not None and (group.mask is None or group.mask[plane][:, found].any()):
            if filled is None:
                filled = np.zeros((*group.samples.shape[: len(plane)], 1, *group.space), bool)
            filled[plane] = found
    if filled is None:
        return group, None
    # The pixels next to the zeros may have been interpolated with them.
    seen = ~ndimage.maximum_filter(filled, NEIGHBOURS, axes=range(-len(group.space), 0))
    seen = seen if group.mask is None else seen & (group.mask != 0)
    return replace(group, mask=np.broadcast_to(seen, group.samples.shape)), filled


def _psfs(psf: Any) -> tuple[Any, list[Array]]:
    """Scaled to sum to 1: in the form that was given, and as a list without borders of zeros."""
    # Nested lists of numbers are one PSF.
    several = isinstance(psf, list | tuple) and psf and all(isinstance(p, np.ndarray) for p in psf)
    psfs = [_normalised(each) for each in (psf if several else [psf])]
    if any(each.ndim != psfs[0].ndim for each in psfs):
        raise InputError("the channels' kernels must all have the same number of axes")
    return psfs if several else psfs[0], list(map(trimmed, psfs))


def arranged(
    array: Any,
    psf: Any,
    axis: int | None,
    mask: Any,
    encoding: dict[str, Any],
    precision: Any,
    saturation: float | None,
) -> tuple[Array, Any, list[ChannelGroup]]:
    """Zeros for the result, the scaled PSF, and one group for colours or else one per channel."""
    array, (psf, psfs) = _numbers(array, "image"), _psfs(psf)
    if axis is not None and axis not in range(-array.ndim, array.ndim):
        raise InputError(f"channel_axis {axis} is no axis of the shape {array.shape}")
    if (dimensions := psfs[0].ndim) > array.ndim - (axis is not None):
        raise InputError(
            f"the kernel has shape {psfs[0].shape}, with more axes than a channel of the "
            f"image {array.shape}; for one kernel per channel, give a list"
        )
    place = -dimensions - 1

    def moved(values: Any) -> Any:
        return np.expand_dims(values, place) if axis is None else np.moveaxis(values, axis, place)

    shape = moved(array).shape
    channels, space = shape[place], shape[-dimensions:]
    if len(psfs) not in (1, channels):
        raise InputError(f"there are {len(psfs)} kernels for {channels} channels")
    for each in psfs:
        check_size(each.shape, space)
    if mask is not None:
        if (mask := _numbers(mask, "mask")).shape not in (
            array.shape,
            space,
            shape[:place] + space,
        ):
            raise InputError(f"the mask has shape {mask.shape}, but the image has {array.shape}")
        mask = moved(mask) if mask.shape == array.shape else np.expand_dims(mask, place)

    stated = checked(_SampleEncoding, encoding)
    sizes = stated.spacing or [1.0] * dimensions
    # Sizes that differ by a thousand are in two units.
    if len(sizes) != dimensions or max(sizes) > 1e3 * min(sizes):
        raise InputError(f"spacing: give {dimensions} voxel sizes, all in one unit")
    is_integer, spacing = array.dtype.kind in "iu", [size / min(sizes) for size in sizes]
    white = stated.white or (float(np.iinfo(array.dtype).max) if is_integer else 1.0)
    step = float(is_integer) if stated.step is None else stated.step
    shared = spacing, stated.gamma, white, step, precision, saturation
    dtype = np.dtype(float if array.dtype.kind == "f" and array.dtype >= float else np.float32)
    require_memory(dtype.itemsize * array.size, "The restored image")
    result, groups = np.zeros(array.shape, dtype), []
    size = channels if (channels == 3 if stated.colour is None else stated.colour) else 1
    for first in range(0, channels, size):
        own: Any = (..., slice(first, first + size), *[slice(None)] * dimensions)
        seen = None if mask is None else np.broadcast_to(mask, shape)[own]
        kernels = psfs if len(psfs) == 1 else psfs[first : first + size]
        groups.append(ChannelGroup(moved(array)[own], seen, moved(result)[own], kernels, *shared))
    return result, psf, groups
