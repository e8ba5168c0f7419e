"""The gain and the offset of a camera, from the noise in one picture."""

import numpy as np
import pytest

from benchmarks import scenes
from benchmarks.common import grey_square, observe
from vsmooth.imaging import psf
from vsmooth.imaging.noise.photon_transfer import fit_gain, fit_offset
from vsmooth.imaging.noise.principal_components import estimate_noise

PICTURE, BLUR = grey_square("coffee"), psf.gaussian(13, 2)


def estimate(values):
    return estimate_noise(1.0 * values[None], np.ones((1, *values.shape), bool), 1e-5)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (4, 400), (1e-6, 1e-4)])
def test_photon_noise_gives_its_gain_and_offset(gain, offset):
    noise = estimate(gain * scenes.photons(PICTURE, BLUR, 300)[1].astype(float) + offset)
    assert fit_offset(noise) == pytest.approx(offset, rel=0.1)
    assert fit_gain(noise, offset) == pytest.approx(gain, rel=0.1)


@pytest.mark.parametrize("level", [1e-3, 1e-2])
def test_gaussian_noise_has_no_offset(level):
    assert fit_offset(estimate(observe(PICTURE, BLUR, level))) is None
