"""`vsmooth.deblur`: restore an array with no ground truth, choosing the model and its weight."""

import itertools
import math
import os
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.compute.memory import available_memory, require_memory
from vsmooth.compute.threads import keep_to_one_thread, threads
from vsmooth.errors import InputWarning
from vsmooth.imaging import input_arrays
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.frame import shared_grid
from vsmooth.imaging.model_selection import diagnosis
from vsmooth.imaging.model_selection.search import select_model, selection_record
from vsmooth.imaging.model_selection.settings import Restoration
from vsmooth.imaging.region_solver import RegionSolver
from vsmooth.imaging.solver.primal_dual_loop import StoppingRule, Termination
from vsmooth.imaging.tiles import tiling
from vsmooth.solvers.driver import relative_gap

__all__ = ["Restoration", "Restored", "deblur"]

# Bytes of the arrays for each entry of a tile's grid: for a solve, for its proof, and for a layer.
_BYTES, _LAYER_BYTES = 160, 100
# Tiles in work take this many bytes, and twice that in 3-D, so that 24 megapixels fit into 2 GB.
_PARALLEL_BYTES = 1_400_000_000
# A proof takes several times as long as the restoration for a volume of over this many voxels, or
# under a PSF of over the second and half the volume. They stop at these shares of change, which
# lost under 0.3 dB on simulated stacks.
_LARGE_VOLUME, _LARGE_PSF, _COARSE, _FINE = 16_000_000, 32**3, 0.05, 0.01
# The documented default of the gap, and about the least that single precision can prove.
_TOLERANCE, _SINGLE = 1e-2, 1e-4
# Why a solve ends, from the worst to the best.
_STOPS = ("iterations", "settled", "tolerance")


@dataclass(frozen=True)
class Restored:
    """What `deblur` returns."""

    image: Array
    psf: Any
    weight: float
    gap: float | None
    # What was measured, chosen and reached, as plain values.
    record: dict[str, Any]


