"""Pose the problem for one region of an image, with its masks and data weights, and solve it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vsmooth.compute.arrays import Array, Scalar, Shape
from vsmooth.imaging.channel_group import ChannelGroup, Region
from vsmooth.imaging.frame import OpenFrame, fill_missing, periodic_extension, shared_grid
from vsmooth.imaging.functions import Loss, Observation
from vsmooth.imaging.model import TotalVariation
from vsmooth.imaging.point_sources.background import PointSourceModel
from vsmooth.imaging.point_sources.lamps import around_lamps
from vsmooth.imaging.point_sources.two_layer_step import TwoLayerStep
from vsmooth.imaging.solver.fourier_step import FourierStep
from vsmooth.imaging.solver.primal_dual_loop import Iteration, StoppingRule, Termination, minimise
from vsmooth.operators.periodic import PeriodicBlur


@dataclass(frozen=True, eq=False)
class RestorationModel:
    """The problem for a `ChannelGroup`, in its unit of light."""

    psfs: Sequence[Array]
    loss: Loss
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

    def poses_as(self, other: "RestorationModel") -> bool:
        """Whether only their regularizers differ."""
        return self.psfs is other.psfs and (self.loss, self.points) == (other.loss, other.points)

    @property
    def regularizer(self) -> TotalVariation:
        """The weight is that of the larger term, so it smooths about alike in any mixture."""
        # Beyond these, single precision overflows.
        weight = min(max(self.weight, 1e-16), 1e6) / max(self.second_order, 1)
        return TotalVariation(weight=weight, second_order=self.second_order, elastic=self.elastic)


class PosedRegion(NamedTuple):
    """A region's problem, whose regularizer can be exchanged."""

    problem: OpenFrame
    step_for: Callable[[OpenFrame], FourierStep]
    # The region on the problem's grid.
    window: Region
    offset: float
    spacing: Sequence[float]

    def restore(
        self, rule: StoppingRule, tick: Callable[[int], Any]
    ) -> tuple[Array, Array, Termination]:
        """The light in the region, that light blurred again, and how the solve ended."""
        with np.errstate(all="ignore"):
            x, termination = minimise(self.problem, self.step_for(self.problem), rule, tick)
        blurred = np.empty_like(x)
        self.problem.blur.apply(x, blurred)
        return x[self.window] + self.offset, blurred[self.window] + self.offset, termination

    def iteration(self, model: RestorationModel, warm: Iteration | None) -> Iteration:
        """A layer of points starts afresh, since its pilot depends on the weight."""
        terms = model.regularizer.periodic_terms(self.problem.shape, self.spacing)
        problem = self.problem.regularized(terms)
        if warm and not (model.points or warm.step.layer):
            return warm.resumed(problem)
        return Iteration(problem, self.step_for(problem))

    def predicted(self, iteration: Iteration) -> Array:
        return iteration.step.blurred[self.window] + self.offset


class RegionSolver:
    """For regions of one shape. Threads may share it."""

    def __init__(self, group: ChannelGroup, model: RestorationModel, shape: Shape) -> None:
        self._group, self._model = group, model
        # A mirrored scene gives a mirrored image only along the axes where the PSF is symmetric.
        self._mirrored = [
            taps if model.mirror and all(_symmetric(psf, axis) for psf in group.psfs) else 0
            for axis, taps in enumerate(group.psf_support)
        ]
        frame = tuple(n + 2 * extra for n, extra in zip(shape, self._mirrored, strict=True))
        grid = (group.channels, *shared_grid(frame, group.psf_support))
        self._blur = PeriodicBlur(model.psfs, grid)

    def pose(self, region: Region, observation: Observation) -> PosedRegion:
        group, model = self._group, self._model
        values, data_weights, clipped = observation
        if model.data_weights:
            data_weights = data_weights * model.data_weights(fill_missing(values, data_weights > 0))
        data_weights = data_weights.astype(values.dtype)
        parts = [values - model.offset, data_weights, clipped & (data_weights > 0)]
        starts = [0] * len(region)
        if any(self._mirrored):
            margins = [
                (extra * (part.start == 0), extra * (part.stop == length))
                for extra, part, length in zip(self._mirrored, region, group.space, strict=True)
            ]
            parts = [np.pad(part, [(0, 0), *margins], "symmetric") for part in parts]
            starts = [before for before, _ in margins]
        lowest: Scalar | None = None if model.lowest is None else model.lowest - model.offset
        if model.points:
            maps = model.points.background(fill_missing(parts[0], parts[1] > 0), model.loss)
            parts[1], grid = parts[1] * maps.data_weights, self._blur.shape_in
            maps = maps._make(self._blur.undrifted(periodic_extension(a, grid)) for a in maps)
            lowest = None if lowest is None else np.maximum(maps.floor, lowest)
        elif lowest is not None and (lamps := around_lamps(Observation(*parts), model.psfs[0])):
            parts[1] = parts[1] * lamps[0].astype(values.dtype)
            floor = np.full(self._blur.shape_in, lowest, values.dtype)
            floor[tuple(map(slice, parts[0].shape))] = np.maximum(lamps[1], lowest)
            lowest = floor
        problem = OpenFrame(
            Observation(*parts),
            self._blur,
            model.loss,
            lambda shape: model.regularizer.periodic_terms(shape, group.spacing),
            lowest,
            model.mean_gradient,
        )

        def step_for(problem: OpenFrame) -> FourierStep:
            if model.points:
                return TwoLayerStep(problem, model.points, maps, group.spacing)
            return FourierStep(problem, problem.start)

        window = (slice(None), *map(slice, starts, np.add(starts, values.shape[1:])))
        return PosedRegion(problem, step_for, window, model.offset, group.spacing)


def _symmetric(psf: Array, axis: int) -> bool:
    return psf.shape[axis] % 2 == 1 and np.allclose(psf, np.flip(psf, axis), atol=1e-9 * psf.max())
