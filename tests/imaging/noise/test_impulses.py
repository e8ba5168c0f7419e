"""What the impulse detector masks, and what it must leave."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import scenes
from benchmarks.common import grey_square, observe
from vsmooth.imaging import psf
from vsmooth.imaging.noise.impulses import ImpulseDetector

PICTURE = grey_square("coins")[:128, :128]
KERNELS = {
    "bell": psf.gaussian(9, 1),
    "disk": psf.disk(4),
    "shake": scenes.shake(15, 1),
    "trail": psf.motion(13, 20),
}
each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=list(KERNELS))


def detect(values, kernel, step=0.0):
    detector = ImpulseDetector.calibrated(values[None], kernel, step)
    return detector.find(values), detector.dense


def binned(fine):
    return fine.reshape(len(fine) // 4, 4, -1, 4).sum(axis=(1, 3))


@pytest.mark.parametrize("hot_share", [0, 0.005])
@pytest.mark.parametrize(("sigma", "length"), [(0.35, 1), (0.5, 1), (1.5, 1), (0.1, 40), (0.4, 40)])
def test_stars_between_pixels_stay_even_if_undersampled_or_trailed(sigma, length, hot_share):
    random, sky, point = np.random.default_rng(0), np.zeros((512, 512)), np.zeros((76, 76))
    sky[tuple(random.integers(40, 472, (2, 40)))], point[38, 38] = np.geomspace(1e2, 3e5, 40), 1
    light, kernel = (
        binned(ndimage.gaussian_filter(scenes.blurred(x, psf.motion(length, 20)), 4 * sigma))
        for x in (sky, point)
    )
    hot = random.random(light.shape) < hot_share
    found, dense = detect(random.poisson(light.clip(0) + 100) + 2e4 * hot, kernel, 1.0)
    assert not found[~hot & (light > 50)].any()
    assert dense == hot.any()
    assert found[hot].sum() >= 0.8 * hot.sum()


@pytest.mark.parametrize("kernel", [psf.gaussian(5, 0.4), psf.gaussian(7, 0.7), psf.motion(9, 0)])
@pytest.mark.parametrize("name", ["grass", "text"])
def test_fine_texture_under_a_narrow_blur_stays(name, kernel):
    assert not detect(observe(grey_square(name), kernel), kernel)[0].any()


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_thin_line_along_a_row_stays(sigma):
    scene, kernel = np.full((64, 64), 0.1), psf.gaussian(13, sigma)
    scene[20], scene[:, 40] = 1, 1
    assert not detect(observe(scene, kernel), kernel)[0].any()


@each_kernel
@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1e-9, 0), (6e4, 1e6)])
def test_hot_pixels_and_sentinels_are_found_in_any_unit(kernel, scale, zero):
    clean = observe(PICTURE, kernel, 3e-3)
    for wild in (3, -9999):
        values = clean.copy()
        values[[0, 30, 64, 127], [0, 90, 64, 50]] = wild
        found, dense = detect(scale * values + zero, kernel)
        np.testing.assert_array_equal(found, values != clean)
        assert not dense


@pytest.mark.parametrize("name", ["bell", "disk"])
def test_cosmic_rays_of_two_or_three_pixels_are_found(name):
    values = observe(PICTURE, KERNELS[name], 3e-3)
    values[20, 30:33] = values[[70, 71], [50, 51]] = 9
    np.testing.assert_array_equal(detect(values, KERNELS[name])[0], values == 9)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("kernel", [*KERNELS.values(), psf.gaussian(5, 0.5)])
def test_salt_and_pepper_is_found(kernel, share):
    values = observe(PICTURE, kernel, 3e-3, share)
    found, dense = detect(values, kernel)
    assert dense
    assert np.mean(found != np.isin(values, (0, 1))) < share / 50


@each_kernel
@pytest.mark.parametrize("share", [0.02, 0.3])
def test_impulses_of_random_value_are_found_unless_they_resemble_the_scene(kernel, share):
    random, clean = np.random.default_rng(0), observe(PICTURE, kernel, 3e-3)
    values = np.where(random.random(clean.shape) < share, random.random(clean.shape), clean)
    found, dense = detect(values, kernel)
    assert dense
    assert found[np.abs(values - clean) > 0.25].mean() > 0.85
    assert found[values == clean].mean() < 0.005


def test_a_picture_that_is_clipped_at_both_ends_has_no_salt_and_pepper():
    kernel = KERNELS["bell"]
    assert not detect(np.clip(4 * observe(PICTURE, kernel) - 1.2, 0, 1), kernel)[1]


@pytest.mark.parametrize("shape", [(50,), (1, 50), (3, 3), (40, 40), (6, 20, 20)], ids=str)
def test_blank_and_thin_arrays_have_no_impulses(shape):
    kernel = scenes.bell([min(n, 3) for n in shape], [1] * len(shape))
    found, dense = detect(np.full(shape, 7.0), kernel)
    assert (found.shape, found.any(), dense) == (shape, False, False)
