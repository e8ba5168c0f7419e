"""Stars and beads: when they get a layer of their own, and what becomes of their light."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks import scenes
from benchmarks.captures import photon_gain
from benchmarks.common import grey_square, observe, psnr
from vsmooth import InputWarning, deblur
from vsmooth.imaging import psf, tiles
from vsmooth.imaging.psf.preprocessing import binned

pytestmark = pytest.mark.filterwarnings("ignore::vsmooth.InputWarning")
BLUR = psf.gaussian(11, 1.5)
# Seen through BLUR, a point of this flux stands out from a sky of 100 by one standard deviation.
FAINT = 10 / np.linalg.norm(BLUR)


def field(fluxes, kernel=BLUR, seed=0):
    """Counts of 25 stars on a sky of 100, and the stars' places."""
    random, sky = np.random.default_rng(seed), np.full((120, 120), 100.0)
    places = 24 * np.argwhere(np.ones((5, 5))) + random.integers(10, 14, (25, 2))
    sky[tuple(places.T)] += np.resize(fluxes, 25)
    return random.poisson(scenes.blurred(sky, kernel)), places


def apertures(x, places):
    return np.array([x[i - 4 : i + 5, j - 4 : j + 5].sum() for i, j in places])


def empty_sky(x, places):
    between = np.ones(x.shape)
    between[tuple(places.T)] = 0
    return x[ndimage.minimum_filter(between, 11) > 0]


def width_found(b, kernel):
    return deblur(b, kernel, 1.0, iterations=1).record["points"]


@pytest.mark.parametrize(
    "kernel", [BLUR, psf.disk(3), scenes.shake(15, 4)], ids=["bell", "disk", "shake"]
)
def test_the_layer_is_for_bright_points_alone(kernel):
    stars = scenes.stars(11)
    discs = ndimage.convolve(1.0 * (stars > 0.3), psf.disk(4) / psf.disk(4).max())
    others = [grey_square("camera"), scenes.threads(11), 3 - stars, discs + 0.05]
    assert width_found(observe(stars, kernel), kernel) < 0.3
    assert [width_found(observe(scene, kernel), kernel) for scene in others] == [None] * 4


@pytest.mark.parametrize("width", [1.0, 1.8])
def test_spots_keep_their_width(width):
    truth, counts = scenes.photons(scenes.spots(12, 200, width)[:128] + 0.002, BLUR, 500)
    result = deblur(counts, BLUR)
    assert result.record["points"] == pytest.approx(width, rel=0.2)
    assert psnr(result.image, truth) > psnr(deblur(counts, BLUR, points=False).image, truth) + 3


@pytest.mark.parametrize("clearness", [15, 100, 3000])
def test_faint_and_bright_stars_keep_their_flux_on_a_smooth_sky(clearness):
    counts, places = field([clearness * FAINT])
    x = deblur(counts, BLUR).image - 100
    assert apertures(x, places).mean() == pytest.approx(clearness * FAINT, rel=0.05)
    assert empty_sky(x, places).std() < 10 / 3


def test_faint_stars_beside_bright_ones_keep_their_flux_and_noise_makes_no_stars():
    counts, places = field(FAINT * np.array([15, 15, 300]))
    x = deblur(counts, BLUR).image - 100
    faint = np.delete(apertures(x, places), np.s_[2::3])
    assert faint.mean() == pytest.approx(15 * FAINT, rel=0.05)
    assert empty_sky(x, places).max() < FAINT


@pytest.mark.parametrize(("peak", "lead"), [(10, -1), (1000, 3)])
def test_stars_beside_richardson_lucy_stopped_against_the_truth(peak, lead):
    assert photon_gain(scenes.stars(7), psf.gaussian(13, 2), peak) > lead


