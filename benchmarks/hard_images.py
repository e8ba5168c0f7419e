"""`vsmooth.deblur` with the true kernel and no option, on inputs where fixed rules go wrong.

Each function makes one kind of input from a seed or a picture, and returns its figures. The tests
call them with those that `deblur` was developed on, and `main` with others.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal
from skimage import data, transform
from skimage.restoration import richardson_lucy

from benchmarks import scenes
from benchmarks.captures import photon_gain
from benchmarks.common import grey_square, medians, observe, psnr, show, timed
from vsmooth import InputWarning, deblur
from vsmooth.imaging import psf

BELL = psf.gaussian(11, 1.5)


def eight_bits(values):
    return np.uint8(255 * np.clip(values, 0, 1) + 0.5)


def below_best(truth, b, kernel, **options):
    """Our PSNR, and how far it is below that at the best weight, in steps of √2."""
    result = deblur(b, kernel, **options)
    scores = {0: psnr(result.image, truth)}
    while (best := max(scores, key=scores.get)) in (min(scores), max(scores)) and len(scores) < 16:
        step = best + (1 if best == max(scores) else -1)
        other = deblur(b, kernel, result.weight * 2 ** (step / 2), like=result.record, **options)
        scores[step] = psnr(other.image, truth)
    return scores[0], scores[best] - scores[0]


def widefield_stack(seed, side=64):
    """Twelve planes from a deep sample of smooth blobs: the truth, the counts and the kernel."""
    random, depth = np.random.default_rng(seed), np.arange(-10, 11)
    kernel = np.array([psf.gaussian(21, 1.2 * np.hypot(1, z / 2.5)) for z in depth]) / len(depth)
    sample = np.zeros((32, side + 20, side + 20))
    count = sample.size // 4000
    sample[tuple(random.integers(0, sample.shape, (count, 3)).T)] = random.uniform(0.3, 1, count)
    sample = ndimage.gaussian_filter(sample, (1.5, 3, 3))
    means = np.maximum(signal.fftconvolve(sample, kernel, "valid"), 0)
    scale = 400 / means.max()
    counts = random.poisson(scale * means) + 100
    return scale * sample[10:-10, 10:-10, 10:-10] + 100, counts.astype(np.uint16), kernel


def widefield(seed, side=64, **options):
    """dB over the input, and below the best weight."""
    truth, counts, kernel = widefield_stack(seed, side)
    ours, loss = below_best(truth, counts, kernel, **options)
    return ours - psnr(counts, truth), loss


def shaken_colours(name, seed, side=256):
    """dB below the best weight."""
    picture, kernel = getattr(data, name)(), scenes.shake(21, seed)
    square = picture[: min(picture.shape[:2]), : min(picture.shape[:2])]
    truth = np.moveaxis(transform.resize(square, (side, side), anti_aliasing=True), 2, 0)
    b = np.array([scenes.blurred(plane, kernel) for plane in truth])
    b = eight_bits(b + np.random.default_rng(seed).normal(0, 0.005, b.shape))
    return below_best(255 * truth, b, kernel, channel_axis=0)[1]


def flat_fielded_stars(seed, **options):
    """Of 60 stars beside three saturated ones, how many keep half their flux; and the noise."""
    random, sky = np.random.default_rng(seed), np.full((192, 192), 730.0)
    places = 24 * random.permutation(np.argwhere(np.ones((8, 8))))[:63]
    places += random.integers(9, 15, places.shape)
    fluxes = np.append(np.geomspace(1000, 50_000, 60), [4e6, 1e7, 3e7])
    sky[tuple(places.T)] += fluxes
    radii = np.hypot(*np.indices(sky.shape) / 96 - 1)
    flat = (1 - 0.1 * radii**2) * random.normal(1, 0.01, sky.shape)
    b = np.minimum(random.poisson(flat * scenes.blurred(sky, BELL)), 65535) / flat
    result = deblur(b.astype(np.float32), BELL, **options)
    kept = 25 * ndimage.uniform_filter(result.image - 730, 5)[tuple(places.T)] / fluxes
    return int(np.count_nonzero(kept[:60] > 0.5)), result.record["noise"]


def zero_corner(name, seed):
    """dB below giving the mask, within 12 pixels of the corner."""
    truth, kernel = 0.1 + 0.8 * grey_square(name)[:160, :160], psf.gaussian(13, 2)
    rows, columns = np.indices(truth.shape)
    seen = rows + np.random.default_rng(seed).uniform(0.5, 2) * columns > 70
    b, beside = observe(truth, kernel, 3e-3) * seen, seen & ndimage.maximum_filter(~seen, 25)
    masked, ours = (deblur(b, kernel, mask=mask).image[beside] for mask in (seen, None))
    return psnr(masked, truth[beside]) - psnr(ours, truth[beside])


def local_defect(name, defect, seed):
    """dB that are lost 16 pixels or more from a saturated star or a hot column; and the loss."""
    random, truth = np.random.default_rng(seed), 0.2 * grey_square(name)
    row, column = random.integers(60, 200, 2)
    noise, star = random.normal(0, 1e-3, truth.shape), np.zeros(truth.shape)
    star[row, column] = 300 * (defect == "star")
    clean, b = (np.minimum(scenes.blurred(x, BELL) + noise, 1) for x in (truth, truth + star))
    b[:, column] += 0.3 * (defect == "column")
    away = ndimage.maximum_filter(b - clean, 33) < 1e-3
    before, after = (deblur(np.uint16(65535 * x.clip(0)), BELL) for x in (clean, b))
    scores = [psnr(each.image[away] / 65535, truth[away]) for each in (before, after)]
    return scores[0] - scores[1], after.record["fidelity"]


def lamp_scene(name, seed):
    """A dim scene with lamps at 25 times white, its shaken capture in 8 bits, and the kernel."""
    random, truth, kernel = (
        np.random.default_rng(seed),
        0.3 * grey_square(name),
        scenes.shake(21, seed),
    )
    for row, column in random.integers(20, 236, (12, 2)):
        truth[row - 1 : row + 2, column - 1 : column + 2] = 25
    return (
        truth,
        eight_bits(scenes.blurred(truth, kernel) + random.normal(0, 4e-3, truth.shape)),
        kernel,
    )


def lamps(name, seed):
    """PSNR of what a screen can show."""
    truth, b, kernel = lamp_scene(name, seed)
    return psnr(np.minimum(deblur(b, kernel).image / 255, 1), np.minimum(truth, 1))


def vanished_stars(folder, side=None):
    """Of the peaks that show in both bands of a 2MASS field: those that are lost, and all."""
    from astropy.io import fits

    k, h, kernel = (
        fits.getdata(folder / f"2mass-{n}.fits")[:side, :side] * 1.0 for n in ("k", "h", "k-psf")
    )

    def heights(image):
        return image - ndimage.median_filter(image, 7)

    def peaks(image):
        return (image == ndimage.maximum_filter(image, 3)) & (heights(image) > 15)

    stars = peaks(k) & ndimage.maximum_filter(peaks(h), 3)
    after = heights(deblur(k, kernel).image)
    return int(np.count_nonzero(after[stars] < heights(k)[stars] / 2)), int(stars.sum())


def striations(folder):
    """Their contrast in a worm's muscle over that in the input, at their period of five pixels."""
    b = tifffile.imread(folder / "celegans.tif")

    def contrast(image):
        # Upright, and averaged across the muscle, which takes most of the noise out.
        lines = ndimage.uniform_filter1d(ndimage.rotate(image, 31, reshape=False), 5, axis=1)
        waves = np.fft.rfft(lines[30:286, 150:187].T * np.hanning(256))
        return np.linalg.norm(waves[:, 44:56])

    return contrast(deblur(b, psf.gaussian(13, 1.5)).image) / contrast(b)


