"""A PSF from the blurred image alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data

from tests.imaging.pictures import jpeg, photograph
from vsmooth.imaging import psf
from vsmooth.imaging.psf.blind_estimation import estimate_blur


def estimate(pixels, **options):
    pixels = np.atleast_3d(pixels)
    return estimate_blur(pixels, np.ones(pixels.shape, bool), 255, **options)


@pytest.mark.parametrize(
    ("blur", "kind", "values", "quality"),
    [
        (psf.gaussian(19, 2.5), "gaussian", [2.5], None),
        (psf.gaussian(9, 4), "gaussian", [9, 4], None),
        (psf.disk(4.5), "disk", [4.5], 80),
        (psf.motion(17, 120), "motion", [17, 120], None),
        (psf.motion(55, 30), "motion", [55, 30], None),
        (psf.motion(4, 90), "motion", [4, 90], None),
        (psf.disk(25), "disk", [25], None),
    ],
)
def test_the_blur_is_found(blur, kind, values, quality):
    pixels = jpeg(photograph(blur), quality)[0] if quality else photograph(blur)
    found = estimate(pixels, is_jpeg=bool(quality))
    name, numbers = found.text.split(":")
    assert (found.verdict, name) == ("blurred", kind)
    assert_allclose(np.array(numbers.split(","), float)[-len(values) :], values, rtol=0.05)


def test_a_sharp_photograph_and_a_curved_shake_are_told_apart():
    assert estimate(data.coffee()).verdict == "sharp"
    turn, shake = np.linspace(0, 3.5, 200), np.zeros((21, 21))
    np.add.at(shake, (np.int_(10 + 7 * np.sin(turn)), np.int_(10 + 7 * np.cos(turn))), 1 / 200)
    assert estimate(photograph(shake)).verdict == "unknown"


def test_an_image_without_a_scene_is_left_alone(rng):
    assert estimate(np.full((64, 64), 77)).verdict == "sharp"
    assert estimate(rng.normal(100, 5, (300, 300))).verdict == "sharp"


def test_missing_pixels_are_not_looked_at():
    pixels = photograph(psf.disk(5))[..., None]
    observed = np.ones(pixels.shape, bool)
    observed[:, :250:7] = False
    found = estimate_blur(pixels * observed, observed, 255)
    assert found.verdict == "blurred"
    assert_allclose(float(found.text.removeprefix("disk:")), 5, rtol=0.05)


def test_a_texture_that_is_a_little_softer_in_one_direction_is_left_alone():
    assert estimate(data.grass()).verdict == "sharp"
