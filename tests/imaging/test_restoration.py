"""What people bring, generated: each case with the exact kernel and no option."""

import io

import numpy as np
import pytest
from PIL import Image
from skimage import data

from benchmarks import scenes
from benchmarks.captures import photon_gain
from benchmarks.common import PAPER_BLUR, grey_square, observe, psnr
from vsmooth import deblur
from vsmooth.imaging import gamma, psf, restoration, tiles

pytestmark = pytest.mark.filterwarnings("ignore::vsmooth.InputWarning")
CAMERA, SHAKE = grey_square("camera"), scenes.shake(21, 1)


def eight_bit(values):
    return np.uint8(255 * np.clip(values, 0, 1) + 0.5)


@pytest.mark.parametrize("sigma", [0.5, 2])
def test_stars_are_no_impulses_and_keep_their_flux(sigma):
    random, sky = np.random.default_rng(0), np.full((256, 256), 100.0)
    places = 32 * np.argwhere(np.ones((5, 8))) + random.integers(12, 20, (40, 2))
    sky[tuple(places.T)] += 4000
    kernel = psf.gaussian(13, sigma)
    result = deblur(random.poisson(observe(sky, kernel, 0)).astype(np.uint16), kernel)
    fluxes = [(result.image[i - 7 : i + 8, j - 7 : j + 8] - 100).sum() for i, j in places]
    assert result.record["impulse_share"] == 0
    assert np.mean(fluxes) == pytest.approx(4000, rel=0.05)


def test_a_very_bright_spot_keeps_its_flux():
    sky, kernel = np.full((48, 48), 100.0), psf.gaussian(17, 2)
    sky[24, 24] += 600_000
    counts = np.random.default_rng(0).poisson(observe(sky, kernel, 0)).astype(np.uint16)
    x = deblur(counts, kernel, fidelity="poisson", gain=1, offset=0).image
    assert (x[16:33, 16:33] - 100).sum() == pytest.approx(600_000, rel=0.02)


def test_a_sharp_noisy_picture_is_not_taken_for_impulses():
    kernel = psf.gaussian(5, 0.4)
    b = observe(CAMERA, kernel, 8 / 255)
    result = deblur(b, kernel)
    assert result.record["fidelity"] == "l2"
    assert psnr(result.image, CAMERA) > psnr(b, CAMERA) + 3.4


def test_many_impulses_are_masked():
    result = deblur(observe(CAMERA, impulse=0.3), PAPER_BLUR)
    assert result.record["impulse_share"] == pytest.approx(0.3, abs=0.01)
    assert psnr(result.image, CAMERA) > 28.51 + 2


def test_a_few_hot_pixels_are_masked_and_change_no_choice():
    b = observe(CAMERA)
    clean = deblur(b, PAPER_BLUR)
    b[200::20, 20::50] = 3.0
    result = deblur(b, PAPER_BLUR)
    assert (result.record["fidelity"], result.record["impulse_share"]) == ("l2", 15 / b.size)
    assert psnr(result.image, CAMERA) > psnr(clean.image, CAMERA) - 0.1


@pytest.mark.parametrize("flaw", ["cosmic ray", "sentinel", "pedestal"])
def test_a_few_wild_values_or_a_pedestal_leave_the_rest_as_it_was(flaw):
    b = observe(CAMERA[:128], kernel := psf.gaussian(9, 2), 0.01)
    clean, pedestal = deblur(b, kernel).image, 1e6 * (flaw == "pedestal")
    if flaw == "cosmic ray":
        b[60, 70:72] = b[20, 30:33] = 60
    elif flaw == "sentinel":
        b[60, 70] = -9999
    x = deblur(b + pedestal, kernel).image - pedestal
    assert psnr(x, CAMERA[:128]) > psnr(clean, CAMERA[:128]) - 0.2


def test_nan_is_unobserved_like_a_mask_and_nothing_is_negative():
    _, counts = scenes.photons(scenes.stars(3)[:96, :96], kernel := psf.gaussian(9, 1.2), 3000)
    holes, mask = counts.astype(np.float32), np.ones(counts.shape, bool)
    holes[10:13, 50] = np.nan
    mask[10:13, 50] = False
    x = deblur(holes, kernel).image
    assert x.min() >= 0
    np.testing.assert_array_equal(x, deblur(np.nan_to_num(holes, nan=7e4), kernel, mask=mask).image)
    assert deblur(holes, kernel, allow_negative=True, fidelity="l2", points=False).image.min() < 0


@pytest.mark.parametrize("truth", [CAMERA, scenes.clouds(7, 12)], ids=["camera", "smooth"])
def test_photon_counts_beat_richardson_lucy_stopped_against_the_truth(truth):
    assert photon_gain(truth, psf.gaussian(13, 2), 30) > 0


def test_a_cameras_gain_and_offset_are_found():
    _, counts = scenes.photons(CAMERA, kernel := psf.gaussian(9, 2), 300)
    record = deblur(4 * counts + 400, kernel).record
    assert record["fidelity"] == "poisson"
    assert record["gain"] == pytest.approx(4, rel=0.15)
    assert record["offset"] == pytest.approx(400, abs=30)