def deblur(
    array: Any,
    psf: Any,
    weight: float | None = None,
    fidelity: str = "auto",
    channel_axis: int | None = None,
    *,
    gain: float | None = None,
    offset: float | None = None,
    gamma: str | float = "none",
    mask: Any = None,
    allow_negative: bool = False,
    points: bool | None = None,
    border: str = "open",
    tolerance: float | None = None,
    iterations: int = 500,
    colour: bool | None = None,
    spacing: Sequence[float] | None = None,
    white: float | None = None,
    step: float | None = None,
    progress: Callable[[float, int], None] = lambda done, total: None,
    saturation: float | None = None,
    second_order: float | None = None,
    like: dict[str, Any] | None = None,
) -> Restored:
    """Restore a blurred, noisy image or volume, choosing what is not given.

    Parameters
    ----------
    array : array
        Integers or floats. NaN and infinite values count as unobserved, and come back filled in.
    psf : array, or a list of arrays with one for each channel
        The blur, with its centre at `shape // 2`; it is scaled to sum to 1. It acts on the last
        axes other than the channels'. Further leading axes hold planes that share one weight.
    weight : float, optional
        Larger is smoother. By default the weight, and what else is left open, is chosen by how well
        it predicts held-out pixels. A given weight skips that search.
    fidelity : {"auto", "l2", "l1", "poisson"}
        For Gaussian noise, for many impulses, or for photon counts.
    channel_axis : int, optional
        The axis of the channels, if there is one.
    gain, offset : float, optional
        For photon counts: the array's units per photon, and its value without light.
    gamma : "none", "srgb" or a power such as 2.2
        The transfer curve to undo before solving, and to apply again after.
    mask : array, optional
        0 where nothing was observed. The channels' axis and the planes' axes may be left out.
    allow_negative : bool
        Drop x ≥ 0, as is done anyway for an array with negative values.
    points : bool, optional
        Whether the scene has a layer of bright points, such as stars or beads. By default a 2-D
        image has one if points are most of its fine detail.
    border : {"open", "mirror"}
        Whether the scene goes on beyond the frame, or was mirrored there before the blur.
    tolerance : float, optional
        The relative gap to prove. By default 0.01, but a volume of over 16 million voxels, or
        with a PSF about as large as itself, stops without a proof once it stagnates.
    iterations : int
        The most to spend on a tile.
    colour : bool, optional
        Whether the channels share their edges and their weight. By default three channels do.
    spacing : sequence of float, optional
        The size of a voxel along each axis of the PSF, in any one unit.
    white : float, optional
        The value that counts as 1 for `weight` and `gamma`: by default an integer type's
        largest, and 1 for floats.
    step : float, optional
        How coarsely the values were rounded: by default 1 for integers, and 0 for floats.
    progress : callable, optional
        Called now and then with the work done and the work in all.
    saturation : float, optional
        Values from here up only bound the light from below. By default clipping is detected.
    second_order : float, optional
        The Hessian's weight, relative to the gradient's.
    like : dict, optional
        The `record` of an earlier result, whose weight and model serve for what is not given.

    Returns
    -------
    Restored
        `image` has the array's shape and units and is not clipped; it is float64 for an array of
        that type and otherwise float32. `psf` and `weight` are those used. `gap` is proven, for
        the problem that docs/topics/image-model.md states, or None. `record` has all that was
        chosen.

    Examples
    --------
    >>> import numpy as np, vsmooth as vs
    >>> scene = np.kron(np.eye(4), np.ones((16, 16)))
    >>> psf = np.full((5, 5), 1 / 25)
    >>> noise = np.random.default_rng(0).normal(0, 0.002, scene.shape)
    >>> blurred = vs.blur(psf, scene.shape)(scene) + noise
    >>> result = vs.deblur(blurred, psf)
    >>> bool(np.abs(result.image - scene).mean() < np.abs(blurred - scene).mean() / 5)
    True
    """
    began = time.perf_counter()
    settings = input_arrays.checked(
        Restoration,
        {"weight": weight, "fidelity": fidelity, "gain": gain, "offset": offset, "border": border}
        | {"allow_negative": allow_negative, "tolerance": tolerance, "iterations": iterations}
        | {"points": points, "saturation": saturation, "second_order": second_order, "like": like},
    )
    stated = {"colour": colour, "spacing": spacing, "gamma": gamma, "white": white, "step": step}
    precision = np.float64 if 0 < (settings.tolerance or 0) < _SINGLE else np.float32
    image, psf, groups = input_arrays.arranged(
        array, psf, channel_axis, mask, stated, precision, settings.saturation
    )
    records = []
    for n, part in enumerate(settings.for_groups(len(groups))):
        own = input_arrays.checked(Restoration, part)
        records.append(_restore(groups[n], own, lambda done, n=n: progress(n + done, len(groups))))  # type: ignore[misc]
    record: dict[str, Any] = _merged_record(records) | {
        "border": settings.border,
        "margin_iterations": 0,
        "gamma": groups[0].gamma,
        "colour": groups[0].channels > 1,
        "seconds": time.perf_counter() - began,
    }
    if record["stop"] == "iterations":
        message = "the tolerance was not reached; more --iterations may improve the image"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Restored(image, psf, record["weight"], record["gap"], record)


