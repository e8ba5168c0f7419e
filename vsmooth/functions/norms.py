"""Norms that couple their entries: l2, group l2,1 and l∞."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from vsmooth.compute.arrays import Array, Scalar, Shape
from vsmooth.compute.loops import Loop, U, at
from vsmooth.compute.threads import threads_for
from vsmooth.compute.vectors import matched, scratch
from vsmooth.errors import InputError
from vsmooth.functions.base import STRICT, Centred, interval_scale, length
from vsmooth.options import NonNegative, Positive

# Groups are handled this many at a time, so that their lengths stay in the first-level cache.
_BLOCK = 512


@Loop
def _project_groups(
    start: int,
    stop: int,
    z: Array,
    step: float,
    centre: Scalar,
    center: Scalar,
    radius: Scalar,
    keep: float,
    knee: float,
    leak: float,
    factors: Array,
) -> None:
    """Each column v of centre + step·(z − center), times radius/max(‖v‖, keep·radius + knee).

    The share `leak` of what that takes off v is put back.
    """
    one, tiny = z.dtype.type(1), np.finfo(z.dtype).tiny
    for block in range(start, stop):
        first = block * _BLOCK
        count = min(_BLOCK, z.shape[1] - first)
        for j in range(count):
            factors[j] = 0
        for r in range(z.shape[0]):
            for j in range(count):
                c = U(first + j)
                z[r, c] = at(centre, r, c) + step * (z[r, c] - at(center, r, c))
                factors[j] += z[r, c] * z[r, c]
        for j in range(count):
            reach = at(radius, 0, U(first + j))
            factor = reach / max(math.sqrt(factors[j]), keep * reach + knee, tiny)
            factors[j] = factor + leak * (one - factor)
        for r in range(z.shape[0]):
            for j in range(count):
                z[r, U(first + j)] *= factors[j]


@Loop
def _measure_groups(start: int, stop: int, z: Array, lengths: Array) -> None:
    """The length of each column."""
    for block in range(start, stop):
        first, last = U(block * _BLOCK), U(min(block * _BLOCK + _BLOCK, z.shape[1]))
        for c in range(first, last):
            lengths[c] = 0
        for r in range(z.shape[0] - 1):
            for c in range(first, last):
                lengths[c] += z[r, c] * z[r, c]
        r = z.shape[0] - 1
        for c in range(first, last):
            lengths[c] = math.sqrt(lengths[c] + z[r, c] * z[r, c])


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class GroupL2(Centred):
    """weight·Σ ‖t‖ over the groups t of z − center.

    A group is `size` consecutive entries. Without `size` it runs along the first axis, and for a
    colour image's gradient along the channels too, which makes isotropic total variation. With
    `delta` > 0 the norm is rounded off: ‖t‖²/(2·delta) up to delta, ‖t‖ − delta/2 beyond.

    Parameters
    ----------
    weight : float or array, default 1
        One positive number, or one for each group, where 0 leaves the group out.
    center : float or array, default 0
        Subtracted from the argument.
    size : int, optional
        The number of entries in a group.
    delta : float, default 0
        Groups shorter than this count squared.

    Examples
    --------
    >>> import numpy as np, vsmooth as vs
    >>> vs.GroupL2(size=2, weight=[1, 2]).value(np.array([3.0, 4.0, 0.0, 1.0]))
    7.0
    """

    size: Annotated[int, Field(ge=1)] | None = None
    delta: NonNegative = 0.0

    def groups(self, z: Array) -> Array:
        """A view with one group per column."""
        if self.size is not None:
            return z.reshape(-1, self.size).T
        return z.reshape(math.prod(z.shape[: max(z.ndim - 2, 1)]), -1)

    def _lengths(self, z: Array) -> Array:
        groups = self.groups(z)
        lengths = np.empty(groups.shape[1], z.dtype)
        _measure_groups(-(-len(lengths) // _BLOCK), z.size, groups, lengths)
        return lengths

    def _project(
        self,
        z: Array,
        step: Scalar,
        centre: Array | None,
        keep: float,
        knee: Scalar,
        leak: Scalar = 0.0,
    ) -> None:
        groups = self.groups(z)
        shift = 0.0 if centre is None else self.groups(centre)
        center = self.groups(self.center) if np.ndim(self.center) else self.center
        blocks = -(-groups.shape[1] // _BLOCK)
        arguments = matched(z, step, shift, center, self._radii, keep, knee, leak)
        factors = scratch("lengths", (threads_for(z.size), _BLOCK), z.dtype)
        _project_groups(blocks, z.size, groups, *arguments, scratch=factors)

    @property
    def _radii(self) -> Scalar:
        """The weights as one row."""
        return self.weight.reshape(1, -1) if np.ndim(self.weight) else self.weight  # type: ignore[no-any-return]

    def check(self, shape: Shape) -> None:
        if self.size is not None and math.prod(shape) % self.size:
            raise InputError(f"{math.prod(shape)} entries do not form groups of size {self.size}")
        super().check(shape)

    def _count(self, shape: Shape) -> int:
        return int(self.groups(np.empty(shape, bool)).shape[1])

    def _check_array(self, name: str, value: Array, shape: Shape) -> None:
        if name != "weight":
            super()._check_array(name, value, shape)
        elif value.size != self._count(shape):
            raise InputError(f"'weight' has {value.size} entries for {self._count(shape)} groups")

    def _checked(self, z: Array) -> Array:
        self.check(np.shape(z))
        return np.asarray(z, np.float64)

    def value(self, z: Array) -> float:
        lengths = self._lengths(self._offset(z) if np.any(self.center) else self._checked(z))
        if self.delta:
            inner = np.minimum(lengths, self.delta)
            lengths += inner * (inner / (2 * self.delta) - 1)
        if np.ndim(self.weight):
            return float((self._radii * lengths).sum())
        return float(self.weight * lengths.sum())

    def dual_step(self, z: Array, step: Scalar, centre: Array | None = None) -> None:
        self._project(z, step, centre, 1.0, step * self.delta)

    def lipschitz(self, shape: Shape) -> float:
        return length(self.weight, self._count(shape))

    @property
    def smoothness(self) -> float | None:
        return float(np.max(self.weight)) / self.delta if self.delta else None

    def differentiate(self, z: Array) -> None:
        self._project(z, 1.0, None, 0.0, self.delta)

    def dual_scale(self, p: Array) -> float:
        return interval_scale(self._lengths(p)[None], 0.0, self._radii)

    def conjugate(self, p: Array) -> float:
        if not self.delta:
            return self._shift(p)
        rounding = self._lengths(p) ** 2 / np.maximum(self._radii, 1e-300)
        return self._shift(p) + self.delta / 2 * float(rounding.sum())


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class _Norm(Centred):
    """A norm of z − center: its conjugate is ⟨center, p⟩ on the ball of the dual norm."""

    weight: Positive = 1.0

    def lipschitz(self, shape: Shape) -> float:
        return self.weight

    def conjugate(self, p: Array) -> float:
        return self._shift(p)

    def dual_step(self, z: Array, step: Scalar, centre: Array | None = None) -> None:
        z -= self.center
        z *= step
        if centre is not None:
            z += centre
        self._onto_ball(z)

    def _onto_ball(self, p: Array) -> None:
        p *= self.dual_scale(p)


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class L2(_Norm):
    """weight·‖z − center‖₂.

    Parameters
    ----------
    weight : float, default 1
        A positive factor.
    center : float or array, default 0
        Subtracted from the argument.

    Examples
    --------
    >>> import numpy as np, vsmooth as vs
    >>> vs.L2().value(np.array([3.0, 4.0]))
    5.0
    """

    def value(self, z: Array) -> float:
        return self.weight * float(np.linalg.norm(self._offset(z)))

    def dual_scale(self, p: Array) -> float:
        return self.weight / max(float(np.linalg.norm(p)), self.weight)


@dataclass(config=STRICT, frozen=True, eq=False, kw_only=True)
class LInf(_Norm):
    """weight·max |z − center|.

    Parameters
    ----------
    weight : float, default 1
        A positive factor.
    center : float or array, default 0
        Subtracted from the argument.

    Examples
    --------
    >>> import numpy as np, vsmooth as vs
    >>> vs.LInf().value(np.array([3.0, -4.0]))
    4.0
    """

    def value(self, z: Array) -> float:
        return self.weight * float(np.abs(self._offset(z)).max())

    def dual_scale(self, p: Array) -> float:
        return self.weight / max(float(np.abs(p).sum()), self.weight)

    def _onto_ball(self, p: Array) -> None:
        sizes = np.abs(p)
        if sizes.sum() <= self.weight:
            return
        # Measured from the largest entry, so that a weight far below it is not rounded away.
        sizes -= sizes.max()
        ordered = -np.sort(-sizes, axis=None)
        level = ((np.cumsum(ordered) - self.weight) / np.arange(1, p.size + 1)).max()
        np.copysign(np.maximum(sizes - level, 0), p, out=p)