Y, X = np.mgrid[-60:60, -60:60]
EXTENDED = {
    "galaxy": 1500 * np.exp(-np.hypot(X / 12, Y / 8)),
    "ring": 150.0 * (abs(np.hypot(X, Y) - 30) < 3),
    "threads": 400 * scenes.threads(3)[:120, :120],
    "moon": 3000 * (np.hypot(X, Y) < 25) * scenes.clouds(3, 2)[:120, :120] ** 0.3,
    "gradient": 2.0 * (X + 60),
}


@pytest.mark.parametrize("name", EXTENDED)
def test_extended_light_among_stars_is_not_broken_into_more_stars(name):
    stars, smooth = np.zeros(X.shape), 100 + EXTENDED[name]
    stars[12::48, 12::24] = 500 * FAINT
    counts = np.random.default_rng(0).poisson(scenes.blurred(smooth + stars, BLUR))
    x = deblur(counts, BLUR, points=True, iterations=100).image
    away = ndimage.maximum_filter(stars, 13) == 0
    assert (x - smooth)[away].std() < (counts - smooth)[away].std()


@pytest.mark.parametrize("flux", [1.5e6, 3e7])
def test_a_saturated_star_does_not_hide_the_faint_ones(flux, rng):
    scene, places = np.full((120, 144), 100.0), 24 * np.argwhere(np.ones((5, 5))) + 12
    scene[tuple(places.T)], scene[60, 130] = 100 + 20 * FAINT, flux
    b = np.clip(rng.normal(scenes.blurred(scene, BLUR), 10), 0, 65535).astype(np.uint16)
    result = deblur(b, BLUR, iterations=100)
    assert 65535 * result.record["noise"] == pytest.approx(10, rel=0.3)
    assert apertures(result.image - 100, places).mean() == pytest.approx(20 * FAINT, rel=0.1)


@pytest.mark.parametrize("flaw", ["masked column", "hot pixels"])
def test_flawed_pixels_do_not_cost_the_stars_their_layer(flaw, rng):
    counts, places = field([300 * FAINT])
    mask = np.ones(counts.shape, bool)
    if flaw == "hot pixels":
        counts += 3000 * (rng.random(counts.shape) < 0.002)
    else:
        mask[:, 48] = False
    result = deblur(counts, BLUR, mask=mask, iterations=60)
    assert (result.record["fidelity"] == "l1") == (flaw == "hot pixels")
    assert np.median(result.image[tuple(places.T)]) > 0.8 * 300 * FAINT


def test_a_layer_that_is_asked_for_leaves_a_photograph_whole():
    b = observe(truth := grey_square("camera")[100:196, 20:116], BLUR, 5e-3)
    assert psnr(deblur(b, BLUR, points=True, iterations=100).image, truth) > psnr(b, truth)


def test_bright_stars_that_fit_badly_do_not_cost_the_faint_ones(third_party):
    from astropy.io import fits

    b, kernel = (
        fits.getdata(third_party(f"astronomy/spitzer{name}.fits")).astype(float)
        for name in ("", "-psf-oversampled")
    )
    b = np.nan_to_num(b[160:320, :200], nan=b[0, 0])
    x = deblur(b, binned(kernel, 4), iterations=40).image
    before, after = (each - ndimage.median_filter(each, 9) for each in (b, x))
    faint = (b == ndimage.maximum_filter(b, 3)) & (before > 4) & (before < 8)
    assert np.mean(ndimage.maximum_filter(after, 3)[faint] > before[faint] / 2) > 0.9


def test_trailed_stars_are_gathered_into_points():
    counts, places = field([300 * FAINT], trail := psf.motion(13, 20))
    assert deblur(counts, trail).image[tuple(places.T)].min() > 0.8 * 300 * FAINT


def test_stars_are_seen_on_a_steep_sky():
    assert width_found(field([100 * FAINT])[0] + 8.0 * (X + 60), BLUR) is not None


def test_a_kernel_that_is_too_wide_digs_no_moat():
    counts, _ = field([3000 * FAINT])
    wide = psf.gaussian(11, 1.65)
    assert deblur(counts, wide, iterations=60).image.min() > 85