def _restore(
    group: ChannelGroup, settings: Restoration, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Add the restoration of these channels to their `out`, and give their record."""
    group, filled = input_arrays.without_filled_borders(group)
    tiles, shape = tiling(group.space, group.channels, group.psfs, group.psf_support)
    out, voxels, is_volume = group.out, math.prod(group.space), len(shape) > 2
    rule = StoppingRule(_TOLERANCE, settings.iterations)
    if settings.tolerance is not None:
        rule = rule._replace(tolerance=settings.tolerance)
    elif is_volume and group.channels * voxels > _LARGE_VOLUME:
        rule = rule._replace(on_stagnation=_COARSE)
    elif is_volume and math.prod(group.psf_support) > max(voxels / 2, _LARGE_PSF):
        rule = rule._replace(on_stagnation=_FINE)
    need = _BYTES * (1 if rule.on_stagnation else 2)
    need += _LAYER_BYTES * bool(settings.points or not is_volume)
    need *= group.channels * math.prod(shared_grid(shape, group.psf_support))
    require_memory(need, "Restoring this image", "Crop the kernel or the image.")
    progress(0.0)
    with np.errstate(all="ignore"):
        selection = select_model(group, settings, lambda: progress(0.0))
    model, jobs = selection.model, list(itertools.product(group.planes, tiles))

    def work(index: int, tick: Callable[[int], None]) -> tuple[Array, Termination, Array]:
        plane, tile = jobs[index]
        observed, defects = selection.measured.screened(*group.read(plane, tile.window))
        solver = RegionSolver(group, model, tile.window, observed)
        light, blurred, end = solver.restore(rule, tick)
        moments = diagnosis.residual_moments(observed, blurred, model.noise)
        return group.to_samples(light), end, np.r_[defects / len(jobs), solver.has_lamps, moments]

    room = min(_PARALLEL_BYTES * (1 + is_volume), available_memory()) // need
    results = _map_in_threads(work, len(jobs), max(min(threads(), len(jobs), room), 1), progress)
    terminations, totals = [], []
    for (plane, tile), (values, termination, sums) in zip(jobs, results, strict=True):
        tile.add(values, out[plane])
        terminations.append(termination)
        totals.append(sums)
    total = np.sum(totals, axis=0).tolist()
    impulses, lines, plateaus, lamps, fitted, squares, limited, products = total
    record = selection_record(group, selection) | {
        "residual": {
            "rms": math.sqrt(squares / (fitted or 1)) * group.unit,
            "correlation": products / (limited or 1),
        },
        "impulse_share": impulses,
        "bad_line_share": lines,
        "plateau_share": plateaus,
        "lamps": lamps > 0,
        "clipped_share": plateaus + sum(channel.clipped for channel in group.ranges) / out.size,
        "unobserved_share": 1 - sum(channel.count for channel in group.ranges) / out.size,
        "tiles": len(tiles),
        "iterations": max(termination.iterations for termination in terminations),
        "stop": min((termination.stop for termination in terminations), key=_STOPS.index),
        "gap": _gap(terminations),
    }
    notes = list(diagnosis.notes(group, record, None if settings.allow_negative else out.min()))
    if filled is not None:
        np.copyto(out, 0, where=filled)
        notes.append(
            f"zeros that fill {100 * filled.mean():.2g} % of the frame are taken as unobserved, "
            "and stay 0"
        )
    if any(termination.withdrawn for termination in terminations):
        notes.append(
            "a lower bound lay above the objective that was reached, so it is withdrawn and no "
            "gap is proven; this is a fault in vsmooth"
        )
    for message in notes:
        warnings.warn(message, InputWarning, stacklevel=3)
    return record | {"notes": notes}


def _map_in_threads(
    work: Callable[[int, Callable[[int], None]], Any],
    count: int,
    workers: int,
    progress: Callable[[float], None],
) -> Iterator[Any]:
    """The results of `work(index, tick)` in order. Only this thread reports progress."""
    iterations, stopped = np.zeros(count), threading.Event()

    def tick(index: int, iteration: int) -> None:
        if stopped.is_set():
            raise CancelledError
        iterations[index] = iteration

    alone = keep_to_one_thread if workers > 1 or threads() == 1 else None
    pool = ThreadPoolExecutor(workers, f"vsmooth-{os.getpid()}-tile", alone)
    try:
        futures = deque(pool.submit(work, index, partial(tick, index)) for index in range(count))
        for index in range(count):
            while iterations[index] < math.inf:
                if wait([futures[0]], 0.1).done:
                    iterations[index] = math.inf
                # How many iterations it takes is not known ahead, but 40 is usual.
                progress(float(np.tanh(iterations / 40).mean()))
            yield futures.popleft().result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def _gap(terminations: Sequence[Termination]) -> float | None:
    """That of the sum of the problems. 0 bounds one without a bound, unless it has no objective."""
    if any(termination.withdrawn for termination in terminations):
        return None
    bounds = [each.lower_bound for each in terminations if each.lower_bound is not None]
    objective = sum(each.objective for each in terminations)
    return float(relative_gap(objective, sum(bounds))) if bounds and objective < math.inf else None


def _merged_record(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """For channels that were restored apart: their mean figures, and the worst they reached."""
    if len(records) == 1:
        return records[0]
    fidelity = Counter(record["fidelity"] for record in records).most_common(1)[0][0]
    alike = [record for record in records if record["fidelity"] == fidelity]
    gaps = [record["gap"] for record in records]
    merged = {
        key: float(np.mean([r[key] for r in (records if key.endswith("share") else alike)]))
        if isinstance(value, float) and key not in ("gap", "points")
        else value
        for key, value in alike[0].items()
    }
    widths = [record["points"] for record in records if record["points"] is not None]
    return merged | {
        "points": float(np.mean(widths)) if widths else None,
        "lamps": any(record["lamps"] for record in records),
        "nonnegative": all(record["nonnegative"] for record in records),
        "iterations": max(record["iterations"] for record in records),
        "stop": min((record["stop"] for record in records), key=_STOPS.index),
        "gap": None if None in gaps else max(gaps),
        "notes": list(dict.fromkeys(note for record in records for note in record["notes"])),
        "evidence": None,
        "residual": max((r["residual"] for r in records), key=lambda each: each["correlation"]),
        "channels": list(records),
    }
