"""The vector updates that all solvers share, one pass over memory each."""

import math
import threading
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Scalar, Shape, empty, rows
from vsmooth.compute.loops import Loop, U, at

_own = threading.local()


def scratch(name: str, shape: Shape, dtype: Any = np.float64) -> Array:
    """This thread's work array of that name, with any contents, valid until it is next asked for.

    Operators and functions keep none of their own, so threads may share them.
    """
    kept = vars(_own)
    memory, last = kept.get(name, (None, None))
    if last is None or last.shape != shape or last.dtype != dtype:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if memory is None or memory.size < size:
            memory = empty((size,), np.uint8)
        kept[name] = memory, memory[:size].view(dtype).reshape(shape)
    array: Array = kept[name][1]
    return array


def matched(like: Array, *values: Any) -> tuple[Any, ...]:
    """Numbers and arrays in the precision of `like`: one double would widen a whole loop."""
    if like.itemsize == 8:
        return values
    kind = like.dtype.type
    return tuple([np.asarray(v, kind) if getattr(v, "ndim", 0) else kind(v) for v in values])


@Loop
def _combine(start: int, stop: int, out: Array, a: Scalar, x: Array, b: Scalar, y: Array) -> None:
    for r in range(U(start), U(stop)):
        first, second = at(a, r, 0), at(b, r, 0)
        for j in range(out.shape[1]):
            out[r, j] = first * x[r, j] + second * y[r, j]


@Loop
def _update(start: int, stop: int, out: Array, a: Scalar, b: Scalar, y: Array) -> None:
    for r in range(U(start), U(stop)):
        first, second = at(a, r, 0), at(b, r, 0)
        for j in range(out.shape[1]):
            out[r, j] = first * out[r, j] + second * y[r, j]


def combine(out: Array, a: Scalar, x: Array, b: Scalar, y: Array) -> None:
    """out = a·x + b·y, where `out` may be `x`."""
    flat = rows(out)
    a, b = matched(out, a, b)
    if out is x:  # A loop of its own: LLVM does not vectorise over arguments that overlap.
        _update(len(flat), flat.size, flat, a, b, rows(y))
    else:
        _combine(len(flat), flat.size, flat, a, rows(x), b, rows(y))


@Loop
def _rescale(start: int, stop: int, out: Array, factor: float, x: Array) -> None:
    for r in range(U(start), U(stop)):
        for j in range(out.shape[1]):
            out[r, j] = factor * x[r, j]


def rescale(out: Array, factor: float, x: Array) -> None:
    """out = factor·x, computed in double precision whatever the precisions of the two."""
    flat = rows(out)
    _rescale(len(flat), flat.size, flat, float(factor), rows(x))


@Loop
def _reflect(start: int, stop: int, p: Array, centre: Array, relaxation: float) -> None:
    for r in range(U(start), U(stop)):
        for j in range(p.shape[1]):
            change = p[r, j] - centre[r, j]
            p[r, j] += change
            centre[r, j] += relaxation * change


def reflect(p: Array, centre: Array, relaxation: float) -> None:
    """p⁺ = 2p − centre and centre⁺ = centre + relaxation·(p − centre), in place."""
    flat = rows(p)
    _reflect(len(flat), flat.size, flat, rows(centre), *matched(p, relaxation))


@Loop
def _accelerate(
    start: int, stop: int, x: Array, y: Array, gradient: Array, step: Scalar, momentum: float
) -> None:
    for r in range(U(start), U(stop)):
        length = at(step, r, 0)
        for j in range(x.shape[1]):
            new = y[r, j] - length * gradient[r, j]
            y[r, j] = new + momentum * (new - x[r, j])
            x[r, j] = new


def accelerate(x: Array, y: Array, gradient: Array, step: Scalar, momentum: float) -> None:
    """x⁺ = y − step·gradient and y⁺ = x⁺ + momentum·(x⁺ − x), in place."""
    flat = rows(x)
    _accelerate(len(flat), flat.size, flat, rows(y), rows(gradient), step, momentum)


def dot(x: Array, y: Array, batched: bool = False) -> Scalar:
    """⟨x, y⟩ in double precision; for a batch, one per row."""
    if batched:
        column: Array = np.einsum("ij,ij->i", x, y, dtype=np.float64)[:, None]
        return column
    # Not `vdot`: it wakes the BLAS threads, which then spin on the cores that the loops need.
    return float(np.einsum("i,i->", x.reshape(-1), y.reshape(-1), dtype=np.float64))