@pytest.mark.parametrize("flaw", ["correlated noise", "wrong kernel"])
def test_a_real_cameras_flaws_raise_the_weight(flaw):
    if flaw == "wrong kernel":
        b = observe(CAMERA, scenes.miscalibrated(SHAKE, 0.3), 1e-3)
    else:
        b = observe(CAMERA, SHAKE, 0) + scenes.correlated(CAMERA.shape, 0.01, 1)
    result = deblur(b, SHAKE)
    assert result.weight > 10 * deblur(observe(CAMERA, SHAKE), SHAKE, iterations=1).weight
    assert psnr(result.image, CAMERA) > 29


def test_a_photograph_is_restored_in_linear_light():
    b = eight_bit(gamma.encode(observe(gamma.decode(CAMERA, "srgb"), SHAKE, 0), "srgb"))
    right, wrong = (psnr(deblur(b, SHAKE, gamma=g).image / 255, CAMERA) for g in ("srgb", "none"))
    assert right > max(29.5, wrong + 8)


def test_clipped_lamps_do_not_ring():
    scene = 0.8 * CAMERA
    for i, j in np.random.default_rng(0).integers(20, 236, (8, 2)):
        scene[i - 2 : i + 3, j - 2 : j + 3] = 10
    result = deblur(np.minimum(observe(scene, kernel := psf.disk(5), 2e-3), 1), kernel)
    assert result.record["clipped_share"] == pytest.approx(0.02, abs=0.006)
    assert psnr(np.minimum(result.image, 1), np.minimum(scene, 1)) > 26.5


def test_compression_is_noticed_in_the_pixels_alone():
    file, kernel = io.BytesIO(), psf.gaussian(9, 2)
    Image.fromarray(eight_bit(observe(CAMERA, kernel, 2e-3))).save(file, "jpeg", quality=75)
    assert psnr(deblur(np.array(Image.open(file)), kernel).image / 255, CAMERA) > 27.8


def test_colours_share_their_edges_and_may_each_have_a_kernel():
    truth = np.moveaxis(data.astronaut()[40:296:2, 130:386:2] / 255, 2, 0)
    kernels = [psf.disk(2), psf.disk(3), psf.gaussian(9, 2)]
    b = np.array(list(map(scenes.blurred, truth, kernels)))
    b += np.random.default_rng(0).normal(0, 0.01, b.shape)
    coupled, apart = (
        deblur(b, kernels, channel_axis=0, colour=c, second_order=0) for c in (None, False)
    )
    assert len(apart.record["channels"]) == 3
    assert psnr(coupled.image, truth) > psnr(apart.image, truth) + 0.5
    assert psnr(deblur(b, kernels, channel_axis=0).image, truth) > 26


def test_a_stack_is_restored_in_three_dimensions():
    kernel = scenes.bell((15, 7, 7), (3, 1, 1))
    truth, counts = scenes.photons(scenes.filaments((24, 48, 48), 5), kernel, 300)
    volume = deblur(counts, kernel, spacing=(2, 1, 1)).image
    planes = deblur(counts, kernel.sum(axis=0)).image
    assert psnr(volume, truth) > psnr(planes, truth) + 2
    assert volume.sum() == pytest.approx(counts.sum(), rel=0.03)


def test_a_large_stack_stops_once_settled_and_claims_no_gap(monkeypatch):
    kernel = scenes.bell((9, 7, 7), (2, 1, 1))
    truth, counts = scenes.photons(scenes.filaments((20, 40, 40), 2), kernel, 300)
    monkeypatch.setattr(restoration, "_LARGE_VOLUME", 1000)
    settled, proven = (deblur(counts, kernel, tolerance=t) for t in (None, 0.01))
    assert (settled.record["stop"], settled.gap) == ("settled", None)
    assert proven.gap <= 0.01
    assert psnr(settled.image, truth) > psnr(proven.image, truth) - 0.3


def test_tiles_leave_no_seam(monkeypatch):
    truth, kernel = data.camera() / 255, np.pad(scenes.shake(15, 3), (0, 8))
    b = observe(truth, kernel, 3e-3)
    whole = deblur(b, kernel)
    for name in ("WHOLE", "QUICK", "LARGEST"):
        monkeypatch.setattr(tiles, name, 100_000)
    done = []
    tiled = deblur(b, kernel, progress=lambda share, total: done.append(share / total))
    assert (whole.record["tiles"], tiled.record["tiles"]) == (1, 4)
    assert done == sorted(done)
    # This kernel is off centre, so the outermost rows and columns were hardly observed.
    tiled, whole, truth = (x[8:-8, 8:-8] for x in (tiled.image, whole.image, truth))
    assert psnr(tiled, truth) == pytest.approx(psnr(whole, truth), abs=0.05)
    difference, error = (tiled - whole) ** 2, (truth - whole) ** 2
    for axis in (0, 1):
        assert difference.mean(axis).max() < error.mean() / 20
