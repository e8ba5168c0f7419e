"""Transfer curves between stored values and light, both with white at 1.

A curve is "none", "srgb" or a power. It goes on beyond 1, and is odd below 0.
"""

from contextlib import suppress
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from vsmooth.compute.arrays import Array
from vsmooth.options import mistake

# sRGB is a line of this slope up to this stored value, and then a power with this offset.
_SLOPE, _KNEE, _POWER, _OFFSET = 12.92, 0.04045, 2.4, 0.055
# `slope` is averaged over this share of the range, about the noise of a poor picture.
_SPAN = 0.05


def _curve(value: Any) -> str | float:
    name = str(value).strip().lower()
    if name in ("none", "srgb"):
        return name
    with suppress(ValueError):
        if 0.1 <= float(name) <= 10:
            return float(name)
    raise mistake("gamma", "should be srgb, none, or a power from 0.1 to 10 such as 2.2")


Gamma: TypeAlias = Annotated[str | float, BeforeValidator(_curve)]


def decode(values: Array, gamma: str | float) -> Array:
    """The light that these stored values stand for."""
    if gamma == "none":
        return values
    size = np.abs(values)
    if gamma == "srgb":
        light = np.where(size <= _KNEE, size / _SLOPE, ((size + _OFFSET) / (1 + _OFFSET)) ** _POWER)
    else:
        light = size ** float(gamma)
    return np.asarray(np.copysign(light, values))


def encode(light: Array, gamma: str | float) -> Array:
    """The inverse of `decode`."""
    if gamma == "none":
        return light
    size = np.abs(light)
    if gamma == "srgb":
        power = (1 + _OFFSET) * size ** (1 / _POWER) - _OFFSET
        values = np.where(size <= _KNEE / _SLOPE, _SLOPE * size, power)
    else:
        values = size ** (1 / float(gamma))
    return np.asarray(np.copysign(values, light))


def slope(light: Array, gamma: str | float) -> Array:
    """How much the light changes with the stored value."""
    values = encode(np.abs(light), gamma)
    return np.asarray((decode(values + _SPAN, gamma) - decode(values, gamma)) / _SPAN)
