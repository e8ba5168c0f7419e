"""Choose the model and its weight by how well they predict held-out pixels."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vsmooth.imaging import gamma as curves
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.model_selection.held_out import Curve, HeldOut, Patch, Trial
from vsmooth.imaging.model_selection.measurement import Measurements
from vsmooth.imaging.model_selection.settings import Restoration
from vsmooth.imaging.region_solver import RestorationModel

# The search restores this many pixels, or 1,000 blocks. A standard error of under 20 means little.
_SEARCHED, _LEAST_BLOCKS = 320**2, 20
# The second order that is tried for smooth scenes: beyond it the gradient's term hardly counts.
_SMOOTH = 8.0
# Another loss or layer changes what a weight means, so it must win at the usual 95 %.
_CLEARLY = 2.0


class Selection(NamedTuple):
    model: RestorationModel
    measured: Measurements
    # The curve of each model that was tried, the chosen one first; none if there was no search.
    curves: list[Curve]
    # The same patches, restored as if there were no blur.
    unblurred: Trial | None = None


def select_model(group: ChannelGroup, settings: Restoration, tick: Callable[[], Any]) -> Selection:
    """The model for these channels. With a weight given it is the likeliest, with no search."""
    measured = Measurements(group, settings)

    def stated(fidelity: str, points: bool | None) -> RestorationModel:
        model = measured.model(fidelity)
        if points or (points is None and len(group.space) == 2):
            model = measured.layered(model, bool(points)) or model
        given = settings.second_order
        return model if given is None else replace(model, second_order=given)

    fidelity, *other_fidelities = measured.fidelities
    model = stated(fidelity, settings.points)
    if settings.weight:
        return Selection(replace(model, weight=settings.weight / _unit(group, model)), measured, [])
    held_out = HeldOut(group, _searched(measured.patches), tick, measured.rim)
    if held_out.count < _LEAST_BLOCKS:
        return Selection(model, measured, [])
    curve, leader = held_out.curve(held_out.start(model), 2)
    tried = [curve]

    def challenge(rival: RestorationModel, margin: float, slack: float = 0.0) -> bool:
        """The rival takes the lead if it predicts better by `margin` standard errors.

        Its own weight is searched only if it starts less than `slack` of them behind.
        """
        nonlocal leader
        leader, other = held_out.race(leader, rival) if held_out.is_telling else (leader, None)
        if not other:
            return False
        curve = Curve([other.trial], other.trial, rival.weight)
        if leader.trial.excess(other.trial) > -slack:
            curve, other = held_out.curve(other)
        if wins := leader.trial.excess(other.trial) > margin:
            leader = other
        tried.insert(0 if wins else len(tried), curve)
        return wins

    if settings.points is None and model.points:
        challenge(stated(fidelity, False), _CLEARLY)
    # Photon counts and l2 smooth the bright and the dark so differently that weights hardly match.
    for other in other_fidelities:
        best = leader.trial.model
        share = best.weight / stated(best.loss.fidelity, bool(best.points)).weight
        rival = stated(other, bool(best.points)).scaled(share)
        challenge(rival, _CLEARLY, _CLEARLY * (other == "l2"))
    # Across a rim, the Hessian wins by filling holes more smoothly, even where it restores worse.
    if settings.second_order is None and not (leader.trial.model.points or measured.rim):
        # With a still larger weight, it need only predict as well.
        trials = leader.trial, tried[0].chosen
        best, chosen = (replace(trial.model, second_order=_SMOOTH) for trial in trials)
        if not challenge(chosen.scaled(2), 0):
            challenge(best, 1, 1)
    # Among photon counts, the layer restores thin bright lines better where it predicts as well.
    is_open = settings.points is None and not model.points and len(group.space) == 2
    if is_open and leader.trial.model.loss.fidelity == "poisson" and measured.sources.is_bright:
        rival = stated("poisson", True)
        if rival.points and rival.points.width < measured.sources.widest:
            challenge(rival, -1, math.inf)
    model = tried[0].chosen.model
    # A weight is as ‖psf‖₂ times the noise, and that norm is then 1.
    sharp = replace(model, psfs=[np.ones([1] * len(group.space))])
    unblurred = held_out.start(sharp.scaled(1 / float(np.linalg.norm(group.psf(0))))).trial
    return Selection(model, measured, tried, unblurred)


def _searched(patches: list[Patch]) -> list[Patch]:
    """Evenly among the ranks of their contrast from the highest, so that a lone object is seen."""
    values = [values[(weights > 0) & ~clipped] for _, (values, weights, clipped) in patches]
    ranks = np.argsort([-each.std() if each.size else 0 for each in values], kind="stable")
    count = max(_SEARCHED // patches[0].observation.values[0].size, 1)
    return [patches[n] for n in ranks[:: math.ceil(len(ranks) / count)]]


def _unit(group: ChannelGroup, model: RestorationModel) -> float:
    """Of the weight: l2 grows with the square of the image, and the regularizer only with it."""
    return group.unit if model.loss.fidelity == "l2" else 1.0


def selection_record(group: ChannelGroup, selection: Selection) -> dict[str, Any]:
    """What was chosen, with white at 1; the camera's values in the units of the samples."""
    model, measured, tried, unblurred = selection
    camera = measured.camera if model.loss.fidelity == "poisson" else None
    error_unit = float(curves.encode(np.array(group.unit), group.gamma))

    def described(model: RestorationModel) -> dict[str, Any]:
        return {
            "fidelity": model.loss.fidelity,
            "weight": model.weight * _unit(group, model),
            "second_order": model.second_order,
            "points": model.points and model.points.width,
        }

    def scored(trial: Trial) -> dict[str, float]:
        error = trial.standard_error(tried[0].best)
        return {"score": trial.score * error_unit, "standard_error": error * error_unit}

    evidence = unblurred and {
        "blocks": len(unblurred.errors),
        "weights": [{"weight": described(t.model)["weight"]} | scored(t) for t in tried[0].trials],
        "rivals": [described(curve.best.model) | scored(curve.best) for curve in tried[1:]],
        "no_deblurring": scored(unblurred),
    }
    return {
        "noise": model.noise * group.unit,
        **described(model),
        "gain": camera and camera.gain * group.white * group.unit,
        "offset": camera and camera.offset * group.white * group.unit,
        "nonnegative": model.lowest is not None and model.lowest >= 0,
        "evidence": evidence,
    }
