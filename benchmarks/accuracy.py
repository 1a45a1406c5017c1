"""Add known noise to clean photographs, and score noiseest beside the paper's method and scikit-image."""

import math
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np
from _tables import print_table
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_nl_means, estimate_sigma

from noiseest import NoEstimateError, NoiseEstError, add_noise, estimate
from noiseest.images.reading import open_image

SAMPLES = Path(__file__).parents[1] / "sample_images"
CLEAN_SAMPLES = ("astronaut", "brick", "camera", "clock", "coffee")
# Options of add_noise. Every noisy image is rounded and clipped to 8 bits.
CASES = {
    "Cauchy, sigma 10": {"nu": 1, "sigma": 10},
    "nu 5, sigma 10": {"nu": 5, "sigma": 10},
    "Gaussian 5": {"sigma": 5},
    "Gaussian 10": {"sigma": 10},
    "Gaussian 50": {"sigma": 50},
    "Gaussian 10, blur 0.6": {"sigma": 10, "blur": 0.6},
    "Gaussian 10, blur 1": {"sigma": 10, "blur": 1},
    "Gaussian 10, blur 2": {"sigma": 10, "blur": 2},
    "Gaussian 5, gain 2": {"sigma": 5, "gain": 2},
}


def photographs(paths: list[Path]) -> Iterator[np.ndarray]:
    """Yield the images among the paths, in grey on a scale of 255."""
    for path in paths:
        try:
            with open_image(str(path)) as raster:
                pixels = np.asarray(raster.load(0).pixels)
        except NoiseEstError:
            continue
        grey = pixels @ [0.299, 0.587, 0.114] if pixels.shape[2] == 3 else pixels.mean(axis=2)
        yield grey if pixels.dtype == np.uint8 else 255 * (grey - grey.min()) / np.ptp(grey)


def trial(noise: dict[str, float], denoise: bool, clean: np.ndarray, seed: int) -> dict[str, float]:
    """Return errors in percent, and PSNRs. No estimate counts as an error of 100."""
    noisy = add_noise(clean, **noise, rng=seed).round().clip(0, 255).astype(np.uint8)
    nu, sigma = (
        noise.get("nu", math.inf),
        math.sqrt(noise["sigma"] ** 2 + noise.get("gain", 0) * clean.mean()),
    )
    with warnings.catch_warnings(action="ignore"):
        theirs = float(estimate_sigma(noisy))
    try:
        ours = estimate(noisy)
    except NoEstimateError:
        ours = None
    values = {
        "ours": ours and ours.sigma,
        "paper": ours and ours.geometric and ours.geometric.sigma,
        "theirs": theirs,
    }
    scores = {name: 100 * abs((value or 0) / sigma - 1) for name, value in values.items()}
    scores["covered"] = bool(ours and ours.sigma_ci[0] <= sigma <= ours.sigma_ci[1])
    scores["nu"] = 100 * abs(ours.nu / nu - 1) if ours and nu < math.inf else 100
    if denoise and nu > 2:
        stds = {
            "our std": (ours and ours.std) or theirs,
            "their std": theirs,
            "true std": sigma / math.sqrt(1 - 2 / nu),
        }
        for name, std in stds.items():
            result = denoise_nl_means(noisy.astype(float), 5, 6, h=0.8 * std, sigma=std)
            scores[name] = peak_signal_noise_ratio(clean, result, data_range=255)
    return scores


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--draws", default=3, show_default=True, help="Noisy versions of each photograph.")
@click.option("--seed", default=0, show_default=True)
@click.option("--denoise/--no-denoise", default=True, help="Also score non-local means with each estimate.")
def main(folder: Path | None, draws: int, seed: int, denoise: bool) -> None:
    paths = sorted(folder.iterdir()) if folder else [SAMPLES / f"{name}.png" for name in CLEAN_SAMPLES]
    images = list(photographs(paths)) * draws
    if not images:
        raise click.UsageError(f"{folder} holds no images.")
    errors, quality = [], []
    with ProcessPoolExecutor() as pool:
        for name, noise in CASES.items():
            seeds = range(seed * len(images), (seed + 1) * len(images))
            trials = list(pool.map(partial(trial, noise, denoise), images, seeds))
            scores = {key: [one[key] for one in trials] for key in trials[0]}
            sigma = [
                "{:.1f} ({:.1f})".format(*np.percentile(scores[k], [50, 90]))
                for k in ("ours", "paper", "theirs")
            ]
            nu = f"{np.median(scores['nu']):.1f}" if "nu" in noise else "-"
            errors.append([name, *sigma, nu, f"{np.mean(scores['covered']):.0%}"])
            if "true std" in scores:
                quality.append(
                    [name, *(f"{np.mean(scores[k]):.2f}" for k in ("our std", "their std", "true std"))]
                )
    header = ["noise", "noiseest", "paper, geometric", "estimate_sigma", "error of nu", "truth in interval"]
    print_table(
        f"Error of sigma in percent over {len(images)} images: median (90th percentile)", header, errors
    )
    if quality:
        header = ["noise", "noiseest", "estimate_sigma", "true value"]
        print_table("Mean PSNR in dB of non-local means, given each standard deviation", header, quality)


if __name__ == "__main__":
    main()