def small_objects(**options):
    """The scenes are mirrored beyond the frame, and so is what the peer is given."""
    fields = [scenes.small_objects(seed) for seed in range(2001, 3000, 100)]
    kernel, peaks, every = psf.gaussian(13, 2), (10, 100, 1000), []
    flags = "".join(f", --{key} {value}" for key, value in options.items())
    show(f"dB over Richardson–Lucy{flags}, at peaks of", "     10    100   1000")
    for name in fields[0]:
        gains = [[photon_gain(f[name], kernel, peak, **options) for peak in peaks] for f in fields]
        for label, each in (("mean", np.mean(gains, 0)), ("least", np.min(gains, 0))):
            show(f"  {name}, {label} of ten seeds", "".join(f"{gain:+7.2f}" for gain in each))
        every += gains
    missed = f"{np.count_nonzero(np.less(every, -1.5))} of {np.size(every)}"
    show(f"  Their mean is {np.mean(every):+.2f} dB; cases below -1.5", missed, "none")


def quality(folder):
    for seed in (201, 202):
        gain, loss = widefield(seed)
        label = f"A thin widefield stack, {gain:+.1f} dB over its input: below the best weight"
        show(label, f"{loss:.2f} dB", "at most 1.5")
    for seed, name in enumerate(("astronaut", "chelsea", "rocket"), 201):
        losses = ", ".join(f"{shaken_colours(name, seed + n):.2f}" for n in (0, 100, 200))
        show(
            f"{name} in colour, three shakes: below the best weight", f"{losses} dB", "at most 0.5"
        )
    for seed, name in enumerate(("camera", "chelsea"), 201):
        kept, noise = flat_fielded_stars(seed)
        show(f"Flat-fielded stars, noise of 27 read as {noise:.0f}: kept", f"{kept} of 60", "52")
        show(
            f"{name}, a corner of zeros: below a mask",
            f"{zero_corner(name, seed):.2f} dB",
            "at most 1",
        )
        for defect in ("star", "column"):
            loss, fidelity = local_defect(name, defect, seed)
            show(f"{name}, one bad {defect}: lost far from it", f"{loss:.2f} dB, {fidelity}")
        show(f"{name}, dim, with clipped lamps", f"{lamps(name, seed):.2f} dB")
    small_objects()
    small_objects(border="mirror")
    if folder:
        lost, count = vanished_stars(folder / "astronomy")
        show("2MASS: stars of both bands that vanish", f"{lost} of {count}", "at most a tenth")
        show(
            "C. elegans: contrast of the striations, over the input's",
            f"{striations(folder / 'microscope'):.2f}",
            "above 1",
        )


