"""Blurs and differences that wrap around, so that the Fourier basis diagonalises them all.

They act on arrays of shape (channels, *space), with any number of spatial axes, in either
precision.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from vsmooth.compute.arrays import Array, Shape, empty
from vsmooth.compute.loops import Loop, U
from vsmooth.compute.threads import threads_for
from vsmooth.errors import InputError
from vsmooth.operators.base import Operator, store
from vsmooth.operators.counting import transform_work

Coefficients: TypeAlias = NDArray[np.complexfloating[Any]]
# The weight of x[i + shift] in entry i of a result, by shift.
Stencil: TypeAlias = dict[Shape, float]
Border: TypeAlias = Literal["mirror", "periodic"]


def is_periodic(border: Border) -> bool:
    if border not in ("mirror", "periodic"):
        raise InputError(f"'border' should be mirror or periodic, but is {border!r}")
    return border == "periodic"


def _quick(shape: Shape, dtype: Any) -> bool:
    if dtype != np.float32:
        return False
    from vsmooth.operators import fourier

    return fourier.suits(shape[1:])


def transform(images: Array, spare: Any = None) -> Coefficients:
    """The real Fourier transform of every axis but the first; it may reuse an earlier one."""
    if _quick(images.shape, images.dtype):
        from vsmooth.operators import fourier

        halved = (*images.shape[:-1], images.shape[-1] // 2 + 1)
        waves: Any = empty(halved, np.complex64) if spare is None else spare
        fourier.forward(np.ascontiguousarray(images), waves)
        return cast(Coefficients, waves)
    from scipy import fft

    axes = range(1, images.ndim)
    coefficients: Coefficients = fft.rfftn(images, axes=axes, workers=threads_for(4 * images.size))
    return coefficients


def invert(coefficients: Coefficients, shape: Shape, spare: Array | None = None) -> Array:
    """The images with these coefficients, which it overwrites; it may reuse earlier ones."""
    if _quick(shape, coefficients.real.dtype):
        from vsmooth.operators import fourier

        out = empty(shape, np.float32) if spare is None else spare
        fourier.backward(coefficients, out)
        return out
    from scipy import fft

    options = {"overwrite_x": True, "workers": threads_for(8 * coefficients.size)}
    # In two steps, since `irfftn` would copy its input.
    if len(shape) > 2:
        coefficients = fft.ifftn(coefficients, axes=range(1, len(shape) - 1), **options)
    images: Array = fft.irfft(coefficients, shape[-1], **options)
    return images


def filtered(images: Array, gains: Any) -> Array:
    """The images with each of their coefficients multiplied by its gain."""
    return invert(transform(images) * gains, images.shape)


def frequencies(space: Shape) -> list[Array]:
    """The angular frequencies of `transform` along each spatial axis, shaped to broadcast."""
    lines = [*map(np.fft.fftfreq, space[:-1]), np.fft.rfftfreq(space[-1])]
    return list(np.meshgrid(*(2 * np.pi * line for line in lines), indexing="ij", sparse=True))


def laplacian(space: Shape, spacing: Sequence[float]) -> Array:
    """The power of the gradient at those frequencies."""
    lines = zip(frequencies(space), spacing, strict=True)
    return np.asarray(sum((2 * np.sin(w / 2) / h) ** 2 for w, h in lines))


def wrapped(psf: Array, space: Shape) -> Array:
    """The PSF on a periodic grid, with its centre at the origin."""
    grid = np.zeros(space)
    places = [(np.arange(taps) - taps // 2) % n for taps, n in zip(psf.shape, space, strict=True)]
    np.add.at(grid, np.ix_(*places), psf)
    return grid


def _drift(psf: Array) -> Any:
    """The centre of mass, in whole pixels from the centre."""
    places = np.indices(psf.shape).reshape(psf.ndim, -1)
    centre = np.average(places, axis=1, weights=np.abs(psf).ravel() + (not psf.any()))
    return np.rint(centre - np.array(psf.shape) // 2).astype(int)


class Periodic(Operator):
    """An operator whose KᵀK multiplies each Fourier coefficient by its `power`."""

    _reads_no_data = True

    @property
    @abstractmethod
    def power(self) -> Array: ...

    @property
    def norm(self) -> float:
        return math.sqrt(self.power.max())


class PeriodicBlur(Periodic):
    """Convolution with one PSF for all the channels, or with one for each."""

    def __init__(self, psfs: Sequence[Array], shape: Shape) -> None:
        self.shape_in = self.shape_out = tuple(shape)
        exact = transform(np.array([wrapped(psf, shape[1:]) for psf in psfs]))
        self._drifts = [_drift(psf) for psf in psfs]
        self._responses = {8: exact, 4: exact.astype(np.complex64)}
        self._total = max(float(np.abs(psf).sum()) for psf in psfs)

    @cached_property
    def _multiply_adds(self) -> float:
        return 2 * transform_work(math.prod(self.shape_in))

    def absolute_sums(self) -> tuple[float, float]:
        return self._total, self._total

    def undrifted(self, images: Array) -> Array:
        """The images moved back by the whole pixels that an off-centre PSF moves them."""
        pairs = zip(images, itertools.cycle(self._drifts))
        return np.array([np.roll(image, -drift, range(image.ndim)) for image, drift in pairs])

    def response(self, like: Array) -> Coefficients:
        """The PSFs' transforms in the precision of this array."""
        return self._responses[like.itemsize]

    @cached_property
    def power(self) -> Array:
        return np.asarray(np.abs(self._responses[8]) ** 2)

    def apply(self, x: Array, out: Array) -> None:
        coefficients = transform(x)
        coefficients *= self.response(x)
        out[...] = invert(coefficients, x.shape)

    def adjoint(self, p: Array, out: Array, add: bool = False) -> None:
        coefficients = transform(p)
        coefficients *= self.response(p).conj()
        store(invert(coefficients, p.shape), out, add)


