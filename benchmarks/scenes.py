"""Generated scenes, blurs and cameras for the image benchmarks and tests."""

import numpy as np
from scipy import ndimage, signal
from skimage import data, transform

from benchmarks.common import grey_square

# The pictures on which rules and constants are set. The figures in the docs are for others.
DEVELOPMENT = [
    *("cell", "coffee", "coins", "grass", "gravel", "hubble_deep_field"),
    *("immunohistochemistry", "moon", "motorcycle", "text"),
]


def shake(size, seed=0):
    """A curved camera shake on size × size pixels."""
    random = np.random.default_rng(seed)
    speeds = np.cumsum(random.standard_normal((400, 2)), axis=0)
    path = np.cumsum(speeds - 0.7 * speeds.mean(axis=0), axis=0)
    path -= path.mean(axis=0)
    path *= (size / 2 - 2) / np.abs(path).max()
    fine = np.histogram2d(*path.T, bins=4 * size, range=[[-size / 2, size / 2]] * 2)[0]
    kernel = ndimage.gaussian_filter(fine, 2).reshape(size, 4, size, 4).sum(axis=(1, 3))
    return kernel / kernel.sum()


def bell(shape, sigmas):
    """A Gaussian in any number of dimensions."""
    places = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in shape)]
    kernel = np.exp(
        -sum((place / sigma) ** 2 for place, sigma in zip(places, sigmas, strict=True)) / 2
    )
    return kernel / kernel.sum()


def stars(seed):
    """Points with a power law of brightness on a faint sky."""
    random, sky = np.random.default_rng(seed), np.full((256, 256), 0.002)
    sky[tuple(random.integers(0, 256, (2, 300)))] += np.minimum(
        0.03 * (1 + random.pareto(1, 300)), 3
    )
    return sky


def spots(seed, count, width=0.0):
    """Points between pixels with a power law of brightness, each a Gaussian of this σ; no sky."""
    random, sky = np.random.default_rng(seed), np.zeros((256, 256))
    places, fluxes = 255 * random.random((2, count)), 0.03 * (1 + random.pareto(1, count))
    for corner in np.ndindex(2, 2):
        pixels = places.astype(int) + np.array(corner)[:, None]
        shares = np.prod(1 - np.abs(pixels - places), axis=0)
        np.add.at(sky, tuple(pixels), np.minimum(fluxes, 3) * shares)
    return ndimage.gaussian_filter(sky, width)


def threads(seed):
    """Thin, curved lines on a faint background."""
    random, image = np.random.default_rng(seed), np.zeros((256, 256))
    for _ in range(25):
        turns = np.exp(1j * (2 * np.pi * random.random() + np.cumsum(random.normal(0, 0.02, 300))))
        path = 256 * random.random((2, 1)) + 0.4 * np.cumsum([turns.real, turns.imag], axis=1)
        image[tuple(path.astype(int) % 256)] = random.uniform(0.3, 1)
    return ndimage.gaussian_filter(image, 0.7) + 0.005


def small_objects(seed):
    """Scenes that suit Richardson–Lucy."""
    points, small = spots(seed, 200), spots(seed + 1, 200, 1)
    return {
        "stars on a black sky": points,
        "spots of three sizes": points + 2 * small + 5 * spots(seed + 3, 60, 2.5) + 0.002,
        "threads": threads(seed + 4),
    }


def clouds(seed, width):
    """A smooth scene without an edge."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((256, 256)), width)
    return np.exp(0.6 * field / field.std())


def filaments(shape, seed):
    """Thin rods in a volume, on a faint background."""
    random, volume = np.random.default_rng(seed), np.zeros(shape, np.float32)
    for _ in range(volume.size // 12_000):
        direction = random.standard_normal(3)
        steps = np.arange(-20, 20, 0.5)[:, None] * direction / np.linalg.norm(direction)
        points = (random.random(3) * shape + steps).astype(int)
        inside = ((points >= 0) & (points < shape)).all(axis=1)
        volume[tuple(points[inside].T)] = random.uniform(0.3, 1)
    return ndimage.gaussian_filter(volume, 0.7) + 0.002


def scene(name):
    """One of scikit-image's pictures at 256 × 256, or a generated one."""
    if name == "phantom":
        return transform.resize(data.shepp_logan_phantom(), (256, 256), anti_aliasing=True)
    generated = {"stars": lambda: stars(0), "clouds": lambda: clouds(0, 6)}
    return generated[name]() if name in generated else grey_square(name)


def blurred(truth, kernel):
    """With the scene mirrored beyond the frame. The kernel's sides are odd."""
    wide = np.pad(truth, [(taps // 2,) * 2 for taps in kernel.shape], "symmetric")
    return signal.fftconvolve(wide, kernel.astype(truth.dtype), "valid")


def photons(truth, kernel, peak, seed=0):
    """The scene in photons, and counts whose largest mean is `peak`."""
    means = blurred(truth, kernel)
    # A mean of 0 draws no random number, so the FFT's rounding would otherwise decide all draws.
    means[means < 1e-12 * means.max()] = 0
    scale = peak / means.max()
    return scale * truth, np.random.default_rng(seed).poisson(scale * means).astype(np.uint16)


def correlated(shape, level, width, seed=0):
    """Noise of this standard deviation, smoothed by a Gaussian of this σ."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return level * noise / noise.std()


def miscalibrated(kernel, error, seed=0):
    """Each tap off by about this share."""
    wrong = kernel * np.exp(error * np.random.default_rng(seed).standard_normal(kernel.shape))
    return wrong / wrong.sum()
