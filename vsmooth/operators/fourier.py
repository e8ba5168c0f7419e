"""Fourier and cosine transforms in single precision, sixteen real lines at a time.

They give what SciPy's give, about three times sooner, for lengths whose factors are 2, 3 and 5.
Only iterations use them: proofs take SciPy's, in double precision. Import this module late.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Shape
from vsmooth.compute.lanes import conjugate, interleaved, load, separated, store, times_i, transpose
from vsmooth.compute.loops import Loop, U, helper
from vsmooth.compute.threads import threads_for
from vsmooth.compute.vectors import scratch

_COS_1, _COS_2 = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_1, _SIN_2 = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)
_SIN_60 = math.sin(math.pi / 3)


@lru_cache(64)
def _plan(length: int) -> tuple[Any, Any, Any] | None:
    """The radices, the roots of unity, and where `_fft` leaves each frequency."""
    radices, rest = [], length
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest > 1 or length < 2:
        return None
    places = 16 * np.arange(length).reshape(radices).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return np.array(radices), roots, places


def suits(shape: Shape) -> bool:
    """Whether the transforms take arrays whose transformed axes have this shape."""
    enough = shape[-1] >= 16 and math.prod(shape[:-1]) >= 16
    return enough and all(_plan(length) for length in shape)


@helper
def _turned(value: Any, roots: Any, turn: int) -> Any:
    if turn == 0:
        return value
    return value * roots[U(turn)].real + times_i(value) * roots[U(turn)].imag


@helper
def _butterfly(w: Array, i: int, step: int, radix: int, roots: Any, turn: int) -> None:
    """The transform of `radix` entries, whose q-th result is turned by roots[q·turn]."""
    a, b = load(w, i), load(w, i + step)
    if radix == 4:
        c, d = load(w, i + 2 * step), load(w, i + 3 * step)
        even, odd, apart, across = a + c, b + d, a - c, times_i(b - d)
        store(w, i, even + odd)
        store(w, i + step, _turned(apart - across, roots, turn))
        store(w, i + 2 * step, _turned(even - odd, roots, 2 * turn))
        store(w, i + 3 * step, _turned(apart + across, roots, 3 * turn))
    elif radix == 2:
        store(w, i, a + b)
        store(w, i + step, _turned(a - b, roots, turn))
    elif radix == 3:
        c = load(w, i + 2 * step)
        middle, across = a - (b + c) * 0.5, times_i(b - c) * _SIN_60
        store(w, i, a + (b + c))
        store(w, i + step, _turned(middle - across, roots, turn))
        store(w, i + 2 * step, _turned(middle + across, roots, 2 * turn))
    else:
        c, d, e = load(w, i + 2 * step), load(w, i + 3 * step), load(w, i + 4 * step)
        outer, inner, far, near = b + e, c + d, times_i(b - e), times_i(c - d)
        first, second = a + outer * _COS_1 + inner * _COS_2, a + outer * _COS_2 + inner * _COS_1
        left, right = far * _SIN_1 + near * _SIN_2, far * _SIN_2 - near * _SIN_1
        store(w, i, a + outer + inner)
        store(w, i + step, _turned(first - left, roots, turn))
        store(w, i + 2 * step, _turned(second - right, roots, 2 * turn))
        store(w, i + 3 * step, _turned(second + right, roots, 3 * turn))
        store(w, i + 4 * step, _turned(first + left, roots, 4 * turn))


@helper
def _stage(work: Array, radix: int, blocks: int, roots: Any) -> None:
    length = len(roots) // (blocks * radix)
    for block in range(blocks):
        _butterfly(work, 16 * block * radix * length, 16 * length, radix, roots, 0)
    for j in range(1, length):
        for block in range(blocks):
            first = 16 * (block * radix * length + j)
            _butterfly(work, first, 16 * length, radix, roots, j * blocks)


@helper
def _fft(work: Array, radices: Any, roots: Any) -> None:
    """Decimation in frequency, in place. The inverse is the conjugate of that of the conjugate."""
    blocks = 1
    for stage in range(len(radices)):
        # With the radix a constant, each gets a loop of its own.
        if radices[stage] == 4:
            _stage(work, 4, blocks, roots)
        elif radices[stage] == 2:
            _stage(work, 2, blocks, roots)
        elif radices[stage] == 3:
            _stage(work, 3, blocks, roots)
        else:
            _stage(work, 5, blocks, roots)
        blocks *= radices[stage]


@helper
def _into_lanes(x: Array, first: int, width: int, work: Array, at: int, pace: int) -> None:
    """Eight rows of x become the lanes of work[at + pace·column]. The last block overlaps."""
    for block in range(0, width, 8):
        j = min(block, width - 8)
        transpose(x, first + j, width, work, at + pace * j, pace)


@helper
def _out_of_lanes(work: Array, at: int, pace: int, x: Array, first: int, width: int) -> None:
    for block in range(0, width, 8):
        j = min(block, width - 8)
        transpose(work, at + pace * j, pace, x, first + j, width)


@Loop
def _along_rows(
    start: int, stop: int, real: Array, waves: Array, scale: float, plan: Any, work: Array
) -> None:
    """Real rows to their coefficients or, with a `scale`, back. Two rows make one complex line."""
    radices, roots, places = plan
    n = len(roots)
    kept = n // 2 + 1
    first, second = 16 * n, 16 * (n + kept)
    for block in range(start, stop):
        row = min(16 * block, len(real) // n - 16)
        if scale:
            _into_lanes(waves, row * 2 * kept, 2 * kept, work, first, 8)
            _into_lanes(waves, (row + 8) * 2 * kept, 2 * kept, work, second, 8)
            for k in range(kept):
                a, b = load(work, first + 16 * k), times_i(load(work, second + 16 * k))
                store(work, 16 * (n - k if k else 0), a - b)
                store(work, 16 * k, conjugate(a + b))
        else:
            _into_lanes(real, row * n, n, work, 0, 16)
            _into_lanes(real, (row + 8) * n, n, work, 8, 16)
        _fft(work, radices, roots)
        if scale:
            for k in range(n):
                store(work, first + 16 * k, conjugate(load(work, places[k])) * scale)
            _out_of_lanes(work, first, 16, real, row * n, n)
            _out_of_lanes(work, first + 8, 16, real, (row + 8) * n, n)
        else:
            for k in range(kept):
                z, mirrored = load(work, places[k]), conjugate(load(work, places[-k]))
                store(work, first + 16 * k, (z + mirrored) * 0.5)
                store(work, second + 16 * k, times_i(mirrored - z) * 0.5)
            _out_of_lanes(work, first, 8, waves, row * 2 * kept, 2 * kept)
            _out_of_lanes(work, second, 8, waves, (row + 8) * 2 * kept, 2 * kept)


@Loop
def _along_columns(
    start: int, stop: int, waves: Array, width: int, inverse: bool, plan: Any, work: Array
) -> None:
    """In place, down the columns of each plane of `width` numbers a row."""
    radices, roots, places = plan
    n, blocks = len(roots), -(-width // 16)
    for block in range(start, stop):
        column = 16 * (block % blocks)
        # The last block reads columns of the one before it, and writes only its own.
        shared = max(column + 16 - width, 0)
        top = block // blocks * n * width + column - shared
        for k in range(n):
            store(work, 16 * k, separated(load(waves, top + k * width)))
        _fft(work, radices, roots)
        for k in range(n):
            value = interleaved(load(work, places[-k if inverse else k]))
            if shared:
                store(work, 16 * n, value)
                for j in range(shared, 16):
                    waves[top + k * width + j] = work[16 * n + j]
            else:
                store(waves, top + k * width, value)


@Loop
def _cosines(
    start: int, stop: int, x: Array, out: Array, inverse: bool, turns: Any, plan: Any, work: Array
) -> None:
    """The DCT-II down the columns, or its inverse, written transposed: Makhoul's reordering."""
    radices, roots, places = plan
    n = len(roots)
    width, result = len(x) // n, 16 * n
    for block in range(start, stop):
        column = min(16 * block, width - 16)
        for k in range(n):
            value = load(x, k * width + column)
            if not inverse:
                store(work, 16 * (n - 1 - k // 2 if k % 2 else k // 2), value)
            elif k:
                value = value - times_i(load(x, (n - k) * width + column))
                store(work, 16 * k, _turned(conjugate(value), turns, k))
            else:
                store(work, 0, conjugate(value))
        _fft(work, radices, roots)
        for k in range(n):
            if inverse:
                value = conjugate(load(work, places[n - 1 - k // 2 if k % 2 else k // 2])) * (1 / n)
            else:
                z, mirrored = load(work, places[k]), load(work, places[-k])
                value = (z + mirrored) * (turns[k].real / 2)
                value = value + times_i(z - mirrored) * (turns[k].imag / 2)
            store(work, result + 16 * k, value)
        _out_of_lanes(work, result, 16, out, column * n, n)
        _out_of_lanes(work, result + 8, 16, out, (column + 8) * n, n)


def _work(size: int, length: int) -> Array:
    return scratch("fourier", (threads_for(2 * size), 32 * length + 32), np.float32)


def _run(loop: Loop, blocks: int, length: int, *arguments: Any) -> None:
    size = arguments[0].size
    loop(blocks, 2 * size, *arguments, _plan(length), scratch=_work(size, length))


def _flat(array: Any) -> Array:
    assert array.flags.c_contiguous
    flat: Array = array.reshape(-1).view(np.float32)
    return flat


def _columns(waves: Any, inverse: bool) -> None:
    for axis in range(1, waves.ndim - 1):
        width = 2 * math.prod(waves.shape[axis + 1 :])
        blocks = math.prod(waves.shape[:axis]) * -(-width // 16)
        _run(_along_columns, blocks, waves.shape[axis], _flat(waves), width, inverse)


def forward(images: Array, waves: Any) -> None:
    """waves = `rfftn` over every axis but the first."""
    width = images.shape[-1]
    _run(_along_rows, -(-images.size // width // 16), width, _flat(images), _flat(waves), 0.0)
    _columns(waves, False)


def backward(waves: Any, images: Array) -> None:
    """The inverse of `forward`, which overwrites the waves."""
    _columns(waves, True)
    width, scale = images.shape[-1], 1 / math.prod(images.shape[1:])
    _run(_along_rows, -(-images.size // width // 16), width, _flat(images), _flat(waves), scale)


@lru_cache(64)
def _quarter_turns(length: int) -> Any:
    return np.exp(-0.5j * np.pi * np.arange(length) / length).astype(np.complex64)


def cosines(image: Array, out: Array, inverse: bool = False) -> None:
    """The DCT-II of one plane, Σ x·cos·cos with no factor. `out` may be the image."""
    size, between = image.size, scratch("cosines", (image.size,), np.float32)
    work = _work(size, max(image.shape))
    passes = (_flat(image), between), (between, _flat(out))
    for length, arrays in zip(image.shape, passes, strict=True):
        tables = _quarter_turns(length), _plan(length)
        _cosines(-(-size // length // 16), 2 * size, *arrays, inverse, *tables, scratch=work)
