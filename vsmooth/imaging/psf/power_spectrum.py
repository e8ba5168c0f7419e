"""The power spectrum of an image, and how well a blurred natural scene plus noise explains it.

A constant marked "Set" was set as those of `blind_estimation.py` were.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vsmooth.compute.arrays import Array
from vsmooth.errors import InputError
from vsmooth.imaging.gamma import decode

# For the documented ranges: the sides of the least image, a patch, and an image that doubles it.
_LEAST_IMAGE, _PATCH, _LARGE_IMAGE = 64, 128, 1200
# Limits on the time: the patches averaged, and the radius beyond which bins are thinned as 1/r.
_MOST_PATCHES, _DENSE_RADIUS = 240, 16
_FLOOR = 1e-8  # Of the highest power. Set: below it a noiseless image shows the window's leakage.
_HUBER = 0.5  # Set: a larger misfit of the logarithm counts linearly, so no periodic texture rules.
_HARMONICS = 4  # Set: those of the direction, by which a scene's power varies.
# Set: a sharp photograph's exponent, and the variance in pixels² of its own Gaussian blur.
_SLOPE, SCENE_VARIANCE = 2.5, 0.15
_BLOCK_OFFSET = 0.1  # Set: how wide the noise of JPEG's block edges lies around the axes.
_PRIOR_WEIGHT = 0.005  # Set: of the squared distance from these expectations, against a bin's.


def periodograms(values: NDArray[Any], observed: NDArray[Any], white: float, gamma: Any) -> Array:
    """Summed periodograms of patches of (..., H, W, colours): in one half, the other, and both."""
    *leading, height, width, _ = values.shape
    if (least := min(height, width)) < _LEAST_IMAGE:
        raise InputError(f"needs an image of at least {_LEAST_IMAGE} × {_LEAST_IMAGE} pixels")
    # Set: a patch spans at most two thirds of the image, and overlaps the next by two thirds.
    side = 2 * _PATCH if least >= _LARGE_IMAGE else min(_PATCH, 2 ** int(math.log2(2 * least / 3)))
    counts = [*leading, *(math.ceil(3 * (n - side) / side) + 1 for n in (height, width))]
    order = np.random.default_rng(0).permutation(math.prod(counts))
    window = np.outer(_hann(side), _hann(side))
    parts, used = np.zeros((3, side, side // 2 + 1)), 0
    for *plane, row, column in zip(*np.unravel_index(order, counts), strict=True):
        top = row * (height - side) // (counts[-2] - 1)
        left = column * (width - side) // (counts[-1] - 1)
        place = (*plane, slice(top, top + side), slice(left, left + side))
        if not (observed[place].all() and np.isfinite(values[place]).all()):
            continue
        patch = decode(values[place] / np.float64(white), gamma).mean(axis=-1)
        power = np.abs(np.fft.rfft2((patch - np.average(patch, weights=window)) * window)) ** 2
        # The window is all but 0 in the outer quarters of a patch.
        away = (left - (width - side) / 2) if width >= height else (top - (height - side) / 2)
        # A patch counts by its contrast, not by its square, so that one strong edge does not rule.
        parts[2 if abs(away) < side / 4 else int(away > 0)] += power / (np.ptp(patch) or np.inf)
        if (used := used + 1) == _MOST_PATCHES:
            break
    if not used:
        raise InputError(f"needs parts of {side} × {side} pixels with none missing")
    return parts


def _hann(side: int) -> Array:
    return np.hanning(side + 2)[1:-1]


class SpectrumFit(NamedTuple):
    cost: float
    # The scene's Gaussian variance in pixels², its level and its other terms, then the noise's.
    parameters: Array
    # Per bin: the logarithm of measured over modelled power, and the share of the scene in it.
    residual: Array
    share: Array


class PowerSpectrum:
    """log power ≈ log(|blur|²·scene + noise), where the logarithms of scene and noise are linear.

    The scene is a power law with its own Gaussian blur, whose level varies with the direction.
    """

    def __init__(self, power: Array, is_jpeg: bool, every_bin: bool = False) -> None:
        self.side = side = len(power)
        axes = np.array(np.meshgrid(np.fft.fftfreq(side), np.fft.rfftfreq(side), indexing="ij"))
        radius = side * np.hypot(*axes)
        is_drawn = np.random.default_rng(0).random(radius.shape) * radius < _DENSE_RADIUS
        # The window's main lobe, of two bins, and the bin beside it show mostly leakage.
        self.bins = (radius >= 3) & (is_drawn | every_bin)
        axes, self.radius = axes[:, self.bins], radius[self.bins]
        self.logs = np.log(power[self.bins] / (power.max() or 1) + _FLOOR)
        squares = (2 * np.sin(np.pi * axes)) ** 2
        level, falloff = np.ones_like(self.logs), -np.log(squares.sum(axis=0)) / 2
        gaussian = -((2 * np.pi * self.radius / side) ** 2)
        angles = np.outer(2 * np.arange(1, _HARMONICS + 1), np.arctan2(*axes))
        ridges = np.exp(-((side * axes) ** 2) / 2)  # Of upright and level edges, on the axes.
        self.scene = np.vstack([gaussian, level, falloff, np.cos(angles), np.sin(angles), ridges])
        blocks = -np.log(squares + _BLOCK_OFFSET).sum(axis=0) * is_jpeg
        self.noise = np.vstack([level, falloff, blocks])
        self.expected = np.zeros(len(self.scene) + len(self.noise))
        self.expected[[0, 2]] = SCENE_VARIANCE, _SLOPE
        overlap = np.correlate(_hann(side), _hann(side), "same")
        self.taper = np.fft.ifftshift(np.outer(overlap, overlap)) / overlap.max() ** 2

    def gain(self, psf: Array) -> Array:
        """log |blur|² as a periodogram shows it: its lags taper by the window's autocorrelation."""
        lags = np.fft.irfft2(np.abs(np.fft.rfft2(psf, self.taper.shape)) ** 2)
        power: Array = np.fft.rfft2(lags * self.taper).real[self.bins]
        return np.log(np.maximum(power, _FLOOR))

    def start(self, variance: float) -> Array:
        """The expected parameters with this Gaussian, at levels that are roughly right."""
        parameters, count = self.expected.copy(), len(self.scene)
        parameters[0] = variance
        scene = parameters[:count] @ self.scene
        parameters[1] = np.average(self.logs - scene, weights=np.exp(scene))
        parameters[count] = np.median(self.logs - parameters[count:] @ self.noise)
        return parameters

    def fit(self, psf: Array | None, start: Array, steps: int = 30) -> SpectrumFit:
        """Gauss–Newton on Huber's loss. The default of `steps` only limits the time."""
        from scipy.special import huber

        gain, count = 0.0 if psf is None else self.gain(psf), len(self.scene)
        prior = np.full(len(start), _PRIOR_WEIGHT * len(self.logs))
        # The levels of scene and noise are free, and without a `psf` so is the Gaussian.
        prior[[0, 1, count] if psf is None else [1, count]] = 0

        def at(parameters: Array) -> SpectrumFit:
            scene = parameters[:count] @ self.scene + gain
            model = np.logaddexp(scene, parameters[count:] @ self.noise)
            residual = self.logs - model
            cost = 2 * huber(_HUBER, residual).sum() + prior @ (parameters - self.expected) ** 2
            return SpectrumFit(cost, parameters, residual, np.exp(scene - model))

        fit = at(start)
        for _ in range(steps):
            jacobian = np.vstack([self.scene * fit.share, self.noise * (1 - fit.share)])
            weighted = jacobian * (_HUBER / np.maximum(np.abs(fit.residual), _HUBER))
            descent = weighted @ fit.residual - prior * (fit.parameters - self.expected)
            # The damping only keeps the matrix regular where the scene or the noise is absent.
            step = np.linalg.solve(weighted @ jacobian.T + np.diag(prior + 1e-2), descent)
            before = fit
            while (fit := at(before.parameters + step)).cost > before.cost:
                step /= 2
            if before.cost - fit.cost < 1e-4 * fit.cost:  # Far below what tells blurs apart.
                break
        return fit