@pytest.mark.parametrize(("scale", "zero"), [(1, -100), (1e-12, 900), (3e9, -100)])
def test_units_and_a_subtracted_sky_change_nothing(scale, zero):
    counts, _ = field(FAINT * np.array([20, 100, 400]))
    plain, moved = deblur(1.0 * counts, BLUR), deblur(scale * (counts + float(zero)), BLUR)
    np.testing.assert_allclose(moved.image / scale - zero, plain.image, rtol=0.05, atol=10)
    assert moved.record["nonnegative"] == (zero > 0)


def test_without_the_layer_a_subtracted_sky_gets_a_note_about_rings():
    counts, _ = field([500 * FAINT])
    with pytest.warns(InputWarning, match="give --points"):
        deblur(counts - 100.0, BLUR, iterations=60, points=False)


def test_the_reported_weight_gives_the_same_result_and_a_larger_one_fewer_specks():
    counts, _ = field([100 * FAINT])
    chosen = deblur(counts, BLUR)
    same, smoother = (deblur(counts, BLUR, f * chosen.weight).image for f in (1, 2))
    np.testing.assert_allclose(same, chosen.image, rtol=1e-4)
    assert np.count_nonzero(smoother > 110) < np.count_nonzero(chosen.image > 110)


def test_stars_keep_their_colours_and_places_under_kernels_off_centre():
    kernels = [np.pad(psf.gaussian(9, sigma), (0, 4)) for sigma in (1, 1.3, 1.6)]
    shares = [1, 0.5, 0.25]
    counts = [field([4e4 * s], k, 0)[0] for s, k in zip(shares, kernels, strict=True)]
    result, places = deblur(np.array(counts), kernels, channel_axis=0), field([1])[1]
    for x, share in zip(result.image - 100, shares, strict=True):
        np.testing.assert_allclose(apertures(x, places), 4e4 * share, rtol=0.05)
        assert x[tuple(places.T)].mean() > 0.7 * 4e4 * share


def test_beads_in_a_volume_get_the_layer_when_asked(rng):
    scene, kernel = np.full((20, 40, 40), 0.002), scenes.bell((11, 7, 7), (2, 1, 1))
    scene[tuple(rng.integers(3, 17, (3, 12)) * [[1], [2], [2]])] = 1
    truth, counts = scenes.photons(scene, kernel, 300)
    plain, layered = (deblur(counts, kernel, points=p, iterations=80) for p in (None, True))
    assert plain.record["points"] is None
    assert psnr(layered.image, truth) > psnr(plain.image, truth) + 3


def test_tiles_keep_the_stars_on_their_seams(monkeypatch):
    truth, counts = scenes.photons(scenes.spots(13, 600) + 0.01, BLUR, 1000)
    whole = deblur(counts, BLUR)
    for name in ("WHOLE", "QUICK", "LARGEST"):
        monkeypatch.setattr(tiles, name, 30_000)
    tiled = deblur(counts, BLUR)
    assert tiled.record["tiles"] >= 4
    assert np.abs(tiled.image - whole.image).sum() < 0.3 * np.abs(truth - whole.image).sum()


@pytest.mark.parametrize("shape", [(3, 3), (9, 200), (40, 40)], ids=str)
@pytest.mark.parametrize("level", [0, 7])
def test_a_blank_image_with_the_layer_stays_blank(shape, level):
    result = deblur(np.full(shape, level, np.uint8), psf.gaussian(3, 1), points=True)
    np.testing.assert_allclose(result.image, level, atol=0.01)


def test_the_command_says_whether_it_took_the_layer(cli):
    tifffile.imwrite("stars.tif", field([100 * FAINT])[0].astype(np.uint16))
    line = "deblur", "stars.tif", "--psf", "gaussian:11,1.5", "-o", "out.tif", "--iterations", 2
    assert "a layer of points" in cli(*line).stdout
    assert cli.json(*line, "--no-points")["points"] is None
