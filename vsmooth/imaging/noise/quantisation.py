"""How coarsely samples were rounded, which is the least noise that they can have."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

# For speed, levels are sought in about this many samples, and JPEG in a square of this side.
_SAMPLE, _CROP = 2_000_000, 768
# With fewer levels than this, the gaps between them may be the picture's own. Five bits have 32.
_LEVELS = 24
# By JPEG's definition: the side of a block, and the weights of red, green and blue in luma.
_BLOCK, _LUMA = 8, np.array([0.299, 0.587, 0.114])
# In JPEG's standard table, the 3 × 3 lowest steps over the two that are measured.
_LOWEST_OVER_MEASURED = 1.14
# Those two at a quality of 5.
_LARGEST_STEP = 120


def level_step(values: NDArray[Any]) -> float:
    """The distance between the integers in use: 16 where 12 bits fill the top of 16."""
    stride = max(values.size // _SAMPLE, 1) | 1
    gaps = np.diff(np.unique(values.flat[::stride]).astype(float))
    if len(gaps) < _LEVELS:
        return 1.0
    # The gaps of a rescaled range differ by one, and the clipped end may stand apart.
    least = float(gaps[1:-1].min())
    return least if np.median(gaps) <= least + 1 else 1.0


def jpeg_step(pixels: NDArray[Any], level: float = 1.0) -> float:
    """The quantisation step that JPEG has left in 8-bit pixels, (H, W) or (H, W, 3); else 0.

    On JPEG's grid of blocks, cosine coefficients stay near multiples of their step, whatever
    lossless format the pixels were saved in later. `level` is what one of the 255 steps is there.
    """
    top, left = (max(length - _CROP, 0) // 2 // _BLOCK * _BLOCK for length in pixels.shape[:2])
    crop = pixels[top : top + _CROP, left : left + _CROP] / float(level)
    luma = crop if crop.ndim == 2 else crop @ _LUMA
    if min(luma.shape) < 2 * _BLOCK:
        return 0.0
    # The lowest cosine along one axis of a block, of norm 1 over the block.
    wave = np.cos(np.pi * (2 * np.arange(_BLOCK) + 1) / (2 * _BLOCK)) * np.sqrt(2) / _BLOCK
    for down, across in dict.fromkeys([(0, 0), (_block_start(luma), _block_start(luma.T))]):
        blocks = sliding_window_view(luma, (_BLOCK, _BLOCK))[down::_BLOCK, across::_BLOCK]
        steps = [_period(np.einsum(f"ijyx,{axis}->ij", blocks, wave)) for axis in "yx"]
        if min(steps):
            return _LOWEST_OVER_MEASURED * float(np.mean(steps))
    return 0.0


def _block_start(luma: NDArray[Any]) -> int:
    """The row at which blocks seem to start, in a picture that may have been cropped."""
    # The logarithm keeps the picture's own edges from outweighing the seams.
    jumps = np.log1p(np.abs(np.diff(luma, axis=0))).mean(axis=1)
    return (int(np.argmax([jumps[phase::_BLOCK].mean() for phase in range(_BLOCK)])) + 1) % _BLOCK


def _period(coefficients: NDArray[Any]) -> int:
    """The largest step whose multiples the coefficients keep to, or 0."""
    # A drawing repeats its blocks, and each should count once.
    sizes = np.unique(np.abs(coefficients).astype(np.float32))
    for step in range(_LARGEST_STEP, 1, -1):
        multiples = sizes[sizes > step / 2] / step
        agreement = np.cos(2 * np.pi * multiples).sum()
        # Nearer to full agreement than to none; and 4√n is 5.7 standard deviations of chance.
        if agreement > max(len(multiples) / 2, 4 * np.sqrt(len(multiples))):
            # Many steps near a large one agree; the coefficients themselves say which it is.
            return int(np.rint(step * np.median(multiples / np.rint(multiples))))
    return 0
