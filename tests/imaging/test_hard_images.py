"""Inputs on which fixed rules go wrong, each with the true kernel and no option."""

import numpy as np
import pytest
import tifffile

from benchmarks import hard_images, scenes
from benchmarks.captures import photon_gain
from benchmarks.common import grey_square, observe
from vsmooth import InputError, InputWarning, deblur
from vsmooth.imaging import psf, restoration

pytestmark = pytest.mark.filterwarnings("ignore::vsmooth.InputWarning")
BELL = hard_images.BELL


def test_a_thin_widefield_stack_is_restored_near_its_best_weight():
    gain, loss = hard_images.widefield(2, 28, iterations=60)
    assert gain > 1
    assert loss < 1.5


def test_the_stars_of_a_crowded_field_stay(third_party):
    lost, count = hard_images.vanished_stars(third_party("astronomy/2mass-k.fits").parent, 128)
    assert lost < count / 10


def test_striations_gain_contrast(third_party):
    assert hard_images.striations(third_party("microscope/celegans.tif").parent) > 1


def test_a_shaken_colour_photograph_is_near_its_best_weight():
    assert hard_images.shaken_colours("coffee", 1, 160) < 0.5


@pytest.mark.parametrize("saturation", [None, 60_000])
def test_saturated_stars_under_a_flat_field_hide_no_others(saturation):
    kept, noise = hard_images.flat_fielded_stars(1, saturation=saturation, iterations=100)
    assert kept >= 52
    assert noise == pytest.approx(27, rel=0.3)


def test_a_corner_of_zeros_is_unobserved():
    with pytest.warns(InputWarning, match="zeros that fill"):
        assert hard_images.zero_corner("coffee", 1) < 1


@pytest.mark.parametrize("defect", ["star", "column"])
def test_a_local_defect_has_a_local_effect(defect):
    loss, fidelity = hard_images.local_defect("coffee", defect, 1)
    assert (loss < 0.3, fidelity) == (True, "l2")


def test_clipped_lamps_are_gathered():
    # Total variation alone has 24.8 dB.
    assert hard_images.lamps("coins", 2) > 33


def test_the_command_says_that_it_found_lamps(cli):
    _, b, kernel = hard_images.lamp_scene("coins", 2)
    tifffile.imwrite("in.tif", b)
    np.save("psf.npy", kernel)
    line = "deblur", "in.tif", "--psf", "psf.npy", "-o", "out.tif", "--iterations", 5
    assert "a layer for clipped lamps" in cli(*line, "--weight", 1e-3).stdout


@pytest.mark.parametrize("scene", ["page", "sky"])
def test_a_clipped_page_or_sky_is_no_lamp(scene):
    pictures = {"page": 1.15 * (grey_square("text") > 0.35), "sky": 1.6 * grey_square("camera")}
    b = hard_images.eight_bits(observe(pictures[scene][32:160, 64:192], BELL, 4e-3))
    record = deblur(b, BELL, 1e-4, iterations=1).record
    assert (record["clipped_share"] > 0.1, record["lamps"]) == (True, False)


def test_dense_impulses_make_no_plateaus(rng):
    b = observe(grey_square("camera")[32:160, 64:192], BELL, 5e-3)
    b = np.where(rng.random(b.shape) < 0.1, rng.random(b.shape), b)
    record = deblur(b, BELL, 0.01, iterations=1).record
    assert (record["fidelity"], record["plateau_share"]) == ("l1", 0)


@pytest.mark.parametrize("peak", [10, 1000])
@pytest.mark.parametrize("name", ["stars on a black sky", "spots of three sizes", "threads"])
def test_small_objects_beside_richardson_lucy_stopped_against_the_truth(name, peak):
    truth = scenes.small_objects(1)[name][:144, :144]
    assert photon_gain(truth, psf.gaussian(13, 2), peak) > -1.5


