"""Denoise real photographs with BM3D, told of their noise in four ways. FOLDER holds *_real and *_mean pairs.

The bm3d package is free for non-commercial use only. Nothing but this benchmark needs it.
"""

import warnings
from pathlib import Path

import bm3d
import click
import imageio.v3 as iio
import numpy as np
from _tables import print_table
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import estimate_sigma

from noiseest import estimate

# A single periodogram scatters by 100 %. Smoothing it over this many frequencies gives the true spectrum.
SMOOTHING = 2
# bm3d calls this function by its old name, which NumPy 2.4 no longer has.
vars(np).setdefault("trapz", np.trapezoid)


def true_spectrum(noise: np.ndarray) -> np.ndarray:
    periodogram = np.abs(np.fft.fft2(noise - noise.mean(axis=(0, 1)), axes=(0, 1))) ** 2
    return ndimage.gaussian_filter(periodogram, SMOOTHING, mode="wrap", axes=(0, 1))


def trial(shot: Path, side: int) -> list[float]:
    """Return the PSNR of the middle of a photograph: as it is, and denoised in each way."""
    noisy = iio.imread(shot).astype(float)
    clean = iio.imread(shot.with_name(shot.name.replace("_real.", "_mean."))).astype(float)
    result = estimate(shot)
    with warnings.catch_warnings(action="ignore"):
        theirs = estimate_sigma(noisy, channel_axis=-1)
    middle = tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in noisy.shape[:2])
    noisy, clean = noisy[middle], clean[middle]
    ours = [channel.std for channel in result.channels]
    told = theirs, ours, result.noise_spectrum(noisy.shape), true_spectrum(noisy - clean)
    images = [noisy, *(bm3d.bm3d(noisy, sigma_psd) for sigma_psd in told)]
    return [peak_signal_noise_ratio(clean, image.clip(0, 255), data_range=255) for image in images]


@click.command(help=__doc__)
@click.argument(
    "folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option("--images", default=4, show_default=True, help="From each folder, evenly spread.")
@click.option("--side", default=128, show_default=True, help="Of the square that is denoised.")
def main(folders: tuple[Path, ...], images: int, side: int) -> None:
    rows = []
    for folder in folders:
        if not (shots := sorted(folder.glob("*_real.*"))):
            raise click.UsageError(f"{folder} holds no *_real files.")
        chosen = shots[1 :: max(len(shots) // images, 1)][:images]
        means = np.mean([trial(shot, side) for shot in chosen], axis=0)
        rows.append([folder.name, len(chosen), *(f"{mean:.2f}" for mean in means)])
    header = ["set", "images", "not denoised", "estimate_sigma", "our std", "our spectrum", "true spectrum"]
    print_table("Mean PSNR in dB after BM3D", header, rows)


if __name__ == "__main__":
    main()
