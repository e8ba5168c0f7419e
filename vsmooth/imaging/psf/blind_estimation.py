"""Estimate a Gaussian, defocus or straight motion blur from the image alone.

Each family's parameters minimise the misfit of `PowerSpectrum`. A constant marked "Set" was set on
photographs with simulated blurs, some of them rescaled from those of the benchmark.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vsmooth.compute.arrays import Array
from vsmooth.imaging.psf import parametric
from vsmooth.imaging.psf.power_spectrum import SCENE_VARIANCE, PowerSpectrum, periodograms

_SHARP_SIGMA = 0.8  # Set: the softest sharp photograph is below it.
# Set: no sharp photograph has a blur this many pixels wide with this share of a Gaussian's misfit.
_LEAST_WIDTH, _BETTER = 2.5, 0.95
# Set: the halves' misfits, clipped to this size, have more covariance than this under a shake.
_CLIP, _MOST_COVARIANCE = 1.5, 0.12


class BlurEstimate(NamedTuple):
    verdict: Literal["blurred", "sharp", "unknown"]
    # The likeliest blur, as a value of `--psf`.
    text: str


class _Blur(NamedTuple):
    psf: Array
    text: str
    width: float


def estimate_blur(
    values: NDArray[Any],
    observed: NDArray[Any],
    white: float = 1.0,
    gamma: str | float = "none",
    is_jpeg: bool = False,
) -> BlurEstimate:
    """For samples of shape (..., H, W, colours), of which those in `observed` were observed."""
    parts = periodograms(values, observed, white, gamma)
    spectrum = PowerSpectrum(power := parts.sum(axis=0), is_jpeg)
    # A whole Gaussian is the scene's own factor, sought from a sharp start and a soft one (set).
    fits = [spectrum.fit(None, spectrum.start(variance)) for variance in (SCENE_VARIANCE, 10)]
    fit = gaussian = min(fits, key=lambda fit: fit.cost)
    # A sharp image gets no less than a scene's own σ, as `--psf` takes none of 0.
    sigma = math.sqrt(max(gaussian.parameters[0] - SCENE_VARIANCE, SCENE_VARIANCE))
    # The kernel ends at 3.5 σ, which holds 99.9 % of the weight.
    psf, text = None, f"gaussian:{2 * math.ceil(3.5 * sigma) + 1},{sigma:.3g}"
    start = np.r_[SCENE_VARIANCE, gaussian.parameters[1:]]
    for family, guesses in (
        (_disk, [(diameter,) for diameter in np.arange(_LEAST_WIDTH, len(power) / 2)]),
        (_motion, _cepstral_minima(power, is_jpeg, gaussian.parameters)),
        # Set: up to a fifth of a patch wide, and cut off at 1, 1.5 or 2 σ from the middle.
        (_cut_gaussian, [(n, n / k) for n in range(3, len(power) // 5, 2) for k in (2, 3, 4)]),
    ):
        blur, parameters = _search(spectrum, family, guesses, start)
        other = spectrum.fit(blur.psf, parameters)
        if blur.width >= _LEAST_WIDTH and other.cost < min(fit.cost, _BETTER * gaussian.cost):
            psf, text, fit = blur.psf, blur.text, other
    # The halves share their blur but not their scene, so the misfit that they share is the blur's.
    halves = [PowerSpectrum(half, is_jpeg).fit(psf, fit.parameters).residual for half in parts[:2]]
    first, second = np.clip(halves, -_CLIP, _CLIP)
    covariance = np.average(first * second, weights=fit.share / spectrum.radius)
    # A blur that explains much is believed even in a scene with patterns of its own.
    if covariance * fit.cost > _MOST_COVARIANCE * gaussian.cost:
        return BlurEstimate("unknown", text)
    is_only_noise = fit.share.max() < 0.5  # The noise exceeds the scene at every frequency.
    is_sharp = is_only_noise or (psf is None and sigma < _SHARP_SIGMA)
    return BlurEstimate("sharp" if is_sharp else "blurred", text)


def _disk(diameter: float) -> _Blur:
    return _Blur(parametric.disk(diameter / 2), f"disk:{diameter / 2:.3g}", diameter)


def _motion(right: float, up: float) -> _Blur:
    length, angle = math.hypot(right, up), round(math.degrees(math.atan2(up, right)), 1) % 180
    return _Blur(parametric.motion(length, angle), f"motion:{length:.3g},{angle:.4g}", length)


def _cut_gaussian(size: float, sigma: float) -> _Blur:
    size, sigma = 2 * int(abs(size) / 2) + 1, abs(sigma) or 1
    width = min(size, math.sqrt(2 * math.pi) * sigma)  # A whole Gaussian's area over its height.
    return _Blur(parametric.gaussian(size, sigma), f"gaussian:{size},{sigma:.3g}", width)


def _cepstral_minima(power: Array, is_jpeg: bool, parameters: Array) -> Array:
    """Streaks to try, as (right, up): each leaves a dip in the cepstrum, its own length away."""
    from scipy import ndimage

    spectrum, residual = PowerSpectrum(power, is_jpeg, every_bin=True), np.zeros_like(power)
    residual[spectrum.bins] = spectrum.fit(None, parameters, steps=0).residual
    cepstrum = np.fft.fftshift(np.fft.irfft2(residual))
    down, right = np.indices(cepstrum.shape) - len(power) // 2
    length = np.hypot(down, right)
    is_dip = cepstrum == ndimage.minimum_filter(cepstrum, 3)  # The least among its neighbours.
    is_dip &= (down <= 0) & (length >= _LEAST_WIDTH)
    # Set: the eight deepest, allowing for the shallower dip of a longer streak.
    deepest = np.flatnonzero(is_dip)[np.argsort((cepstrum * np.sqrt(length))[is_dip])[:8]]
    return np.column_stack([np.take(right, deepest), -np.take(down, deepest)])


def _search(
    spectrum: PowerSpectrum, family: Callable[..., _Blur], guesses: Iterable[Any], start: Array
) -> tuple[_Blur, Array]:
    """Nelder–Mead from the best guess, to a twentieth of a pixel; and the spectrum's parameters."""
    from scipy import optimize

    def misfit(values: Any, start: Array) -> float:
        return spectrum.fit(family(*values).psf, start, steps=4).cost  # Set: enough to rank blurs.

    guess = min(guesses, key=lambda guess: misfit(guess, start))
    start = spectrum.fit(family(*guess).psf, start).parameters
    simplex = np.vstack([guess, guess + np.eye(len(guess)) / 2])  # Half a pixel across.
    bounds = optimize.Bounds(-spectrum.side / 2, spectrum.side / 2)
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
    best = optimize.minimize(misfit, guess, (start,), "Nelder-Mead", bounds=bounds, options=options)
    return family(*best.x), start
