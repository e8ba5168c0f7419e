"""Notes on a restoration that its own evidence puts in doubt, each with the likely cause."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vsmooth.compute.arrays import Array
from vsmooth.imaging.channel_group import ChannelGroup
from vsmooth.imaging.functions import Observation

# Neighbours in a residual of white noise have a correlation of about 0, or less once it is fitted.
# Simulated captures gave under 0.1 with white noise, about 0.3 after JPEG and 0.75 with a wrong
# kernel.
_CORRELATED = 0.25
# In standard deviations, which noise does not reach.
_LIMIT = 5
# A result is suspect where it reaches this multiple of a negative lowest observed value: a
# round figure, far beyond what sharpened noise gives.
_UNDERSHOOT = 10


def residual_moments(observation: Observation, blurred: Array, noise: float) -> Array:
    """Sums over the fitted pixels: 1, the residual's square, and its products with itself and with
    a neighbour once it is limited, so that one bright star does not speak for the whole."""
    values, known, clipped = observation
    fitted = (known > 0) & ~clipped
    residual = np.where(fitted, values - blurred, 0)
    limited = np.clip(residual, -_LIMIT * noise, _LIMIT * noise)
    lines = [np.moveaxis(limited, axis, 0) for axis in range(1, residual.ndim)[-2:]]
    products = np.mean([np.sum(line[1:] * line[:-1], dtype=float) for line in lines])
    squares = (np.sum(each**2, dtype=float) for each in (residual, limited))
    return np.array([np.count_nonzero(fitted), *squares, products])


def notes(group: ChannelGroup, record: dict[str, Any], lowest: float | None) -> Iterator[str]:
    """`lowest` is the least restored value, unless negative ones were asked for."""
    if share := record["plateau_share"]:
        yield (
            f"flat tops in {100 * share:.2g} % of the pixels are taken as saturated; "
            "--saturation sets the level instead"
        )
    if share := record["bad_line_share"]:
        yield f"hot or dead lines in {100 * share:.2g} % of the pixels are taken as unobserved"
    evidence, residual = record["evidence"], record["residual"]
    is_structured = residual["correlation"] > _CORRELATED and residual["rms"] > record["noise"]
    low = min(channel.low for channel in group.ranges)
    if lowest is not None and lowest < _UNDERSHOOT * low < 0:
        yield (
            "x ≥ 0 was dropped because the image has negative values, and the result rings far "
            "below them; give --points for stars, or add back a dark level that was subtracted"
        )
    elif evidence and evidence["no_deblurring"]["score"] < min(
        row["score"] for row in evidence["weights"]
    ):
        yield (
            "the result predicts held-out pixels no better than no deblurring does: the kernel is "
            "probably too wide or not this image's, or the noise hides the blur; check the kernel "
            "or raise --weight"
        )
    if is_structured:
        cause = "the kernel is only roughly right, or neighbours share their noise"
        if not evidence:
            cause = f"the weight is too large, {cause}"
        elif group.step > 1:
            cause = "the image was compressed, or the kernel is only roughly right"
        yield (
            f"the residual is not noise (neighbours correlate by {residual['correlation']:.2f}): "
            f"probably {cause}; if the result rings, check the kernel or raise --weight"
        )
