"""A PSF from beads or stars."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from tests.imaging.pictures import distance, spot
from vsmooth.errors import InputError
from vsmooth.imaging import psf
from vsmooth.imaging.psf.bead_averaging import measure_psf


def test_equal_beads_are_not_taken_for_clipped_ones():
    points = np.zeros((120, 120))
    points[20::40, 20::40] = 1
    found = measure_psf(ndimage.gaussian_filter(points, 1.5))
    assert distance(found.psf, psf.gaussian(15, 1.5)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_stars_are_averaged_without_the_clipped_the_crowded_and_the_odd(seed):
    rng, shape, sigmas = np.random.default_rng(seed), (300, 300), (1.3, 1.7)
    places = 30 + 60 * np.indices((5, 5)).reshape(2, -1).T + rng.uniform(-3, 3, (25, 2))
    fluxes = rng.uniform(2e4, 1e5, 25)
    fluxes[:2] = 1e7
    places[2:4] = places[4] + (6, 5), places[5] + (2, 1.5)
    fluxes[3] = fluxes[5]
    sky = 200 + np.linspace(0, 100, 300)
    light = sky + sum(f * spot(shape, p, sigmas) for f, p in zip(fluxes, places, strict=True))
    light[[7, 122], [99, 62]] += 2e4
    image = rng.poisson(light).clip(0, 65535).astype(np.uint16)
    found = measure_psf(image, 65535)
    assert distance(found.psf, spot((31, 31), (15, 15), sigmas)) < 0.015
    assert_allclose(found.widths, 2.355 * np.array(sigmas), rtol=0.04)
    assert {"clipped": 2, "hot pixels": 2}.items() <= found.rejected.items()
    assert "crowded" in found.rejected
    used = np.linalg.norm(found.positions[:, None] - places, axis=2).argmin(axis=1)
    assert len(used) >= 18
    assert used.min() == 6


def test_cosmic_rays_and_a_hot_pixel_leave_a_lone_bead(rng):
    image = rng.poisson(100 + 1e5 * spot((96, 96), (48, 48), (1.5, 1.5)))
    image[[5, 15, 85], 10:14] += 20000
    image[44, 54] += 50000
    found = measure_psf(image)
    assert found.rejected == {"hot pixels": 4}
    assert distance(found.psf, psf.gaussian(15, 1.5)) < 0.02


@pytest.mark.parametrize(
    ("reason", "flux", "place"),
    [
        ("faint", 900, (90, 90)),
        ("at the edge", 1e5, (3, 90)),
        ("beside missing pixels", 1e5, (30, 90)),
    ],
)
def test_a_source_that_is_left_out_is_counted(reason, flux, place, rng):
    good = sum(spot((120, 120), at, (1.5, 1.5)) for at in [(30, 30), (90, 30)])
    image = rng.poisson(100 + 1e5 * good + flux * spot((120, 120), place, (1.5, 1.5))).astype(float)
    image[30, 96] = np.nan
    assert measure_psf(image).rejected == {reason: 1}


def test_beads_in_a_stack_give_a_3d_psf(rng):
    shape, sigmas = (32, 120, 120), (2.5, 1.2, 1.2)
    across = 20 + 40 * np.indices((3, 3)).reshape(2, -1).T
    places = np.c_[np.full(9, 16), across] + rng.uniform(-2, 2, (9, 3))
    stack = rng.poisson(100 + 3e5 * sum(spot(shape, place, sigmas) for place in places))
    found = measure_psf(stack)
    assert len(found.positions) >= 7
    assert distance(found.psf, spot((25, 21, 21), (12, 10, 10), sigmas)) < 0.02


def test_without_a_bead_there_is_no_psf(rng):
    for image in (rng.normal(100, 5, (64, 64)), np.zeros((64, 64)), np.full((20, 20), np.nan)):
        with pytest.raises(InputError, match="bead"):
            measure_psf(image)
    with pytest.raises(InputError, match="1 clipped"):
        measure_psf(np.minimum(1e5 * spot((64, 64), (30, 30), (2, 2)), 255), 255)