@Loop
def _gather(
    start: int, stop: int, x: Array, out: Array, taps: Any, weights: Array, moved: Any, add: bool
) -> None:
    """Sum shifted lines of x, four to a pass.

    Tap t of part k is weights[k, t]·x[part, channel, moved[move, row], j + shift] with
    (part, move, shift) = taps[k, t], and shift is −1, 0 or 1.
    """
    width = x.shape[3]
    for channel in range(x.shape[1]):
        for row in range(start, stop):
            for k in range(len(out)):
                line = out[k, channel, row]
                for t in range(0, weights.shape[1], 4):
                    a = x[taps[k, t, 0], channel, moved[taps[k, t, 1], row]]
                    b = x[taps[k, t + 1, 0], channel, moved[taps[k, t + 1, 1], row]]
                    c = x[taps[k, t + 2, 0], channel, moved[taps[k, t + 2, 1], row]]
                    d = x[taps[k, t + 3, 0], channel, moved[taps[k, t + 3, 1], row]]
                    sa, sb = taps[k, t, 2], taps[k, t + 1, 2]
                    sc, sd = taps[k, t + 2, 2], taps[k, t + 3, 2]
                    wa, wb = weights[k, t], weights[k, t + 1]
                    wc, wd = weights[k, t + 2], weights[k, t + 3]
                    keep = add or t > 0
                    for j in range(width - 2):
                        total = wa * a[U(j + 1 + sa)] + wb * b[U(j + 1 + sb)]
                        total += wc * c[U(j + 1 + sc)] + wd * d[U(j + 1 + sd)]
                        line[U(j + 1)] = total + line[U(j + 1)] if keep else total
                    # A negative index wraps around, so the last column is −1.
                    for j in range(-1, 1):
                        total = wa * a[j + sa] + wb * b[j + sb] + wc * c[j + sc] + wd * d[j + sd]
                        line[j] = total + line[j] if keep else total