def test_a_volume_with_a_kernel_as_large_stops_once_settled(monkeypatch):
    monkeypatch.setattr(restoration, "_LARGE_PSF", 1000)
    kernel = scenes.bell((21, 33, 33), (2, 1, 1)) + 0.1 * scenes.bell((21, 33, 33), (6, 8, 8))
    truth, counts = scenes.photons(scenes.filaments((21, 33, 33), 2), kernel / 1.1, 300)
    result = deblur(counts, kernel)
    assert (result.record["stop"], result.record["iterations"] < 100) == ("settled", True)
    assert np.linalg.norm(result.image - truth) < 0.8 * np.linalg.norm(counts - truth)


@pytest.mark.parametrize("kernel", [BELL, psf.disk(4)], ids=["bell", "disk"])
def test_what_the_blur_can_give_is_no_defect(kernel):
    scene = np.zeros((96, 96))
    scene[30:70, 30:70], scene[:, 80] = 0.8, 0.5
    blurred = scenes.blurred(scene, kernel)
    for b in (
        hard_images.eight_bits(blurred),
        np.random.default_rng(0).poisson(50 * blurred.clip(0)),
    ):
        record = deblur(b, kernel, 1e-3, iterations=1).record
        assert (
            record["plateau_share"] == record["bad_line_share"] == record["unobserved_share"] == 0
        )


def test_the_evidence_is_recorded_and_like_repeats_its_choice():
    b = observe(scenes.clouds(1, 8)[:128, :128], BELL, 0.05)
    result = deblur(b, BELL)
    evidence = result.record["evidence"]
    best = min(row["score"] for row in evidence["weights"])
    (chosen,) = (row for row in evidence["weights"] if row["weight"] == result.weight)
    assert best <= chosen["score"] <= best + chosen["standard_error"]
    # Where the noise outweighs the detail, the error at hidden pixels is that of the noise.
    assert best == pytest.approx(0.05, rel=0.1)
    assert result.record["second_order"] == 8
    again = deblur(b, BELL, like=result.record)
    assert again.record["evidence"] is None
    np.testing.assert_allclose(again.image, result.image, rtol=1e-5)
    for options in ({"like": {"weight": 1}}, {"saturation": -5}, {"second_order": -1}):
        with pytest.raises(InputError, match=next(iter(options))):
            deblur(b, BELL, **options)


def test_a_kernel_that_the_image_does_not_have_gets_a_note():
    with pytest.warns(InputWarning, match="residual is not noise.*kernel"):
        deblur(
            observe(grey_square("coins")[:128], psf.gaussian(5, 0.8), 3e-3),
            psf.disk(5),
            iterations=5,
        )


def test_psf_auto_refuses_what_the_evidence_does_not_support(cli, third_party):
    stack = tifffile.imread(third_party("microscope/nucleus.tif"))
    tifffile.imwrite("in.tif", stack[::3], imagej=True, metadata={"axes": "ZYX"})
    line = "deblur", "in.tif", "--psf", "auto", "-o", "out.tif", "--iterations", 5
    assert "no better than no deblurring" in cli.error(*line)


def test_a_batch_can_share_its_first_choice_and_the_report_shows_the_evidence(cli):
    for name, noise in (("a.npy", 2e-3), ("b.npy", 2e-2)):
        np.save(name, observe(grey_square("coins")[:96, :96], BELL, noise))
    line = "deblur", "a.npy", "b.npy", "--psf", "gaussian:11,1.5", "-o", "out", "--iterations", 5
    first, second = cli.json(*line, "--report", "out.html")["images"]
    assert second["weight"] > 4 * first["weight"]
    with open("out.html", encoding="utf-8") as page:  # noqa: PTH123
        assert page.read().count("<circle") == sum(
            len(r["evidence"]["weights"]) for r in (first, second)
        )
    shared = cli.json(*line, "--same-choice")["images"]
    assert [(row["status"], row["weight"]) for row in shared] == [("restored", first["weight"])] * 2
