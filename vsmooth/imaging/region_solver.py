"""Pose the problem for one region of an image, with its masks and data weights, and solve it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array, Scalar, Shape
from vsmooth.imaging.channel_group import ChannelGroup, Region
from vsmooth.imaging.frame import OpenFrame, fill_missing, periodic_extension, shared_grid
from vsmooth.imaging.functions import Loss, Observation
from vsmooth.imaging.model import TotalVariation
from vsmooth.imaging.point_sources.background import Background, PointSourceModel
from vsmooth.imaging.point_sources.lamps import lamp_layer
from vsmooth.imaging.point_sources.two_layer_step import TwoLayerStep
from vsmooth.imaging.solver.fourier_step import FourierStep
from vsmooth.imaging.solver.primal_dual_loop import Iteration, StoppingRule, Termination, minimise
from vsmooth.operators.periodic import PeriodicBlur
from vsmooth.solvers.problem import Term

# Lamps are held fixed after this share of the iterations: generated ones gained little after 100.
_LAMP_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class RestorationModel:
    """The problem for a `ChannelGroup`, in its unit of light."""

    psfs: Sequence[Array]
    spacing: Sequence[float]
    loss: Loss
    # Its standard deviation: for photons at the mean light, and among points on the sky.
    noise: float
    weight: float
    # The search for it goes no lower.
    least_weight: float
    second_order: float
    elastic: float
    # The light that counts as none for the misfit, and the least in the scene.
    offset: float
    lowest: float | None
    # The scene's mean gradient, which sets the penalties.
    mean_gradient: float
    mirror: bool
    # The weight of each pixel's misfit from the light around it, if they are not all alike.
    data_weights: Callable[[Array], Array] | None
    points: PointSourceModel | None = None

    def scaled(self, factor: float) -> "RestorationModel":
        return replace(self, weight=self.weight * factor)

    def regularizer(self, shape: Shape) -> list[Term]:
        """The weight is that of the larger term, so it smooths about alike in any mixture."""
        # Beyond these, single precision overflows.
        weight = min(max(self.weight, 1e-16), 1e6) / max(self.second_order, 1)
        norms = TotalVariation(weight=weight, second_order=self.second_order, elastic=self.elastic)
        return norms.periodic_terms(shape, self.spacing)


class RegionSolver:
    """For one region, under this model or any that differs only in its regularizer."""

    def __init__(
        self, group: ChannelGroup, model: RestorationModel, region: Region, observed: Observation
    ) -> None:
        values, weights, clipped = observed
        if model.data_weights:
            weights = weights * model.data_weights(fill_missing(values, weights > 0))
        parts = values - model.offset, weights.astype(values.dtype), clipped & (weights > 0)
        margins = [(0, 0)]
        for axis, (part, length) in enumerate(zip(region, group.space, strict=True)):
            # A mirrored scene gives a mirrored image only along the PSF's axes of symmetry.
            is_mirrored = model.mirror and all(_symmetric(psf, axis) for psf in group.psfs)
            taps = group.psf_support[axis] * is_mirrored
            margins.append((taps * (part.start == 0), taps * (part.stop == length)))
        self._window = tuple(
            slice(m, m + n) for (m, _), n in zip(margins, values.shape, strict=True)
        )
        values, weights, clipped = (np.pad(part, margins, "symmetric") for part in parts)

        grid = (group.channels, *shared_grid(values.shape[1:], group.psf_support))
        blur, self._model, layer = PeriodicBlur(model.psfs, grid), model, None
        lowest: Scalar | None = None if model.lowest is None else model.lowest - model.offset
        if model.points:
            maps = model.points.background(fill_missing(values, weights > 0), model.loss)
            weights = weights * maps.data_weights
            maps = Background(*(blur.undrifted(periodic_extension(each, grid)) for each in maps))
            layer = model.points, maps
        observed = Observation(values, weights, clipped)

        def posed(layer: tuple[PointSourceModel, Background] | None) -> OpenFrame:
            floor = np.maximum(layer[1].floor, lowest) if layer and lowest is not None else lowest
            gradient = model.mean_gradient
            return OpenFrame(observed, blur, model.loss, model.regularizer, floor, gradient)

        self._problem = posed(layer)
        lamps = None if layer else lamp_layer(self._problem, group.psf_support, model.noise)
        self._layer, self.has_lamps = layer or lamps, bool(lamps)
        if lamps:
            self._problem = posed(lamps)

    def _step(self, problem: OpenFrame) -> FourierStep:
        if self._layer:
            return TwoLayerStep(problem, *self._layer, self._model.spacing)
        return FourierStep(problem, problem.start)

    def restore(
        self, rule: StoppingRule, tick: Callable[[int], Any]
    ) -> tuple[Array, Array, Termination]:
        """The light in the region, that light blurred again, and how the solve ended."""
        with np.errstate(all="ignore"):
            step = self._step(self._problem)
            if self.has_lamps:
                step.layer_iterations = _LAMP_SHARE * rule.iterations
            x, termination = minimise(self._problem, step, rule, tick)
        self._problem.blur.apply(x, blurred := np.empty_like(x))
        return self.light(x), self.light(blurred), termination

    def iteration(self, model: RestorationModel, warm: Iteration | None) -> Iteration:
        """A layer of points carries over only within this solver, whose pilot it has."""
        problem = self._problem.regularized(model.regularizer(self._problem.shape))
        is_own = warm and warm.problem.terms[0] is problem.terms[0]
        if warm and (is_own or not (self._layer or warm.step.layer)):
            return warm.resumed(problem)
        return Iteration(problem, self._step(problem))

    def light(self, on_grid: Array) -> Array:
        """The region's part of a scene or of its image."""
        return on_grid[self._window] + self._model.offset


def _symmetric(psf: Array, axis: int) -> bool:
    return psf.shape[axis] % 2 == 1 and np.allclose(psf, np.flip(psf, axis))