def speed(folder):
    b = observe(grey_square("camera"), BELL, 3e-3)
    weight = deblur(b, BELL).weight
    searched, given = medians([lambda: deblur(b, BELL), lambda: deblur(b, BELL, weight)], 7)
    label = f"256²: {searched:.2f} s, and with its weight given {given:.2f} s"
    show(label, f"{searched / given:.1f} times as long", "at most 6")
    if folder:
        b, kernel = (tifffile.imread(folder / f"microscope/bars{n}.tif") for n in ("", "-psf"))
        deblur(b[:8, :16, :16], kernel[12:21, 28:37, 28:37], iterations=2)
        ours = timed(lambda: deblur(b, kernel))[0]
        theirs = timed(lambda: richardson_lucy(b, kernel / kernel.sum(), 100, clip=False))[0]
        label = f"Bars in 3-D: {ours:.1f} s, scikit-image's 100 iterations {theirs:.1f} s"
        show(label, f"{ours / theirs:.2f} of its time", "at most 2")


def main(parts=("quality", "speed")):
    warnings.simplefilter("ignore", InputWarning)
    folder = Path(name) if (name := os.environ.get("VSMOOTH_TEST_DATA")) else None
    for part in parts:
        {"quality": quality, "speed": speed}[part](folder)
    if not folder:
        show("The real images", "skipped: no $VSMOOTH_TEST_DATA")


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else main()