class _Sums:
    """Parts of a result, each a sum of stencils on the parts of an input."""

    def __init__(self, sums: Sequence[Sequence[tuple[int, Stencil]]], shape: Shape) -> None:
        listed = [[(part, *tap) for part, each in row for tap in each.items()] for row in sums]
        moves = sorted({shift[:-1] for row in listed for _, shift, _ in row})
        rows = np.arange(math.prod(shape[1:-1])).reshape(1, *shape[1:-1])
        axes = range(rows.ndim)
        self._moved = np.array([np.roll(rows, np.negative((0, *m)), axes).ravel() for m in moves])
        count = -(-max(map(len, listed)) // 4) * 4
        self._taps, self._weights = (
            np.zeros((len(sums), count, 3), int),
            np.zeros((len(sums), count)),
        )
        for k, row in enumerate(listed):
            for t, (part, shift, weight) in enumerate(row):
                self._taps[k, t] = part, moves.index(shift[:-1]), shift[-1]
                self._weights[k, t] = weight
        self._lines = (-1, shape[0], rows.size, shape[-1])

    def __call__(self, x: Array, out: Array, add: bool) -> None:
        arrays = x.reshape(self._lines), out.reshape(self._lines)
        tables = self._taps, self._weights.astype(x.dtype), self._moved
        _gather(self._lines[2], x.size + out.size, *arrays, *tables, add)


class PeriodicDifferences(Periodic):
    """The gradient (order 1) or the Hessian (order 2), on a grid with this spacing.

    The first axis of the result runs over its components and the channels, so `GroupL2` takes
    their joint length at each pixel. The last axis must have at least three entries.
    """

    def __init__(self, shape: Shape, order: int, spacing: Sequence[float]) -> None:
        self._order, self._spacing = order, spacing
        stencils = self._stencils = _stencils(order, spacing)
        self.shape_in = tuple(shape)
        self.shape_out = (len(stencils) * shape[0], math.prod(shape[1:-1]), shape[-1])
        turned = [{tuple(-s for s in shift): w for shift, w in each.items()} for each in stencils]
        self._forward = _Sums([[(0, stencil)] for stencil in stencils], shape)
        self._backward = _Sums([list(enumerate(turned))], shape)

    @cached_property
    def _multiply_adds(self) -> float:
        return sum(map(len, self._stencils)) * math.prod(self.shape_in)

    def absolute_sums(self) -> tuple[Array, float]:
        sums = np.array([sum(map(abs, stencil.values())) for stencil in self._stencils])
        return sums.repeat(self.shape_in[0]).reshape(-1, 1, 1), float(sums.sum())

    def _entries_up_to(self, most: int) -> Any | None:
        from scipy import sparse

        if self._multiply_adds > most:
            return None
        places = np.arange(size := math.prod(self.shape_in)).reshape(self.shape_in)

        def moved(shift: Shape) -> Any:
            sources = np.roll(places, np.negative(shift), range(1, places.ndim)).ravel()
            return sparse.csr_array((np.ones(size), sources, np.arange(size + 1)), (size, size))

        parts = [sum(w * moved(shift) for shift, w in each.items()) for each in self._stencils]
        return sparse.vstack(parts, "csr")

    @cached_property
    def power(self) -> Array:
        return np.asarray(laplacian(self.shape_in[1:], self._spacing) ** self._order)

    def apply(self, x: Array, out: Array) -> None:
        self._forward(x, out, False)

    def adjoint(self, p: Array, out: Array, add: bool = False) -> None:
        self._backward(p, out, add)


def _stencils(order: int, spacing: Sequence[float]) -> list[Stencil]:
    """Forward differences; or second differences, with the mixed ones times √2."""
    units = np.eye(len(spacing), dtype=int)

    def stencil(scale: float, *taps: tuple[Any, int]) -> Stencil:
        return {tuple(shift.tolist()): scale * weight for shift, weight in taps}

    axes = list(zip(units, spacing, strict=True))
    if order == 1:
        return [stencil(1 / h, (e, 1), (0 * e, -1)) for e, h in axes]
    return [stencil(1 / h**2, (-e, 1), (0 * e, -2), (e, 1)) for e, h in axes] + [
        stencil(math.sqrt(2) / (g * h), (e + f, 1), (e, -1), (f, -1), (0 * e, 1))
        for (e, g), (f, h) in itertools.combinations(axes, 2)
    ]
