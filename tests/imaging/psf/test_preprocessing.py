"""A measured PSF is made fit for use, and a clean one is left alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from tests.imaging.pictures import distance, spot
from vsmooth.imaging import psf
from vsmooth.imaging.psf.preprocessing import binned, displacement, prepare

RADII = np.hypot(*np.mgrid[-20:21, -20:21]) + 1e-9
CLEAN = {
    **{f"gaussian {n},{s}": psf.gaussian(n, s) for n in (4, 9, 10, 31) for s in (0.5, 2, 4, 20)},
    **{f"motion {angle}": psf.motion(15, angle) for angle in (0, 30, 45, 135)},
    "disk": psf.disk(6),
    "ring": psf.disk(8) * (np.pad(psf.disk(5), 3) == 0),
    "box": np.ones((9, 9)),
    "double image": np.diag([1.0, 0, 0, 0, 0, 0, 1]),
    "vibration": np.diag(1 / np.sqrt(1 - np.linspace(-0.95, 0.95, 11) ** 2)),
    "long vibration": np.diag(1 / np.sqrt(1 - np.linspace(-0.99, 0.99, 15) ** 2)),
    "uneven box": 1 + np.random.default_rng(0).normal(0, 0.02, (7, 7)),
    "airy cut at its first ring": (special.j1(RADII / 1.5) / RADII)[13:-13, 13:-13] ** 2,
    "halo": 0.9 * psf.gaussian(31, 1) + 0.1 * psf.gaussian(31, 15),
    "airy": (special.j1(RADII) / RADII) ** 2,
    "moffat": (1 + RADII**2 / 9) ** -1.5,
    "volume": spot((9, 15, 15), (4, 7, 7), (3, 2, 2)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_psf_is_left_exactly_as_it_is(name):
    prepared, notes = prepare(CLEAN[name])
    assert_array_equal(prepared, CLEAN[name])
    assert notes == []


def test_a_curved_shake_from_corner_to_corner_is_left_as_it_is():
    shake = np.zeros((15, 15))
    shake[0], shake[:, -1] = 1, 1
    shake[0, 0] = shake[-1, -1] = 20
    assert_array_equal(prepare(shake)[0], shake)


@pytest.mark.parametrize("number", range(1, 9))
def test_a_measured_shake_is_left_as_it_is(number, third_party):
    shake = np.load(third_party(f"levin/kernel{number}.npy"))
    assert_array_equal(prepare(shake)[0], shake)


@pytest.mark.parametrize("name", ["gaussian 31,2", "gaussian 9,2", "airy", "volume", "motion 30"])
@pytest.mark.parametrize("more", [0, 1])
def test_an_origin_in_the_corner_is_moved(name, more):
    wide = np.pad(CLEAN[name], (8 + more, 8) if "motion" in name else (more, 0))
    prepared, notes = prepare(np.fft.ifftshift(wide))
    assert_array_equal(prepared, wide)
    assert "corner" in notes[0]


@pytest.mark.parametrize(
    ("shape", "place", "sigmas"),
    [
        ((15, 15), (7, 7), (2, 2)),
        ((64, 64), (25, 39), (1.5, 2)),
        ((21, 48, 48), (8, 30, 20), (3, 1.5, 1.5)),
    ],
)
def test_a_raw_bead_loses_its_offset_and_is_centred(shape, place, sigmas, rng):
    raw = (
        100
        + rng.poisson(4e4 * len(shape) ** 2 * spot(shape, place, sigmas))
        + rng.normal(0, 5, shape)
    )
    prepared, notes = prepare(np.rint(raw))
    assert "offset" in notes[0]
    assert prepared.min() >= 0
    assert distance(prepared, spot(shape, np.array(shape) // 2, sigmas)) < 0.04


@pytest.mark.parametrize("sigma", [0.3, 0.6, 2])
@pytest.mark.parametrize(("level", "hot", "noise"), [(100, 4000, 1), (-2, 0, 0.3), (100, 0, 0)])
def test_hot_pixels_and_any_offset_leave_the_bead(sigma, level, hot, noise, rng):
    bead = spot((33, 33), (16, 16), (sigma, sigma))
    raw = level + 2e4 * bead + rng.normal(0, noise, bead.shape)
    raw[3, 5] += hot * (1 + bead.max() * 10) * (sigma > 0.5)
    assert distance(prepare(raw)[0], bead) < 0.02


def test_an_offset_that_a_close_crop_hides_is_announced(rng):
    raw = rng.poisson(500 + 2.5e4 * spot((11, 11), (5, 5), (2, 2))).astype(float)
    prepared, (note,) = prepare(raw)
    assert prepared is raw
    assert "offset" in note


def test_a_shift_is_announced_in_the_direction_that_the_result_takes():
    low = spot((21, 21), (13, 8), (1, 1))
    prepared, (note,) = prepare(low)
    assert prepared is low
    assert "3 up, 2 right" in note
    assert_allclose(displacement(prepare(low, centre=True)[0]), 0, atol=1e-6)


@pytest.mark.parametrize("size", [4, 10, 64])
def test_centring_leaves_a_symmetric_psf_of_even_size(size):
    assert prepare(psf.gaussian(size, 0.5), centre=True)[1] == []


@pytest.mark.parametrize("factor", [2, 3, 4])
@pytest.mark.parametrize("size", [80, 81])
def test_binning_keeps_the_sum_and_the_centre(factor, size):
    fine = spot((size, size), (40, 40), (8, 6))
    coarse = binned(fine, factor)
    assert coarse.sum() == pytest.approx(fine.sum())
    assert_allclose(displacement(coarse), 0, atol=1e-3)
    sigmas = np.sqrt((np.array([8, 6]) / factor) ** 2 + 1 / 12)
    assert distance(coarse, spot((41, 41), (20, 20), sigmas)) < 0.01
