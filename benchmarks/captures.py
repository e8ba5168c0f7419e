"""`vsmooth.deblur` with nothing given, on real captures and on photon counts.

The peers are tuned against the truth. The third-party files are read from $VSMOOTH_TEST_DATA.
"""

import itertools
import os
import warnings
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import io, ndimage

from benchmarks import scenes
from benchmarks.common import psnr, show
from benchmarks.peers import richardson_lucy, tuned_wiener
from vsmooth import InputWarning, deblur
from vsmooth.imaging import psf


def aligned_psnr(truth, x):
    """A function that scores an image at the quarter-pixel shift that is best for x."""
    inside = np.s_[15:-15, 15:-15]

    def moved(image, shift):
        return ndimage.shift(image, shift, order=1, mode="nearest")[inside]

    def best(image, shifts, score):
        return max(shifts, key=lambda shift: score(image, shift))

    def whole(image, shift):
        return psnr(np.roll(image, shift, (0, 1))[inside], truth[inside])

    def fine(image, shift):
        return psnr(moved(image, shift), truth[inside])

    coarse = best(x, itertools.product(range(-5, 6), repeat=2), whole)
    shift = best(x, np.add(coarse, list(itertools.product(np.arange(-3, 4) / 4, repeat=2))), fine)
    return lambda image: fine(image, shift)


def levin(folder):
    gains = []
    for picture, number in itertools.product((1, 2), range(1, 9)):
        truth = np.array(Image.open(folder / f"im{picture}.png")) / 255
        b = np.array(Image.open(folder / f"im{picture}-kernel{number}.png"))
        kernel = np.load(folder / f"kernel{number}.npy")
        x = deblur(b, kernel).image / 255
        score = aligned_psnr(truth, x)
        linear = tuned_wiener(b / 255, kernel, score)
        ours, theirs = score(x), aligned_psnr(truth, linear)(linear)
        gains.append(ours - theirs)
        show(f"Levin {picture}, shake {number}: Wiener {theirs:.2f} dB", f"{ours:.2f} dB")
    show("Mean gain over the tuned Wiener filter", f"{np.mean(gains):.2f} dB", "at least 1.5")
    show("Least gain", f"{min(gains):.2f} dB", "at least -0.3")


def photon_gain(truth, kernel, peak, **options):
    """Our PSNR, less the best among Richardson–Lucy's first 300 iterates."""
    truth, counts = scenes.photons(truth, kernel, peak)
    wide = np.pad(counts.astype(np.float32), 16, "symmetric")
    iterates = itertools.islice(richardson_lucy(wide, kernel), 300)
    scores = []
    for x in iterates:
        scores.append(psnr(x[16:-16, 16:-16], truth))
        if scores[-1] < max(scores) - 0.3:
            break
    return psnr(deblur(counts, kernel, **options).image, truth) - max(scores)


def photons(data):
    truths = {name: scenes.scene(name) for name in ("camera", "retina", "brick")}
    truths |= {"faint smooth clouds": scenes.clouds(7, 12), "stars": scenes.stars(7)}
    if data:
        truths["satellite"] = io.loadmat(data / "astronomy/satellite.mat")["image"].astype(float)
    points = scenes.spots(101, 200)
    truths |= {
        "stars between pixels": points + 0.002,
        "stars on a bright sky": points + 0.05,
        "stars on a nebula": points + 0.02 * scenes.clouds(103, 6),
        "spots of σ = 1": scenes.spots(102, 200, 1) + 0.002,
        **scenes.small_objects(101),
    }
    show("dB over Richardson–Lucy, at peaks of", "     10    100   1000")
    gains = []
    for name, truth in truths.items():
        gains.append([photon_gain(truth, psf.gaussian(13, 2), peak) for peak in (10, 100, 1000)])
        show(name, "".join(f"{gain:+7.2f}" for gain in gains[-1]))
    show(f"Mean gain over all {len(gains)} scenes", f"{np.mean(gains):.2f} dB", "at least 0")
    show("Cases that the peer wins", f"{np.count_nonzero(np.less(gains, 0))} of {np.size(gains)}")
    show("Least gain", f"{np.min(gains):.2f} dB", "at least -1.5")


def bars(folder):
    b, kernel, truth = (tifffile.imread(folder / f"bars{n}.tif") for n in ("", "-psf", "-truth"))
    result = deblur(b, kernel)
    # The stack was blurred periodically, and with zeros beyond it the peer has only 0.30.
    iterates = richardson_lucy(b, kernel / kernel.sum(), periodic=True)
    peer = next(itertools.islice(iterates, 99, None))
    ours, theirs = (np.corrcoef(x.ravel(), truth.ravel())[0, 1] for x in (result.image, peer))
    label = f"Bars in 3-D, correlation after {result.record['iterations']} iterations"
    show(label, f"{ours:.3f}", f"above Richardson–Lucy's {theirs:.3f} after 100")
    show("  its flux, over the stack's", f"{result.image.sum() / b.sum():.3f}")


def main():
    warnings.simplefilter("ignore", InputWarning)
    data = Path(folder) if (folder := os.environ.get("VSMOOTH_TEST_DATA")) else None
    photons(data)
    if data:
        levin(data / "levin")
        bars(data / "microscope")
    else:
        show("Levin's captures, the satellite and the bars", "skipped: no $VSMOOTH_TEST_DATA")


if __name__ == "__main__":
    main()
