"""Denoise real photographs with noiseest, non-local means and BM3D. FOLDER holds *_real and *_mean pairs.

The bm3d package is free for non-commercial use only. Nothing but this benchmark needs it.
"""

import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import bm3d
import click
import imageio.v3 as iio
import numpy as np
from _tables import print_table
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_nl_means, estimate_sigma

from noiseest import denoise, estimate

# bm3d calls this function by its old name, which NumPy 2.4 no longer has.
vars(np).setdefault("trapz", np.trapezoid)
# Orthonormal: brightness, red against blue, and green against both.
OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def non_local_means(noisy: np.ndarray) -> np.ndarray:
    sigma = estimate_sigma(noisy, channel_axis=-1, average_sigmas=True)
    return denoise_nl_means(1.0 * noisy, 5, 6, 0.8 * sigma, sigma=sigma, channel_axis=-1)


def bm3d_with_our_spectrum(noisy: np.ndarray) -> np.ndarray:
    """Give BM3D all that we know: stabilised values, opponent colours, and the spectrum of each."""
    result = estimate(noisy)
    spectra = result.noise_spectrum()
    spectrum = (spectra / spectra.mean(axis=(0, 1))).mean(axis=-1, keepdims=True) * spectra[..., 0].size
    shares = np.diag(OPPONENTS @ np.array(result.channel_correlation) @ OPPONENTS.T)
    return result.unstabilize(bm3d.bm3d(result.stabilize(noisy) @ OPPONENTS.T, spectrum * shares) @ OPPONENTS)


METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "non-local means with `estimate_sigma`": non_local_means,
    "BM3D with our spectrum": bm3d_with_our_spectrum,
    "noiseest": denoise,
}


def trial(shot: Path) -> list[tuple[float, float]]:
    """Return the PSNR and the seconds of processor time: as the photograph is, and by each method."""
    noisy, clean = iio.imread(shot), iio.imread(shot.with_name(shot.name.replace("_real.", "_mean.")))
    found = []
    for method in (np.asarray, *METHODS.values()):
        started = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            image = method(noisy).clip(0, 255).astype(float)
        found.append(
            (peak_signal_noise_ratio(1.0 * clean, image, data_range=255), time.process_time() - started)
        )
    return found


@click.command(help=__doc__)
@click.argument(
    "folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option("--images", default=12, show_default=True, help="From each folder, evenly spread.")
def main(folders: tuple[Path, ...], images: int) -> None:
    def row(folder: Path) -> list[object]:
        if not (shots := sorted(folder.glob("*_real.*"))):
            raise click.UsageError(f"{folder} holds no *_real files.")
        chosen = [shots[index] for index in np.unique(np.linspace(0, len(shots) - 1, images).astype(int))]
        (before, _), *means = np.mean([trial(shot) for shot in chosen], axis=0)
        return [
            folder.name,
            len(chosen),
            f"{before:.2f}",
            *(f"{psnr:.2f} ({seconds:.1f} s)" for psnr, seconds in means),
        ]

    header = ["set", "images", "not denoised", *METHODS]
    print_table("Mean PSNR in dB, and processor time for one image", header, map(row, folders))


if __name__ == "__main__":
    main()
