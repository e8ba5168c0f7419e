"""Measure an image on a few patches, and state each model that might suit it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from vsmooth.compute.arrays import Array, Shape
from vsmooth.imaging import gamma as curves
from vsmooth.imaging.channel_group import FAINT_SCENE, ChannelGroup, Region
from vsmooth.imaging.data_weights import gamma_weights, peak_weights
from vsmooth.imaging.frame import fill_missing
from vsmooth.imaging.functions import Loss, Observation
from vsmooth.imaging.model_selection.held_out import Patch
from vsmooth.imaging.model_selection.settings import Restoration
from vsmooth.imaging.noise.defects import bad_lines, plateaus
from vsmooth.imaging.noise.impulses import ImpulseDetector
from vsmooth.imaging.noise.photon_transfer import Camera, fit_gain, fit_offset
from vsmooth.imaging.noise.principal_components import NoiseEstimate, estimate_noise
from vsmooth.imaging.point_sources.background import PointSourceModel
from vsmooth.imaging.point_sources.detection import PointSources
from vsmooth.imaging.region_solver import RestorationModel

# A patch has about this many pixels, and up to this many patches are measured: their time is then
# a small part of a megapixel's.
_PATCH, _PATCHES = 160**2, 16
# The next five define the problem of docs/topics/image-model.md, and so what a weight means. They
# are round figures, on which the benchmarks of images rest.
# The Hessian's weight relative to the gradient's, unless the evidence is for another.
_SECOND_ORDER = 0.5
# A gradient as large as the image's range counts this much more, by its square.
_ELASTIC = 0.25
# l1 is rounded off up to this many standard deviations of the noise.
_HUBER = 2.0
# The Poisson likelihood is given this many photons of background, which keeps it finite.
_BACKGROUND = 0.05
# A peak exceeds this multiple of the typical light at an edge by this many standard deviations.
_BRIGHT, _SIGMAS = 1.5, 5
# Noise is taken to be at least this share of the range, which keeps noiseless input well posed.
_LEAST_NOISE = 1e-5
# The first guess stays within these shares of the weight that flattens the noise. It only sets
# where the search starts.
_GUESSES = (1 / 32, 1 / 2)
# Beyond these values of `NoiseEstimate.colour`, noise reaches one pixel and two. Simulated white
# noise gave 1.1 to 1.3, JPEG 3 to 8, and noise that was smoothed with σ = 1 about 40.
_COLOURS = (1.5, 10.0)
# Points of less than this σ, in pixels, are narrower than the lines of generated scenes.
_NARROW = 0.75
# Below this share of the first guess, a layer's trials end long before they fit the noise, and so
# score too well. Generated threads and Spitzer's field were best above it.
_LEAST_SHARE = 1 / 256


def _patch_regions(group: ChannelGroup) -> list[tuple[Shape, Region]]:
    """Patches spread over the planes and over each of them. A short axis is not cut."""
    # A patch is at least thrice the PSF, so that its margin is the lesser part.
    side = _PATCH ** (1 / len(group.space))
    sides = [round(max(side, 3 * taps)) for taps in group.psf_support]
    shape = [n if n <= 2 * side else side for n, side in zip(group.space, sides, strict=True)]
    starts = [
        np.linspace(0, n - size, round(n / size)).astype(int).tolist()
        for n, size in zip(group.space, shape, strict=True)
    ]
    sizes = [len(group.planes), *map(len, starts)]
    count = min(total := math.prod(sizes), max(_PATCHES * _PATCH // math.prod(shape), 2))
    # Multiples of the golden ratio spread evenly and fall in no one column.
    shares = (1 + np.arange(count) * (math.sqrt(5) - 1)) / 2 % 1
    regions = []
    for number in range(count) if count == total else np.unique(shares * total // 1):
        plane, *indices = np.unravel_index(int(number), sizes)
        firsts = [line[index] for line, index in zip(starts, indices, strict=True)]
        regions.append((group.planes[plane], tuple(map(slice, firsts, np.add(firsts, shape)))))
    return regions


class Measurements:
    """The noise and the defects of a group's channels, in its unit of light."""

    def __init__(self, group: ChannelGroup, settings: Restoration) -> None:
        self._group, self._settings, channels = group, settings, range(group.channels)
        regions = _patch_regions(group)
        read = [group.read(*region) for region in regions]
        values = np.array([fill_missing(light, known) for light, known, _ in read], np.float64)
        self._step = group.step / group.white / group.unit
        if group.gamma != "none":
            self._step *= float(curves.slope(values * group.unit, group.gamma).mean())
        self._impulses = [
            ImpulseDetector.calibrated(values[:, c], group.psf(c), self._step) for c in channels
        ]
        if settings.fidelity == "l2":
            self._impulses = [each._replace(dense=False) for each in self._impulses]
        observed, defects = zip(*(self.screened(*each) for each in read), strict=True)
        self._has_impulses = any(shares[0] for shares in defects)
        self.patches = [Patch(r, each) for (_, r), each in zip(regions, observed, strict=True)]
        _, known, self._clipped = map(np.array, zip(*observed, strict=True))
        self._values = values = np.array(list(map(fill_missing, values, known)))
        self._valid = known & ~self._clipped
        # The last bit of the precision is noise too.
        resolution = 2 * float(np.finfo(group.precision).eps * np.abs(values).max())
        # Rounding to a step is noise too, with this standard deviation.
        rounding = self._step / math.sqrt(12)
        self._least = max(rounding, _LEAST_NOISE * (float(np.ptp(values)) or 1.0), resolution)
        each = [estimate_noise(values[:, c], self._valid[:, c], self._least) for c in channels]
        noises, colours, *windows = zip(*each, strict=True)
        self._estimate = NoiseEstimate(
            float(np.mean(noises)), max(colours), *map(np.concatenate, windows)
        )
        # How far the noise is shared between pixels. Compression always shares it.
        self.rim = max(int(np.searchsorted(_COLOURS, max(colours))), int(group.step > 1))
        self._psf_norm = float(np.mean([np.linalg.norm(psf) for psf in group.psfs]))

    def screened(self, values: Array, known: Array, clipped: Array) -> tuple[Observation, Array]:
        """What `ChannelGroup.read` gave, less its defects; and the shares of impulses, bad lines
        and plateaus."""
        group, found = self._group, np.zeros((3, *values.shape), bool)
        for c, light in enumerate(values):
            psf, test, (low, high) = group.psf(c), self._impulses[c], group.light_of(c)
            found[1, c] = known[c] & bad_lines(light, psf, test.line_margin)
            found[0, c] = known[c] & ~found[1, c] & test.find(light)
            # Among dense impulses, every smooth part has a steep rim.
            if (
                group.ranges[c].saturation == math.inf
                and group.saturation is None
                and not test.dense
            ):
                found[2, c] = plateaus(light * ~found[:2, c].any(axis=0), psf, low, high)
        observation = Observation(values, known & ~found[0] & ~found[1], clipped | found[2])
        return observation, found.reshape(3, -1).mean(axis=1)

    @cached_property
    def camera(self) -> Camera:
        """The gain and the offset, were the noise that of photons."""
        group, settings = self._group, self._settings
        scale, low = group.white * group.unit, group.light_range[0] / group.unit
        offset = min(fit_offset(self._estimate) or 0.0, low)
        offset = offset if settings.offset is None else settings.offset / scale
        if settings.gain:
            return Camera(settings.gain / scale, offset)
        light = max(float(self._estimate.levels.mean()) - offset, self._least)
        gain = max(fit_gain(self._estimate, offset), self._least**2 / light)
        return Camera(self._step if self._is_sparse else gain, offset)

    @cached_property
    def _is_sparse(self) -> bool:
        """Whole numbers that are mostly 0 are counts, though too few to show their noise rise."""
        group = self._group
        return bool(group.step and np.median(self._values) == group.light_range[0] == 0)

    @cached_property
    def fidelities(self) -> Sequence[str]:
        """The losses that are open, the likeliest first."""
        settings, estimate = self._settings, self._estimate
        if settings.fidelity != "auto":
            return [settings.fidelity]
        if any(detector.dense for detector in self._impulses):
            return ["l1"]
        if settings.gain is not None or settings.offset is not None:
            return ["poisson"]
        # Where a few impulses were found, there may be more that were not.
        gaussian = ["l2", "l1"] if self._has_impulses else ["l2"]
        is_subtracted = self._group.light_range[0] < 0 and fit_offset(estimate) is None
        if self._group.gamma != "none" or is_subtracted:
            return gaussian
        # Near the rounding noise, what rises with the light is texture or compression.
        rises = fit_offset(estimate) is not None and estimate.variances.mean() > 2 * self._least**2
        if rises or (self._is_sparse and self.sources.is_skewed):
            return ["poisson", "l2"]
        return [*gaussian, "poisson"]

    def model(self, fidelity: str) -> RestorationModel:
        """Its weight is a first guess.

        The standard deviation of the misfit's gradient on pure noise would flatten that noise. A
        Laplace prior on the scene's gradients asks for that, times the noise over their mean.
        """
        group, estimate, settings = self._group, self._estimate, self._settings
        low, high = (end / group.unit for end in group.light_range)
        lowest, offset = None if settings.allow_negative or low < 0 else 0.0, 0.0
        data_weights = None if group.gamma == "none" else gamma_weights(group, estimate)
        if fidelity == "poisson":
            gain, offset = self.camera
            # A tenth more than the lowest value needs, which keeps it from the boundary.
            loss = Loss("poisson", max(_BACKGROUND * gain, 1.1 * (offset - low), _LEAST_NOISE))
            light = np.asarray(loss.variance(estimate.levels - offset))
            edge_light = np.average(
                light, weights=estimate.contrasts if estimate.contrasts.any() else None
            )
            bright = _BRIGHT * edge_light + _SIGMAS * math.sqrt(gain * edge_light)
            data_weights = partial(peak_weights, offset=offset, bright=float(bright))
            lowest = None if lowest is None else max(offset, 0.0)
            noise, inverse_curvature = math.sqrt(gain * light.mean()), float(light.mean())
        else:
            loss = Loss(fidelity, _HUBER * estimate.noise * (fidelity == "l1"))
            noise, inverse_curvature = estimate.noise, loss.epsilon or 1.0
        # Detail far below the noise cannot be measured.
        detail = max(float(estimate.contrasts.mean()), estimate.noise / 4)
        flattening = self._psf_norm * noise / inverse_curvature
        # Rounding errors follow the scene, so fitting them does predict. The best weights of
        # simulated pictures were above an eighth of what the prior asks for such noise.
        least_share = self._least**2 / (noise * detail) / 8
        return RestorationModel(
            group.psfs,
            group.spacing,
            loss,
            noise,
            flattening * float(np.clip(noise / detail, *_GUESSES)),
            flattening * least_share,
            # In a volume the Hessian has six parts and doubles the work.
            _SECOND_ORDER * (len(group.space) <= 2),
            _ELASTIC / max(high - low, FAINT_SCENE),
            offset,
            lowest,
            detail * math.sqrt(group.channels),
            settings.border == "mirror",
            data_weights,
        )

    @cached_property
    def sources(self) -> PointSources:
        grey, valid = self._values.mean(axis=1), self._valid.all(axis=1)
        return PointSources(grey, valid, self._clipped.any(axis=1), self._group)

    def layered(self, model: RestorationModel, assumed: bool) -> RestorationModel | None:
        """The model with a layer of points, if they are `assumed` or are most of the detail."""
        if not (assumed or self.sources.is_skewed):
            return None
        least, most, loss = self._least, self._estimate.noise, model.loss
        variance = float(loss.variance(np.median(self._estimate.levels) - model.offset))
        if photons := loss.fidelity == "poisson":
            # On a black sky, the noise is that of a photon or two.
            most = math.sqrt(self.camera.gain * variance)
            least = max(least, min(most, 2 * self.camera.gain))
        # Noise that neighbours share is stronger at a point's scale than at the finest.
        noise = max(min(self.sources.noise, (1 + self.rim) * most), least)
        variances = np.maximum(loss.variance(self._values.mean(axis=1) - model.offset), variance)
        are_most, width, least_width = self.sources.measured(noise**2 * variances / variance)
        if not (assumed or are_most):
            return None
        weight = 2 * self._psf_norm * noise / variance
        # Lines suit a wide S, if they are bright: edges give as much dark as bright.
        has_lines = width < _NARROW or not self.sources.is_bright
        is_floored = model.lowest is None and not self._settings.allow_negative
        return replace(
            model,
            noise=min(noise, most),
            weight=weight,
            least_weight=weight * _LEAST_SHARE,
            second_order=1.0,
            mean_gradient=noise / 2,
            lowest=-math.inf if is_floored else model.lowest,
            data_weights=None if photons else model.data_weights,
            points=PointSourceModel(
                width, least_width, noise, variance, self.sources.side, has_lines
            ),
        )
