"""`--psf auto` against the true kernel, on simulated blurs of photographs."""

import numpy as np
from scipy import signal
from skimage import color, data

from benchmarks.common import psnr, show
from vsmooth import deblur
from vsmooth.deblur_files.psfs import parsed
from vsmooth.imaging import psf
from vsmooth.imaging.psf.blind_estimation import estimate_blur

NAMES = (
    *("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "rocket", "stereo_motorcycle"),
)
SIDE, NOISE = 384, 0.005


def photograph(name):
    """Grey, at its own resolution."""
    image = data.stereo_motorcycle()[0] if name == "stereo_motorcycle" else getattr(data, name)()
    return color.rgb2gray(image) if image.ndim == 3 else image / 255


def middle(image, shape):
    top, left = np.subtract(image.shape, shape) // 2
    return image[top : top + shape[0], left : left + shape[1]]


def eight_bits(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def estimate(pixels):
    return estimate_blur(pixels[..., None], np.ones((*pixels.shape, 1), bool), 255)


def main():
    rng, losses, verdicts, families = np.random.default_rng(0), {}, [], []
    for name in NAMES:
        scene = photograph(name)
        verdicts.append(estimate(eight_bits(scene)).verdict)
        sigma = rng.uniform(1.5, 3)
        blurs = {
            "gaussian": psf.gaussian(2 * int(4 * sigma) + 1, sigma),
            "disk": psf.disk(rng.uniform(3, 7)),
            "motion": psf.motion(rng.uniform(9, 25), rng.uniform(0, 180)),
        }
        for kind, blur in blurs.items():
            blurred = signal.fftconvolve(scene, blur, "valid")
            shape = np.minimum(blurred.shape, SIDE)
            truth = middle(middle(scene, blurred.shape), shape)
            pixels = eight_bits(middle(blurred, shape) + rng.normal(0, NOISE, shape))
            found = estimate(pixels)
            # An image that is called sharp, or that nothing fits, counts as it came.
            is_found = found.verdict == "blurred"
            result = deblur(pixels, parsed(found.text).psf()).image if is_found else pixels
            best = deblur(pixels, blur).image
            losses[name, kind] = psnr(best / 255, truth) - psnr(result / 255, truth)
            families.append(is_found and found.text.startswith(kind))
    for kind in blurs:
        mean = np.mean([losses[name, kind] for name in NAMES])
        show(f"Mean loss against the true kernel, {kind}", f"{mean:.2f} dB")
    mean = np.mean(list(losses.values()))
    show(f"Mean loss, {len(NAMES)} photographs × 3 blurs", f"{mean:.2f} dB", "at most 1 dB")
    worst = max(losses, key=losses.get)
    show(f"Largest loss ({', '.join(worst)})", f"{losses[worst]:.2f} dB")
    show("Blurs whose family was found", f"{sum(families)} of {len(families)}")
    show("Sharp photographs called sharp", f"{verdicts.count('sharp')} of {len(NAMES)}")
    changed = [name for name, verdict in zip(NAMES, verdicts, strict=True) if verdict == "blurred"]
    show("Sharp photographs that would be changed", ", ".join(changed) or "none", "none")


if __name__ == "__main__":
    main()
